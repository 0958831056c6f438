"""The commands that read the stored policies and their history: `versions`, `show`, `diff`, `live` and `audit`."""

from datetime import UTC, datetime
from typing import Annotated

import typer

from coat.admin.connection import matches_name, open_admin
from coat.cli.options import AsJson, Market, Product, Url, parse_time
from coat.cli.output import answer
from coat_store.errors import NotFoundError


def versions(
    market: Annotated[str | None, typer.Argument(help="Only this market.")] = None,
    product: Annotated[str | None, typer.Option(help="Only this product.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List the stored versions, and which are live.

    Example: coat versions JFK-LAX
    """
    from coat.cli.terminal.releases import versions_in_words
    from coat_store.live.catalogue import Catalogue

    with open_admin(url) as admin:
        markets = admin.catalogue().markets
    chosen = tuple(
        each for each in markets if matches_name(each.market, market) and matches_name(each.product, product)
    )
    if not chosen and (market or product):
        raise NotFoundError("Nothing is published under that name. `coat versions` alone lists what is.")
    nothing = "Nothing is published yet. Start with `coat publish RUN`, or check COAT_DATABASE_URL and the folder."
    answer(Catalogue(markets=chosen), "\n\n".join(map(versions_in_words, chosen)) or nothing, as_json)


def show(
    market: Market,
    version: Annotated[int | None, typer.Option(help="By default the live one, or else the newest.")] = None,
    product: Product = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Print a stored policy's rules in words, with their evidence.

    Example: coat show JFK-LAX --version 2
    """
    from coat.cli.terminal.policies import policy_with_evidence
    from coat_service.wording.formats import market_name
    from coat_store.versions.records import VersionChoice

    with open_admin(url) as admin:
        stored = admin.policy(VersionChoice(market=market, product=product, version=version))
    policy = stored.policy
    title = f"{market_name(policy)}: version {stored.version}, {'live' if stored.live else 'not live'}"
    warnings = [f"Warning: {warning}" for warning in policy.evidence.warnings] if policy.evidence else []
    answer(stored, "\n".join([title, *policy_with_evidence(policy), *warnings]), as_json)


def diff(
    market: Market,
    before: Annotated[int | None, typer.Option(help="By default the live version.")] = None,
    after: Annotated[int | None, typer.Option(help="By default the newest.")] = None,
    product: Product = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Show which bookings get dearer or cheaper from one version to another.

    Example: coat diff JFK-LAX --before 2 --after 3
    """
    from coat_service.wording.changes import diff_in_words
    from coat_service.wording.formats import market_name
    from coat_store.versions.records import DiffChoice

    with open_admin(url) as admin:
        found = admin.diff(DiffChoice(market=market, product=product, before=before, after=after))
    title = f"{market_name(found)}: from version {found.before} to version {found.after}"
    answer(found, "\n".join([title, *diff_in_words(found)]), as_json)


def live(
    at: Annotated[str | None, typer.Option(help="An ISO 8601 time, in UTC unless it says. By default now.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List the versions that were live, and the experiments that ran, at a given time.

    Example: coat live --at 2026-03-01T09:00
    """
    from coat.cli.terminal.releases import live_in_words
    from coat_store.versions.records import Moment

    time = parse_time("--at", at) or datetime.now(UTC)
    with open_admin(url) as admin:
        found = admin.live_at(Moment(at=time))
    answer(found, "\n".join(map(live_in_words, found.markets)) or "Nothing was live.", as_json)


def audit(
    limit: Annotated[int, typer.Option(min=1, max=1000, help="How many entries.")] = 50,
    before: Annotated[int | None, typer.Option(min=1, max=2**31 - 1, help="Only those before this number.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List who did what, when and why, newest first.

    Example: coat audit --limit 10
    """
    from coat.cli.terminal.releases import entry_in_words
    from coat_store.versions.records import AuditQuery

    with open_admin(url) as admin:
        page = admin.audit(AuditQuery(before=before, limit=limit))
    lines = [entry_in_words(entry) for entry in page.entries]
    if page.next_before:
        lines.append(f"For earlier entries, add --before {page.next_before}.")
    answer(page, "\n".join(lines) or "Nothing has been done yet.", as_json)

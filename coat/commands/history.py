"""The commands that say what changed: between two versions, over time, and by whom."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from coat.commands.store import AsJson, Market, Product, Url
from coat.commands.times import parse_time
from coat.stored import open_admin

if TYPE_CHECKING:
    from policy_store.records import AuditEntry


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
    from policy_store.diff import diff_in_words
    from policy_store.records import DiffChoice

    with open_admin(url) as admin:
        found = admin.diff(DiffChoice(market=market, product=product, before=before, after=after))
    title = f"{found.market} ({found.product}): from version {found.before} to version {found.after}"
    typer.echo(found.model_dump_json(indent=2) if as_json else "\n".join([title, *diff_in_words(found)]))


def live(
    at: Annotated[str | None, typer.Option(help="An ISO 8601 time, in UTC unless it says. By default now.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List the versions that were live at a given time.

    Example: coat live --at 2026-03-01T09:00
    """
    from policy_store.records import Moment

    time = datetime.now(UTC) if at is None else parse_time("--at", at)
    with open_admin(url) as admin:
        found = admin.live_at(Moment(at=time))
    lines = [
        f"{each.market} ({each.product}): version {each.version}, since {each.since:%Y-%m-%d %H:%M:%S} UTC "
        f"by {each.actor}"
        for each in found.markets
    ]
    typer.echo(found.model_dump_json(indent=2) if as_json else "\n".join(lines) or "Nothing was live.")


def audit(
    limit: Annotated[int, typer.Option(min=1, max=1000, help="How many entries.")] = 50,
    before: Annotated[int | None, typer.Option(min=1, max=2**31 - 1, help="Only those before this number.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List who did what, when and why, newest first.

    Example: coat audit --limit 10
    """
    with open_admin(url) as admin:
        page = admin.audit(before, limit)
    lines = [_entry_in_words(entry) for entry in page.entries]
    if page.next_before:
        lines.append(f"For earlier entries, add --before {page.next_before}.")
    typer.echo(page.model_dump_json(indent=2) if as_json else "\n".join(lines) or "Nothing has been done yet.")


def _entry_in_words(entry: "AuditEntry") -> str:
    details = [
        entry.token or f"{entry.market} ({entry.product})",
        entry.version and f"version {entry.version}",
        entry.previous_version and f"was {entry.previous_version}",
        entry.forced and "forced",
        # Quoted, so that a line break in a reason cannot pass for another entry.
        entry.reason and repr(entry.reason),
    ]
    what = f"{entry.action.replace('_', ' ')} {', '.join(str(detail) for detail in details if detail)}"
    return f"{entry.id}. {entry.at:%Y-%m-%d %H:%M:%S} UTC, {entry.actor}: {what}"

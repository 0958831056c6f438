"""`coat versions`, `coat show` and `coat diff`, which read the stored policies."""

from typing import TYPE_CHECKING, Annotated

import typer

from coat.admin.connection import matches_name, open_admin
from coat.cli.options import AsJson, Market, Product, Url
from coat.cli.output import answer
from coat_store.errors import NotFoundError

if TYPE_CHECKING:
    from coat_store.live.catalogue import MarketVersions


def versions(
    market: Annotated[str | None, typer.Argument(help="Only this market.")] = None,
    product: Annotated[str | None, typer.Option(help="Only this product.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List the stored versions, and which are live.

    Example: coat versions JFK-LAX
    """
    from coat_store.admin import Admin
    from coat_store.live.catalogue import Catalogue

    with open_admin(url) as admin:
        markets = admin.call(Admin.catalogue).markets
    chosen = tuple(
        each for each in markets if matches_name(each.market, market) and matches_name(each.product, product)
    )
    if not chosen and (market or product):
        raise NotFoundError("Nothing is published under that name. `coat versions` alone lists what is.")
    nothing = "Nothing is published yet. Start with `coat publish RUN`, or check COAT_DATABASE_URL and the folder."
    answer(Catalogue(markets=chosen), "\n\n".join(map(_versions_in_words, chosen)) or nothing, as_json)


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
    from coat_store.admin import Admin
    from coat_store.versions.records import VersionChoice

    with open_admin(url) as admin:
        stored = admin.call(Admin.policy, VersionChoice(market=market, product=product, version=version))
    policy = stored.policy
    title = f"{policy.market} ({policy.product}): version {stored.version}, {'live' if stored.live else 'not live'}"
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
    from coat_store.admin import Admin
    from coat_store.policy.diff import diff_in_words
    from coat_store.versions.records import DiffChoice

    with open_admin(url) as admin:
        found = admin.call(Admin.diff, DiffChoice(market=market, product=product, before=before, after=after))
    title = f"{found.market} ({found.product}): from version {found.before} to version {found.after}"
    answer(found, "\n".join([title, *diff_in_words(found)]), as_json)


def _versions_in_words(market: "MarketVersions") -> str:
    """A market's versions as a text table."""
    from coat_store.experiments.allocation import arms_in_words

    experiment = market.experiment
    roles: dict[int | None, str] = {arm.version: "arm" for arm in experiment.arms if arm.share} if experiment else {}
    roles |= {market.live_version: "live", market.shadow_version: "shadow"}
    lines = [f"{market.market} ({market.product})", "  Version          Rules  Recommendation  Published"]
    for each in market.versions:
        role = roles.get(each.version, "")
        lines.append(
            f"  {each.version:>7}  {role:<6}  {each.rules:>5}  {each.recommendation or '-':<14}  "
            f"{each.published_at:%Y-%m-%d %H:%M} UTC by {each.published_by}"
        )
    if experiment:
        lines.append(f"  Experiment: {arms_in_words(experiment.arms, experiment.settings.max_loss)}")
    return "\n".join(lines)

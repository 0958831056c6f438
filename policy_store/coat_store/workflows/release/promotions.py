"""Whether a release makes a version live. It writes nothing, so a preview gives the same answers."""

from collections.abc import Collection, Iterable

from sqlalchemy.orm import Session

from coat_store.experiments.results.comparisons import ProvenGain, winning_version
from coat_store.experiments.results.totals import ExperimentTotals
from coat_store.experiments.version_tables import VersionTables
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.text.values import value_key
from coat_store.versions.queries import product_markets
from coat_store.versions.schema import MarketRow
from coat_store.workflows.past_changes import MarketHistory
from coat_store.workflows.release.records import PromotionOutcome, RunFacts


def promotion_outcome(
    session: Session, tables: VersionTables, market: MarketRow, version: int, run: RunFacts, *, lost: bool
) -> PromotionOutcome:
    """What becomes of a version that is not forced. `lost` is whether its running trial shows it to be worse."""
    if version == market.live_version:
        return "already_live"
    table = tables.table(session, market, version)
    if table.recommendation == "keep" or lost:
        return "not_recommended"
    history = MarketHistory(session, tables, market)
    if history.ended(version, "withdrawn") or history.ended(version, "stopped", same_data=True):
        return "withdrawn"
    if run.imported_at and not history.moved_since(run.imported_at):
        return "promoted"
    if history.is_superseded(version, table.judged_against) or history.ended(version, "replaced", same_data=True):
        return "superseded"
    return "promoted"


def is_unjudged(
    session: Session,
    tables: VersionTables,
    market: MarketRow,
    version: int,
    run: RunFacts,
    promoted: Collection[str] = (),
) -> bool:
    """Whether a version is the catch-all that training makes of `prices.default`, and would change a price.

    It changes none if it is the product's first, and every known market has a live table or is among `promoted`.
    """
    if market.market != CATCH_ALL_MARKET or version == market.live_version or run.imported:
        return False
    table = tables.table(session, market, version)
    is_default = table.recommendation is None and len(set(table.markups)) == 1
    return is_default and (
        MarketHistory(session, tables, market).was_ever_live
        or bool(markets_without_table(session, market.product, run.untrained, promoted))
    )


def markets_without_table(
    session: Session, product: str, untrained: Iterable[str], promoted: Collection[str] = ()
) -> list[str]:
    """The stored and the `untrained` markets that the product's catch-all answers for, but for those `promoted`."""
    stored = product_markets(session, product)
    names = {value_key(name): name for name in (*untrained, *(each.market for each in stored))}
    priced = map(value_key, (CATCH_ALL_MARKET, *promoted, *(each.market for each in stored if each.live_version)))
    return [names[key] for key in sorted(names.keys() - set(priced))]


def promotable_winner(
    session: Session, tables: VersionTables, market: MarketRow, experiment: ExperimentTotals | None
) -> ProvenGain | None:
    """The challenger, if it is shown to be better than the live table and its prices were never withdrawn."""
    if experiment is None or experiment.latest.live_version != market.live_version:
        return None
    gain = winning_version(experiment)
    if gain is None or not tables.table_if_whole(session, market, gain.version):
        return None
    return None if MarketHistory(session, tables, market).ended(gain.version, "withdrawn") else gain

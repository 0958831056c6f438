"""Whether a version that was not promoted becomes its market's challenger."""

from sqlalchemy.orm import Session

from coat_store.experiments.allocation import Allocation
from coat_store.experiments.version_tables import VersionTables
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.versions.schema import MarketRow
from coat_store.workflows.past_changes import MarketHistory
from coat_store.workflows.release.records import ChallengeOutcome


def challenge(
    session: Session, tables: VersionTables, market: MarketRow, allocation: Allocation, version: int, share: float
) -> tuple[Allocation, ChallengeOutcome | None]:
    """The allocation with `version` as the challenger in place of the last, where that can teach anything.

    A table that cannot be tried leaves the last challenger running. One with the live prices ends it, since training
    has seen its offers and prefers the live table. Of the objections only leakage bars a table, whose rules then test
    something that is not known at a quote. The others fault the evidence, which an experiment replaces.
    A release that is run again undoes nothing that has been decided since.
    """
    history = MarketHistory(session, tables, market)
    overtaken = history.is_overtaken(version)
    settled = overtaken or history.was_adjusted(version)
    if not share:
        return allocation if overtaken else allocation.without_version(), None
    if version == allocation.live_version:
        return allocation, None
    if history.was_beaten(version):
        return allocation, "beaten"
    if obstacle := _obstacle(session, tables, market, allocation.live_version, version):
        return allocation, obstacle
    if tables.same_prices(session, market, allocation.live_version, version):
        return allocation if settled else allocation.without_version(), "same_prices"
    last = allocation.settings.version
    outcome: ChallengeOutcome
    if last and tables.same_prices(session, market, last, version):
        tried, outcome = allocation.with_settings(share=share), "closed" if allocation.version_closed else "kept"
        if settled:
            return allocation, outcome
    elif history.ended(version, "withdrawn") or history.ended(version, "stopped"):
        return allocation, "withdrawn"
    elif overtaken or history.ended(version, "replaced", same_data=True):
        return allocation, "superseded"
    else:
        tried, outcome = allocation.without_version().with_settings(version=version, share=share), "started"
    return (allocation, "no_room") if share + allocation.settings.vary_share >= 1 else (tried, outcome)


def _obstacle(
    session: Session, tables: VersionTables, market: MarketRow, live_version: int, version: int
) -> ChallengeOutcome | None:
    """Why a version can never be tried against the live one, if it cannot."""
    live, table = tables.table_if_whole(session, market, live_version), tables.table(session, market, version)
    if live is None or market.market == CATCH_ALL_MARKET:
        return "no_live_table"
    if "leakage" in table.objections:
        return "leakage"
    return "other_currency" if table.currency != live.currency else None

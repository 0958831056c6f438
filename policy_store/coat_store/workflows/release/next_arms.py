"""What a release does to a market's experiment: which version challenges next, and how far exploring tapers.

The taper gives the scaled arms fewer units as a market settles, and all of them back when demand moves.
"""

from collections.abc import Collection
from typing import NamedTuple

from coat_store.experiments.allocation import Allocation, percent
from coat_store.experiments.design import Taper
from coat_store.experiments.results.comparisons import evidence_for
from coat_store.experiments.results.totals import ExperimentTotals
from coat_store.experiments.version_tables import VersionTables
from coat_store.versions.schema import MarketRow
from coat_store.workflows.past_changes import PastChanges
from coat_store.workflows.release.records import ChallengeOutcome

MAX_GAIN_LEFT = 0.15
"""A market is settled only if no scaled arm's interval reaches this uplift. Less explores thin markets for longer."""
SETTLED_RUNS = 2
"""The settled run at which the share is first halved. One alone may be followed by a challenger that is better."""
FLOOR = 0.25
"""The least part of the admin's share that is kept. Less is cheaper, and slower to learn demand after it moves."""
_DEMAND_ALERTS = "conversion", "booking_mix"


def challenge(
    tables: VersionTables, market: MarketRow, allocation: Allocation, version: int, share: float
) -> tuple[Allocation, ChallengeOutcome | None]:
    """The allocation with `version` as the challenger in place of the last, where that can teach anything.

    A table that cannot be tried leaves the last challenger running. One with the live prices ends it, since training
    has seen its offers and prefers the live table. Of the objections only leakage bars a table, whose rules then test
    something that is not known at a quote. The others fault the evidence, which an experiment replaces.
    A release that is run again undoes nothing that has been decided since.
    """
    history = PastChanges(tables, market)
    overtaken = history.is_overtaken(version)
    settled = overtaken or history.was_adjusted(version)
    if not share:
        return allocation if overtaken else allocation.without_version(), None
    if version == allocation.live_version:
        return allocation, None
    if history.was_beaten(version):
        return allocation, "beaten"
    if obstacle := _obstacle(tables, market, allocation.live_version, version):
        return allocation, obstacle
    if tables.same_prices(market, allocation.live_version, version):
        return allocation if settled else allocation.without_version(), "same_prices"
    last = allocation.settings.version
    outcome: ChallengeOutcome
    if last and tables.same_page(market, last, version):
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


def _obstacle(tables: VersionTables, market: MarketRow, live_version: int, version: int) -> ChallengeOutcome | None:
    """Why a version can never be tried against the live one, if it cannot."""
    live, table = tables.table_if_whole(market, live_version), tables.table(market, version)
    if live is None:
        return "no_live_table"
    if "leakage" in table.objections:
        return "leakage"
    return "other_currency" if table.currency != live.currency else None


class TaperStep(NamedTuple):
    """A market's next taper, where None gives the full share, and the reason in words."""

    taper: Taper | None
    why: str


def next_taper(experiment: ExperimentTotals, version: int, alerts: Collection[str]) -> TaperStep | None:
    """The taper after a run that left the live table alone, or None if it stays as it is.

    Args:
        experiment: The market's running experiment.
        version: The run's version. It counts once, so a release is safe to repeat.
        alerts: The codes of the market's alerts.
    """
    period = experiment.latest
    before = period.settings.taper
    names = (arm.name for arm in period.arms if arm.scale and arm.share > 0)
    scaled = {name: evidence_for(experiment, name, current=True) for name in names}
    signs = [f"the {code} alert is raised" for code in _DEMAND_ALERTS if code in alerts]
    signs += [f"{name} beats the live table" for name, each in scaled.items() if each.verdict == "better"]
    if signs:
        return TaperStep(None, signs[0]) if before else None
    is_new = version > max(period.live_version, before.version if before else 0)
    if not (is_new and scaled and all(each.gains_less_than(MAX_GAIN_LEFT) for each in scaled.values())):
        return None
    if before and before.kept == FLOOR:
        return None
    runs = before.runs + 1 if before else 1
    kept = max(FLOOR, 0.5 ** max(0, runs - SETTLED_RUNS + 1))
    why = f"settled run {runs}: the live table stands, and no scaled arm can earn {percent(MAX_GAIN_LEFT)} more"
    return TaperStep(Taper(runs=runs, version=version, kept=kept), why)

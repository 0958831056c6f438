"""The taper: the scaled arms get fewer units as a market settles, and all of them back when demand moves."""

from collections.abc import Collection
from typing import NamedTuple

from coat_store.experiments.allocation import percent
from coat_store.experiments.design import Taper
from coat_store.experiments.results.comparisons import ArmComparison
from coat_store.experiments.results.totals import ExperimentTotals

MAX_GAIN_LEFT = 0.15
"""A market is settled only if no scaled arm's interval reaches this uplift. Less explores thin markets for longer."""
SETTLED_RUNS = 2
"""The settled run at which the share is first halved. One alone may be followed by a challenger that is better."""
FLOOR = 0.25
"""The least part of the admin's share that is kept. Less is cheaper, and slower to learn demand after it moves."""
_DEMAND_ALERTS = "conversion", "booking_mix"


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
    scaled = [ArmComparison.of(experiment, arm.name) for arm in period.arms if arm.scale is not None and arm.share > 0]
    signs = [f"the {code} alert is raised" for code in _DEMAND_ALERTS if code in alerts]
    signs += [f"{each.arm} beats the live table" for each in scaled if each.evidence.verdict == "better"]
    if signs:
        return TaperStep(None, signs[0]) if before else None
    is_new = version > max(period.live_version, before.version if before else 0)
    if not (is_new and scaled and all(each.evidence.gains_less_than(MAX_GAIN_LEFT) for each in scaled)):
        return None
    if before and before.kept == FLOOR:
        return None
    runs = before.runs + 1 if before else 1
    kept = max(FLOOR, 0.5 ** max(0, runs - SETTLED_RUNS + 1))
    why = f"settled run {runs}: the live table stands, and no scaled arm can earn {percent(MAX_GAIN_LEFT)} more"
    return TaperStep(Taper(runs=runs, version=version, kept=kept), why)

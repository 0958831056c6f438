"""The view model of an experiment's results: its arms in order, its winner, and their charts."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

from coat_service.pages.charts import (
    BLUE,
    FEWEST_DAYS,
    INK,
    Json,
    Series,
    days_between,
    figure,
    label,
    time_series_chart,
    titled,
)
from coat_store.experiments.results.records import ArmFinding, ArmResult, LiveArmResult, MarketResults
from coat_store.experiments.scaled_arms import moves_several
from coat_store.text.money import currency_decimals
from coat_store.versions.records import AuditEntry

_AXIS_MARGIN = 1.6
"""The uplift axis spans this many times the latest intervals. The first days' would flatten the rest."""
_MOST_UPLIFT = 1.0
"""No axis goes past this gain, unless an estimate does."""


class ExperimentView(NamedTuple):
    """What the page of an experiment shows."""

    results: MarketResults
    live: LiveArmResult
    arms: Sequence[ArmResult]
    """The versions, and then the scaled arms from cheapest to dearest."""
    winner: ArmResult | None
    """Of the arms that are shown to beat today's live table, the one with the greatest sure gain."""
    reach: float
    uplift_charts: dict[str, Json]
    """By arm, for those that have had an uplift."""
    demand_chart: Json | None


def experiment_view(results: MarketResults, changes: Sequence[AuditEntry], live_version: int | None) -> ExperimentView:
    """Lay out some results. `changes` are the audit's since their start, and `live_version` is today's."""
    arms = [arm for arm in results.arms if isinstance(arm, ArmResult)]
    reach = uplift_reach([finding for arm in arms for finding in (arm, _latest(arm))])
    charted = [arm for arm in arms if arm.history]
    days = _calendar([point.day for arm in charted for point in arm.history]) if charted else []
    return ExperimentView(
        results,
        results.arms[0],
        arms,
        max(winning_arms(results, live_version), key=_sure_gain, default=None),
        reach,
        {arm.arm: _uplift_chart(arm, days, changes, reach) for arm in charted},
        _demand_chart(
            [results.arms[0], *(arm for arm in arms if arm.scale and not moves_several(arm.arm))], results.currency
        ),
    )


def uplift_reach(findings: Sequence[ArmFinding]) -> float:
    """Half the length of an axis, centred on zero, that holds every estimate and all but the widest intervals."""
    uplifts = [each.uplift for each in findings if each.uplift]
    ends = (max(abs(each.estimate), min(max(each.high, -each.low), _MOST_UPLIFT)) for each in uplifts)
    return max(ends, default=0) or _MOST_UPLIFT


def winning_arms(results: MarketResults, live_version: int | None) -> list[ArmResult]:
    """The arms that are shown to beat the version that is live today."""
    if results.live_version != live_version:
        return []
    return [arm for arm in results.arms if isinstance(arm, ArmResult) and _latest(arm).verdict == "better"]


def _latest(arm: ArmResult) -> ArmFinding:
    return arm.against_current or arm


def _sure_gain(arm: ArmResult) -> float:
    uplift = _latest(arm).uplift
    return uplift.low if uplift else 0


def _calendar(days: Sequence[date]) -> list[date]:
    return days_between(min(days), max(*days, min(days) + timedelta(days=FEWEST_DAYS - 1)))


def _uplift_chart(arm: ArmResult, days: Sequence[date], changes: Sequence[AuditEntry], reach: float) -> Json:
    """Plot an arm's uplift so far on each day, inside its interval. All arms share their axes."""
    by_day = {point.day: point for point in arm.history}
    points = [by_day.get(day) for day in days]
    series = Series(
        "Uplift so far",
        [point.estimate if point else None for point in points],
        intervals=[(point.low, point.high) if point else None for point in points],
    )
    own = [each for each in changes if each.action != "close_arm" or (each.details or "").startswith(f"{arm.arm}:")]
    top = _AXIS_MARGIN * reach
    bottom = max(-top, -1) if arm.measure == "revenue" else -top  # A margin can fall below zero.
    y_axis = {"range": [bottom, top], "tickformat": "+.1~%", "hoverformat": "+.1%"}
    return time_series_chart(days, [series], y_axis, own, height=200)


def _demand_chart(arms: Sequence[LiveArmResult], currency: str) -> Json | None:
    """Plot conversion against mean markup for the live arm and the scaled ones. None until two have offers."""
    offered = sorted((arm for arm in arms if arm.offers), key=lambda arm: arm.mean_markup or 0)
    if len(offered) < 2:
        return None
    trace = {
        "x": [arm.mean_markup for arm in offered],
        "y": [arm.conversion for arm in offered],
        "text": [label(arm.arm.capitalize()) for arm in offered],
        "mode": "lines+markers+text",
        "textposition": "top center",
        "cliponaxis": False,
        "line": {"color": BLUE, "width": 1.5},
        "marker": {"size": 9, "color": [INK if arm.scale is None else BLUE for arm in offered]},
        "hovertemplate": f"%{{text}}: %{{y:.1%}} at %{{x:,.{currency_decimals(currency)}f}}<extra></extra>",
    }
    y_axis = {"tickformat": ".1~%", "range": [0, 1.2 * max(arm.conversion or 0 for arm in offered) or 1]}
    return figure([trace], titled(f"Mean markup ({currency})"), y_axis, height=260, showlegend=False)

"""Experiments as text: the arms of one that was started, its plan, and its results."""

from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import groupby

from coat.cli.terminal.monitoring import MARGIN_HEADINGS, margin_cells, per_offer
from coat_service.wording.formats import UNKNOWN, aligned, change, duration, interval, market_name, roughly, span, whole
from coat_service.wording.results import (
    LEARN_SOONER,
    WORST_CASE,
    assumptions_in_words,
    cost_in_words,
    experiment_warnings,
    is_costed,
    is_of_pages,
    unchecked_limits,
    uplift_basis,
    why_undecided,
)
from coat_store.experiments.allocation import guard_in_words, percent
from coat_store.experiments.design import LIVE_ARM, Arm
from coat_store.experiments.plans import ArmPlan, Cost, ExperimentPlans, MarketExperimentPlan
from coat_store.experiments.requests import MarketExperiment, StartedExperiments
from coat_store.experiments.results.records import (
    ArmFinding,
    ArmResult,
    ExperimentResults,
    LiveArmResult,
    MarketResults,
    PooledResult,
)

_DONE = {"started": "is started", "changed": "is changed", "unchanged": "was already set so"}
_WOULD_DO = _DONE | {"started": "would be started", "changed": "would be changed"}
_LONG_DAYS = 182
"""Half a year, after which the advice on finishing sooner is shown."""
_FINDING_HEADINGS = "Uplift", "Interval", "Verdict"


def started_in_words(started: StartedExperiments) -> str:
    """Each market's arms, then the markets that were left out and why."""
    parts = [_started_market(market, started.dry_run) for market in started.markets]
    if started.skipped:
        reasons = [f"  {market_name(each)}: {each.reason}" for each in started.skipped]
        total = len(started.markets) + len(reasons)
        parts.append("\n".join([f"Left as they were, {len(reasons):,} of {total:,} markets:", *reasons]))
    if started.dry_run:
        parts.append("This was a dry run: nothing has changed.")
    elif any(market.outcome == "started" for market in started.markets):
        parts.append("Only quotes that have a `unit` take part. The others get the live table.")
    return "\n\n".join(parts)


def _started_market(market: MarketExperiment, dry_run: bool) -> str:
    outcome = (_WOULD_DO if dry_run else _DONE)[market.outcome]
    rows = [(arm.name, f"{percent(arm.share):>6}", _prices(market, arm)) for arm in market.arms]
    lines = [
        f"{market_name(market)}: the experiment {outcome}.",
        *aligned([("Arm", "Units", f"Markups in {market.currency}"), *rows], left={0, 2}),
        *unchecked_limits(market.arms),
        guard_in_words(market.settings.max_loss),
    ]
    return "\n  ".join(lines)


def _prices(market: MarketExperiment, arm: Arm) -> str:
    """The range of an arm's markups, and for a scaled arm, how far its rules are from the live ones."""
    if arm.closed:
        return f"closed; {'--version' if arm.scale is None else '--vary'} opens it again"
    rules, live_rules = market.markups[arm.name][1:], market.markups[LIVE_ARM][1:]
    if arm.scale is None:
        return f"{_span(rules)}, by the rules of version {arm.version}"
    moves = [abs(new - old) for new, old in zip(rules, live_rules, strict=True) if new != old]
    if not moves:
        return f"{_span(rules)}, as live"
    direction = "up" if arm.scale > 0 else "down"
    return f"{_span(rules)}, {len(moves)} of {len(rules)} rules {direction} by {_span(moves)}"


def _span(amounts: Sequence[Decimal]) -> str:
    return span(f"{min(amounts):,}", f"{max(amounts):,}")


def plans_in_words(plans: ExperimentPlans) -> str:
    """Each market's plan, with advice if some arm would take long."""
    parts = [_plan_in_words(plan, plans.lift) for plan in plans.markets]
    if any((arm.days_needed or 0) > _LONG_DAYS for plan in plans.markets for arm in plan.arms):
        parts.append(LEARN_SOONER)
    return "\n\n".join(parts)


def _plan_in_words(plan: MarketExperimentPlan, lift: float) -> str:
    traffic = "no traffic yet, so give `coat experiment plan` --offers-per-week for days and money"
    if plan.offers_per_week:
        traffic = f"{plan.offers_per_week:,.0f} offers a week"
    expected = "unknown without demand curves"
    if cost := plan.expected_cost:
        expected = ("none, but a gain of " if cost.share < 0 else "") + _amount(cost, plan.currency)
    return "\n".join(
        [
            f"{market_name(plan)}: {traffic}.",
            f"Expected cost: {expected}.",
            f"At worst, {WORST_CASE}: {_amount(plan.worst_cost, plan.currency)}.",
            guard_in_words(plan.max_loss),
            f"To find a lift of {percent(lift)} four times in five:",
            *map(_arm_in_words, plan.arms),
            assumptions_in_words(plan),
        ]
    )


def _arm_in_words(arm: ArmPlan) -> str:
    offers = f"{roughly(arm.offers_needed)} offers"
    needed = f"{duration(arm.days_needed)} ({offers})" if arm.days_needed else offers
    expected = "" if arm.expected_uplift is None else f"; its expected uplift is {change(arm.expected_uplift)}"
    return f"  {arm.arm} on {percent(arm.share)} of units: about {needed}{expected}"


def _amount(cost: Cost, currency: str) -> str:
    return " ".join(cost_in_words(cost, currency))


def results_in_words(results: ExperimentResults) -> str:
    """A table for each market, and then one of each product's together."""
    if not results.markets:
        return "No experiment has run there. `coat experiment start` begins one."
    parts = ["\n".join(_market(market)) for market in results.markets]
    products = Counter(market.product for market in results.markets)
    for product, arms in groupby(results.fleet, lambda arm: arm.product):
        if products[product] > 1:
            parts.append(_fleet(f"All markets{f' of {product}' if len(products) > 1 else ''} together", list(arms)))
    return "\n\n".join([*parts, uplift_basis(results.markets)])


def _market(market: MarketResults) -> Iterator[str]:
    state = f"stopped on {market.stopped_at:%Y-%m-%d}" if market.stopped_at else "running"
    yield f"{market_name(market)}: started on {market.started_at:%Y-%m-%d}, {state}, in {market.currency}"
    headings = "Arm", "Share", "Units", "Offers", "Sales", "Revenue", "Per offer"
    has_cost, own = is_costed(market), [f"{market.product} alone"] if is_of_pages(market) else []
    rows = ((*_arm_cells(arm, has_cost), *(_own_cell(arm) for _ in own)) for arm in market.arms)
    yield from aligned([(*headings, *(MARGIN_HEADINGS if has_cost else ()), *_FINDING_HEADINGS, *own), *rows])
    for arm in market.arms:
        if isinstance(arm, ArmResult) and arm.against_current:
            uplift, ends, verdict = _finding_cells(arm.against_current)
            found = f"{uplift} ({ends}), " if arm.against_current.uplift else ""
            yield f"{arm.arm}, since version {market.live_version} became live: {found}{verdict}."
    if not market.stopped_at:
        yield guard_in_words(market.settings.max_loss)
    yield from experiment_warnings(market)


def _arm_cells(arm: LiveArmResult, has_cost: bool) -> tuple[str, ...]:
    compared = arm if isinstance(arm, ArmResult) else None
    return (
        arm.arm,
        "closed" if compared and compared.closed else f"{arm.share * 100:.3g}%",
        *(f"{count:,}" for count in (arm.units, arm.offers, arm.sales, arm.revenue)),
        per_offer(arm.revenue_per_offer),
        *(margin_cells(arm.margin, arm.margin_per_offer) if has_cost else ()),
        *(_finding_cells(compared) if compared else ("", "", "")),
    )


def _own_cell(arm: LiveArmResult) -> str:
    uplift = arm.own.uplift if isinstance(arm, ArmResult) and arm.own else None
    return f"{change(uplift.estimate)} ({interval(uplift)})" if uplift else ""


def _fleet(title: str, arms: Sequence[PooledResult]) -> str:
    rows = [
        (arm.arm, *map(whole, (arm.markets, arm.units, arm.offers, arm.sales)), *_finding_cells(arm)) for arm in arms
    ]
    headings = "Arm", "Markets", "Units", "Offers", "Sales", *_FINDING_HEADINGS
    return "\n".join([title, *aligned([headings, *rows])])


def _finding_cells(finding: ArmFinding) -> tuple[str, str, str]:
    verdict = ": ".join(filter(None, [finding.verdict, why_undecided(finding)]))
    if (uplift := finding.uplift) is None:
        return UNKNOWN, UNKNOWN, verdict
    return change(uplift.estimate), interval(uplift), verdict

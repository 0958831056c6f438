"""Experiments as text: the arms of one that was started, its plan, and its results."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from coat.cli.terminal.monitoring import MARGIN_HEADINGS, aligned, margin_cells, without_cost_in_words
from coat_service.pages.formats import duration, roughly
from coat_store.experiments.allocation import guard_in_words, loss_limit_in_words, percent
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
from coat_store.stats.power import UNIT_SPREAD

_DONE = {"started": "is started", "changed": "is changed", "unchanged": "was already set so"}
_WOULD_DO = _DONE | {"started": "would be started", "changed": "would be changed"}
_SOURCES = {"log": "as logged", "training": "as in training", "assumption": "assumed"}
_LONG_DAYS = 182
"""Half a year, after which the advice on finishing sooner is shown."""
_FINDING_HEADINGS = "Uplift", "Interval", "Verdict"


def started_in_words(started: StartedExperiments) -> str:
    """Each market's arms, then the markets that were left out and why."""
    parts = [_started_market(market, started.dry_run) for market in started.markets]
    if started.skipped:
        reasons = [f"  {each.market} ({each.product}): {each.reason}" for each in started.skipped]
        total = len(started.markets) + len(reasons)
        parts.append("\n".join([f"Left as they were, {len(reasons):,} of {total:,} markets:", *reasons]))
    if started.dry_run:
        parts.append("This was a dry run: nothing has changed.")
    elif any(market.outcome == "started" for market in started.markets):
        parts.append("Only quotes that have a `unit` take part. The others get the live table.")
    return "\n\n".join(parts)


def _started_market(market: MarketExperiment, dry_run: bool) -> str:
    outcome = (_WOULD_DO if dry_run else _DONE)[market.outcome]
    width = max(len(arm.name) for arm in market.arms)
    lines = [
        f"{market.market} ({market.product}): the experiment {outcome}.",
        f"  {'Arm':<{width}}  {'Units':>6}  Markups in {market.currency}",
        *(f"  {arm.name:<{width}}  {percent(arm.share):>6}  {_prices(market, arm)}" for arm in market.arms),
    ]
    for limit in dict.fromkeys(limit for arm in market.arms for limit in arm.unchecked):
        names = ", ".join(arm.name for arm in market.arms if limit in arm.unchecked)
        lines.append(f"  {names} may exceed this limit on shares of bookings: {limit}")
    return "\n".join([*lines, f"  {guard_in_words(market.settings.max_loss)}"])


def _prices(market: MarketExperiment, arm: Arm) -> str:
    """The range of an arm's markups, and for a scaled arm, how far its rules are from the live ones."""
    if arm.closed:
        return f"closed; {'--version' if arm.scale is None else '--vary'} opens it again"
    rules, live_rules = market.markups[arm.name][1:], market.markups[LIVE_ARM][1:]
    if arm.scale is None:
        return f"{_span(rules)}, by the rules of version {arm.version}"
    moves = [abs(new - old) for new, old in zip(rules, live_rules, strict=True) if new != old]
    direction = "up" if arm.scale > 0 else "down"
    return f"{_span(rules)}, {len(moves)} of {len(rules)} rules {direction} by {_span(moves)}"


def _span(amounts: Sequence[Decimal]) -> str:
    low, high = min(amounts), max(amounts)
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def plans_in_words(plans: ExperimentPlans) -> str:
    """Each market's plan, with advice if some arm would take long."""
    parts = [_plan_in_words(plan, plans.lift) for plan in plans.markets]
    if any((arm.days_needed or 0) > _LONG_DAYS for plan in plans.markets for arm in plan.arms):
        parts.append("To learn sooner, use fewer arms, larger shares or smaller units, or test many markets together.")
    return "\n\n".join(parts)


def _plan_in_words(plan: MarketExperimentPlan, lift: float) -> str:
    traffic = "no traffic yet, so give `coat experiment plan` --offers-per-week for days and money"
    if plan.offers_per_week:
        traffic = f"{plan.offers_per_week:,.0f} offers a week"
    expected = "unknown without demand curves"
    if cost := plan.expected_cost:
        expected = ("none, but a gain of " if cost.share < 0 else "") + _amount(cost, plan.currency)
    noise = "The noise is that of this market's last experiment."
    if plan.assumed_offers_per_unit:
        noise = (
            f"This assumes {plan.assumed_offers_per_unit:,g} offers a unit (--offers-per-unit), units that differ by "
            f"{UNIT_SPREAD:.0%}, and conversion of {plan.conversion:.1%} ({_SOURCES[plan.conversion_from]})."
        )
    return "\n".join(
        [
            f"{plan.market} ({plan.product}): {traffic}.",
            f"Expected cost: {expected}.",
            f"At worst, if cuts sold no more and other arms nothing: {_amount(plan.worst_cost, plan.currency)}.",
            f"Max loss of an arm: {loss_limit_in_words(plan.max_loss)}.",
            f"To find a lift of {percent(lift)} four times in five:",
            *map(_arm_in_words, plan.arms),
            noise,
        ]
    )


def _arm_in_words(arm: ArmPlan) -> str:
    offers = f"{roughly(arm.offers_needed)} offers"
    needed = f"{duration(arm.days_needed)} ({offers})" if arm.days_needed else offers
    expected = "" if arm.expected_uplift is None else f"; its expected uplift is {arm.expected_uplift:+.1%}"
    return f"  {arm.arm} on {percent(arm.share)} of units: about {needed}{expected}"


def _amount(cost: Cost, currency: str) -> str:
    share = f"{abs(cost.share):.1%} of revenue"
    return share if cost.per_week is None else f"{abs(cost.per_week):,.0f} {currency} a week ({share})"


def describe_results(results: ExperimentResults) -> str:
    """A table for each market, and then one of all together."""
    if not results.markets:
        return "No experiment has run there. `coat experiment start` begins one."
    parts = ["\n".join(_market(market)) for market in results.markets]
    if len(results.markets) > 1 and results.fleet:
        parts.append(_fleet(results.fleet))
    costed = [market for market in results.markets if _has_cost(market)]
    measure = "margin" if costed else "revenue"
    where = " where there is a cost, and else in revenue" if 0 < len(costed) < len(results.markets) else ""
    note = f"Uplift is in {measure} per offer{where}, over the live arm. An offer with no outcome yet earned nothing."
    note += "\nIt counts each offer at the price that was offered, for at most nine items."
    return "\n\n".join([*parts, note])


def _has_cost(market: MarketResults) -> bool:
    return any(arm.margin is not None for arm in market.arms)


def _market(market: MarketResults) -> Iterator[str]:
    state = f"stopped on {market.stopped_at:%Y-%m-%d}" if market.stopped_at else "running"
    yield f"{market.market} ({market.product}): started on {market.started_at:%Y-%m-%d}, {state}, in {market.currency}"
    headings = "Arm", "Share", "Units", "Offers", "Sales", "Revenue", "Per offer"
    has_cost = _has_cost(market)
    rows = (_arm_cells(arm, has_cost) for arm in market.arms)
    yield aligned([(*headings, *(MARGIN_HEADINGS if has_cost else ()), *_FINDING_HEADINGS), *rows])
    for arm in market.arms:
        if isinstance(arm, ArmResult) and arm.against_current:
            uplift, interval, verdict = _finding_cells(arm.against_current)
            found = f"{uplift} ({interval}), " if arm.against_current.uplift else ""
            yield f"{arm.arm}, since version {market.live_version} became live: {found}{verdict}."
    if not market.stopped_at:
        yield guard_in_words(market.settings.max_loss)
    if market.without_unit:
        yield f"Quotes with no unit, which got the live table and are left out: {market.without_unit:,}."
    if without_cost := sum(arm.without_cost for arm in market.arms):
        yield without_cost_in_words(without_cost)
    yield from market.doubts()
    if market.sample_ratio_mismatch:
        yield (
            "Sample ratio mismatch: the arms do not have their shares of the units, so none is judged. Check whether "
            "the engine hides some prices or some workers serve an old table, and then stop and start again."
        )


def _arm_cells(arm: LiveArmResult, has_cost: bool) -> tuple[str, ...]:
    compared = arm if isinstance(arm, ArmResult) else None
    return (
        arm.arm,
        "closed" if compared and compared.closed else f"{arm.share * 100:.3g}%",
        *(f"{count:,}" for count in (arm.units, arm.offers, arm.sales, arm.revenue)),
        "-" if arm.revenue_per_offer is None else f"{arm.revenue_per_offer:,.2f}",
        *(margin_cells(arm.margin, arm.margin_per_offer) if has_cost else ()),
        *(_finding_cells(compared) if compared else ("", "", "")),
    )


def _fleet(arms: Sequence[PooledResult]) -> str:
    rows = [
        (arm.arm, *(f"{count:,}" for count in (arm.markets, arm.units, arm.offers, arm.sales)), *_finding_cells(arm))
        for arm in arms
    ]
    return "All markets together\n" + aligned(
        [("Arm", "Markets", "Units", "Offers", "Sales", *_FINDING_HEADINGS), *rows]
    )


def _finding_cells(finding: ArmFinding) -> tuple[str, str, str]:
    verdict: str = finding.verdict
    if finding.too_few_units:
        verdict += ": too few units"
    elif finding.uneven_outcomes:
        verdict += ": outcomes are missing"
    elif finding.compared_arms:
        verdict += ": shoppers saw several arms"
    elif finding.reused_quotes:
        verdict += ": quotes were reused"
    elif finding.unequal_amounts:
        verdict += ": amounts disagree"
    if (uplift := finding.uplift) is None:
        return "-", "-", verdict
    return f"{uplift.estimate:+.1%}", f"{uplift.low:+.1%} to {uplift.high:+.1%}", verdict

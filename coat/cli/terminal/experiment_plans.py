"""An experiment's plan as text: what it costs, how long it takes, and what that rests on."""

from coat_service.pages.formats import duration, roughly
from coat_store.experiments.allocation import loss_limit_in_words, percent
from coat_store.experiments.plans import ArmPlan, Cost, ExperimentPlans, MarketExperimentPlan
from coat_store.stats.power import UNIT_SPREAD

_SOURCES = {"log": "as logged", "training": "as in training", "assumption": "assumed"}
_LONG_DAYS = 182
"""Half a year, after which the advice on finishing sooner is shown."""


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

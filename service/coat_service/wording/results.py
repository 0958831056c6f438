"""What prices earn on real traffic, in words: the monitor's caveats, and an experiment's plan and results."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

from coat_service.wording.formats import counted, minute, money, share
from coat_store.experiments.design import Arm
from coat_store.experiments.results.records import ArmFinding, ArmResult, MarketResults
from coat_store.stats.power import UNIT_SPREAD

if TYPE_CHECKING:  # They would load the SQL libraries into every report.
    from coat_store.experiments.plans import Cost, MarketExperimentPlan

LEARN_SOONER = "To learn sooner, use fewer arms, larger shares or smaller units, or test many markets together."
WORST_CASE = "if cuts sold no more and other arms nothing"
_CONVERSION_SOURCES = {"log": "as logged", "training": "as in training", "assumption": "assumed"}
_OF_THE_PAGE = "\nWhere a page has several products, the uplift and the verdict are those of their total."
_LEAST_WITH_OTHERS = 0.5
"""Of the offers. With fewer, most of what a product takes from the others may be missed."""
_MOST_BEHIND = timedelta(minutes=2)
"""Totals trail the log by up to a minute. Past twice that, something is holding them up."""


def lag_warnings(counted_until: datetime) -> Iterator[str]:
    """A warning if the totals are further behind the log than usual."""
    if datetime.now(UTC) - counted_until > _MOST_BEHIND:
        yield (
            f"The totals are behind. Quotes made after {minute(counted_until)} UTC are not all counted, so recent "
            "figures are too low. Look again later. If this time does not advance, see the service's `/readyz`."
        )


def without_cost_in_words(offers: int) -> str:
    return (
        f"{counted(offers, 'offer')} had no cost in the quote, so the policy's usual cost was assumed. "
        "Send it in the context of every quote."
    )


def cost_in_words(cost: "Cost", currency: str) -> tuple[str, str]:
    """The size of an experiment's cost or gain, and the words that follow it."""
    if cost.per_week is None:
        return share(abs(cost.share)), "of revenue"
    return money(round(abs(cost.per_week)), currency), f"a week ({share(abs(cost.share))} of revenue)"


def assumptions_in_words(plan: "MarketExperimentPlan") -> str:
    """What a plan's durations rest on."""
    if not plan.assumed_offers_per_unit:
        return "The noise is that of this market's last experiment."
    return (
        f"This assumes {plan.assumed_offers_per_unit:,g} offers a unit, units that differ by {UNIT_SPREAD:.0%}, and "
        f"conversion of {share(plan.conversion)} ({_CONVERSION_SOURCES[plan.conversion_from]})."
    )


def unchecked_limits(arms: Sequence[Arm]) -> Iterator[str]:
    """A sentence for each limit that some scaled arms may exceed."""
    for limit in dict.fromkeys(limit for arm in arms for limit in arm.unchecked):
        names = ", ".join(arm.name for arm in arms if limit in arm.unchecked)
        yield f"{names} may exceed this limit on shares of bookings: {limit}"


def is_costed(results: MarketResults) -> bool:
    return any(arm.margin is not None for arm in results.arms)


def is_of_pages(results: MarketResults) -> bool:
    return bool(results.with_others)


def uplift_basis(markets: Sequence[MarketResults]) -> str:
    """What the uplifts of some experiments measure."""
    costed = sum(map(is_costed, markets))
    where = " where there is a cost, and else in revenue" if 0 < costed < len(markets) else ""
    return (
        f"Uplift is in {'margin' if costed else 'revenue'} per offer{where}, over the live arm of the same days. "
        "The intervals hold together at 95%, however often you look.\nAn offer counts at the price that was offered, "
        "for at most nine items. One with no outcome yet earned nothing."
    ) + (_OF_THE_PAGE if any(map(is_of_pages, markets)) else "")


def why_undecided(finding: ArmFinding) -> str | None:
    """The first fault that keeps an arm from a verdict, if any does."""
    faults = {
        "too few units": finding.too_few_units,
        "outcomes are missing": finding.uneven_outcomes,
        "shoppers saw several arms": finding.compared_arms,
        "quotes were reused": finding.reused_quotes,
        "amounts disagree": finding.unequal_amounts,
    }
    return next((words for words, found in faults.items() if found), None)


def experiment_warnings(results: MarketResults) -> Iterator[str]:
    """What is wrong with a market's experiment, each with its cure."""
    arms = [arm for arm in results.arms if isinstance(arm, ArmResult)]
    if results.sample_ratio_mismatch:
        yield (
            "Sample ratio mismatch: the arms do not have their shares of the units, so none is judged. Check whether "
            "the engine hides some prices or some workers serve an old table, and then stop and start again."
        )
    if closed := ", ".join(arm.arm for arm in arms if arm.closed):
        yield f"Closed for losing: {closed}. Those units went back to the live table. The audit has the evidence."
    if uneven := ", ".join(arm.arm for arm in arms if arm.uneven_outcomes):
        yield (
            f"Outcomes are missing unevenly for {uneven}, by enough to explain the difference. Wait for them, or "
            "report those that were lost."
        )
    yield from results.doubts()
    if results.other_products and results.with_others is not None and results.with_others < _LEAST_WITH_OTHERS:
        yield (
            f"A gain here may be another product's loss: {share(1 - results.with_others)} of the offers have no "
            f"offer of {' or '.join(results.other_products)} on their page. If one was shown there, send the same "
            "`booking`, or else `unit`, with the quotes of all the products on a page."
        )
    if results.without_unit:
        yield (
            f"{counted(results.without_unit, 'quote')} had no `unit`, so got the live table and took no part. Send "
            "one, such as the flight and its date, with every quote."
        )
    if without_cost := sum(arm.without_cost for arm in results.arms):
        yield without_cost_in_words(without_cost)

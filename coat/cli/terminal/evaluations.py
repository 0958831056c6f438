"""Formats the result of `coat evaluate` for a terminal."""

from collections.abc import Iterator

from coat.cli.terminal.policies import performance_in_words, uplift_in_words
from coat_store.policy.descriptions import money_in_words, objections_in_words
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_trainer.later_log.results import Evaluation, MarketEvaluation


def evaluation_in_words(evaluation: Evaluation) -> str:
    """Return a paragraph for each market, then a count of those evaluated."""
    paragraphs = ["\n  ".join(_market_in_words(market)) for market in evaluation.markets]
    evaluated = sum(market.status == "evaluated" for market in evaluation.markets)
    return "\n\n".join([*paragraphs, f"Markets evaluated: {evaluated} of {len(evaluation.markets)}."])


def _market_in_words(market: MarketEvaluation) -> Iterator[str]:
    """Yield a market's lines: what was observed, what the policy would quote, its estimate, and any warnings."""

    def money(amount: float) -> str:
        return money_in_words(amount, market.currency)

    answered = "; the catch-all policy answers" if market.policy_market == CATCH_ALL_MARKET else ""
    yield f"{market.market} ({market.rows:,} offers{answered})"
    if observed := market.observed:
        margin = "" if observed.margin is None else f" in revenue and {money(observed.margin)} in margin"
        yield (
            f"Observed: {observed.sales:,} sales ({observed.conversion:.1%}), {money(observed.revenue)} a booking"
            f"{margin}, mean markup {money(observed.mean_markup)}."
        )
    if quoted := market.quoted:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in quoted.reasons.items())
        yield f"Policy: mean markup {money(quoted.mean_markup)}, as logged for {quoted.as_logged:.0%} ({reasons})."
        if quoted.below_cost:
            yield f"Its markup is below the cost for {quoted.below_cost:.1%} of bookings."
    if performance := market.performance:
        name = "Margin uplift" if market.measure == "margin" else "Uplift"
        yield f"{name} over the logged prices: {uplift_in_words(performance, market.currency)}."
        if market.objections:
            yield f"Do not trust this figure, because {objections_in_words(market.objections)}."
        yield from performance_in_words(performance, market.currency)
    else:
        yield f"No estimate. {market.reason}"
    yield from (f"Warning: {warning}" for warning in market.warnings)

"""What `coat evaluate` found, in words."""

from collections.abc import Iterator

from coat.terminal.policies import change_in_words, performance_in_words
from policy_store.policy import CATCH_ALL_MARKET
from policy_store.words import money_in_words
from trainer.evaluation.results import Evaluation, MarketEvaluation


def evaluation_in_words(evaluation: Evaluation) -> str:
    paragraphs = ["\n  ".join(_market_in_words(market)) for market in evaluation.markets]
    evaluated = sum(market.status == "evaluated" for market in evaluation.markets)
    return "\n\n".join([*paragraphs, f"Markets evaluated: {evaluated} of {len(evaluation.markets)}."])


def _market_in_words(market: MarketEvaluation) -> Iterator[str]:
    def money(amount: float) -> str:
        return money_in_words(amount, market.currency)

    answered = "; the catch-all policy answers" if market.policy_market == CATCH_ALL_MARKET else ""
    yield f"{market.market} ({market.rows:,} offers{answered})"
    if observed := market.observed:
        yield (
            f"Observed: {observed.sales:,} sales ({observed.conversion:.1%}), {money(observed.revenue)} a booking, "
            f"mean markup {money(observed.mean_markup)}."
        )
    if quoted := market.quoted:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in quoted.reasons.items())
        yield f"Policy: mean markup {money(quoted.mean_markup)}, as logged for {quoted.as_logged:.0%} ({reasons})."
    if market.performance:
        yield f"Uplift over the logged prices: {change_in_words(market.uplift)}."
        yield from performance_in_words(market.performance, market.currency)
    else:
        yield f"No estimate. {market.reason}"
    yield from (f"Warning: {warning}" for warning in market.warnings)

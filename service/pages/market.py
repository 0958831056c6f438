"""One policy, made ready for `market` in templates/market.html to draw."""

from dataclasses import dataclass

from policy_store.policy import CATCH_ALL_MARKET, Policy
from policy_store.words import conditions_in_words
from service.pages.fleet import money_gain
from service.pages.market_charts import Bubbles, Curves, bubbles, curves
from service.pages.tree import Branch, policy_tree


@dataclass(frozen=True)
class MarketView:
    policy: Policy
    verdict: str
    conditions: tuple[str, ...]
    """Each rule's, in words."""
    tree: Branch | None
    bubbles: Bubbles | None
    curves: Curves | None


def market_view(policy: Policy) -> MarketView:
    conditions = tuple(conditions_in_words(policy.features, rule.when) for rule in policy.rules)
    return MarketView(
        policy, _verdict(policy), conditions, policy_tree(policy), bubbles(policy, conditions), curves(policy)
    )


def _verdict(policy: Policy) -> str:
    evidence = policy.evidence
    if evidence is None:
        if policy.market == CATCH_ALL_MARKET:
            return "This table answers for any market that has no live policy of its own."
        return "This table was not trained on a log, so it comes with no estimate of what it earns."
    advice = "Promote" if evidence.recommendation == "promote" else "Keep the current prices"
    uplift = evidence.uplift
    if uplift is None:
        if gain := money_gain(policy):
            return (
                f"{advice}: the log cannot tell by what share this table would change revenue. In money, the "
                f"estimated gain is {gain.estimate} a booking (95% interval {gain.interval})."
            )
        return f"{advice}: the log cannot tell by what share this table would change revenue."
    finding = (
        f"{advice}: on held-out offers, this table is estimated to earn {abs(uplift.estimate):.1%} "
        f"{'less' if uplift.estimate < 0 else 'more'} than the logged prices "
        f"(95% interval {uplift.low:+z.1%} to {uplift.high:+z.1%})"
    )
    if uplift.low <= 0 <= uplift.high:
        return f"{finding}, which could be chance."
    if uplift.low > 0 and evidence.recommendation == "keep":
        return f"{finding}, but a warning below speaks against it."
    return f"{finding}."

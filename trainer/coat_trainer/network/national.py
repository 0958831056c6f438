"""What a new national table does to the markets without a table of their own: each follows it, or is spared.

A market follows only if the table was judged on its offers, and is not expected to harm it. Any other is spared: it
gets a copy of the live national table as its own, and so keeps today's prices, however thin its log.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence

from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_trainer.config.market import MarketSettings
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.network.judging import Judgement
from coat_trainer.runs.checkpoints import MarketResult
from coat_trainer.runs.summary import HeldOutTotals, MarketSummary

_SPARED = "It keeps today's prices in a table of its own, because the new catch-all {}."
_WOULD_HARM, _IGNORES = "is not expected to earn as much there", "ignores its own settings"
_APART = "was not judged beside the other products' tables there"


def is_harmed(totals: HeldOutTotals, parameters: DecisionParameters, *, must_move: bool) -> bool:
    """Whether the national table is expected to cost a market more than a table of its own is worth.

    One that `must_move`, for a floor, a ceiling or a network's limit, may earn less, but may not sell at a loss.
    """
    baseline = totals.expected_baseline
    return -totals.expected_gain > (max(baseline, 0) if must_move else parameters.own_table_gain * abs(baseline))


def shares_guardrails(one: MarketSettings, other: MarketSettings) -> bool:
    names = "prices", "limits", "monotone", "relations", "allowed", "reserved", "ladder"
    return all(getattr(one, name) == getattr(other, name) for name in names)


def spared_markets(results: Sequence[MarketResult], promoted: Collection[str], tableless: Collection[str]) -> list[str]:
    """The markets that keep today's prices, if the tables of the markets `promoted` are recommended."""
    if CATCH_ALL_MARKET not in promoted:
        return []
    [national] = (each.summary for each in results if each.summary.market == CATCH_ALL_MARKET)
    moving = {*promoted, *(each.market for each in national.held_out)}
    return [market for market in tableless if market not in moving]


def final_results(
    judgement: Judgement,
    product: str,
    tableless: Mapping[str, MarketSettings],
    national: MarketSettings,
    live: Policy | None,
) -> Iterator[MarketResult]:
    """One product's judged results, with a copy of its `live` national table for each market that is spared.

    Where the rest of a page gets tables of its own, those were judged beside the live one, so that is spared too.
    """
    own = (each for page in judgement.results for each in page.products() if each.summary.product == product)
    results, pages = {each.summary.market: each for each in own}, judgement.promoted
    promoted = {market for market in pages if market in results and results[market].policy}
    apart = [market for market in tableless if CATCH_ALL_MARKET in promoted and market in pages - promoted]
    for market in dict.fromkeys([*spared_markets(list(results.values()), promoted, tableless), *apart]):
        new, trained = results[CATCH_ALL_MARKET].policy, results.pop(market, None)
        assert live is not None
        assert new is not None
        why = _WOULD_HARM if shares_guardrails(tableless[market], national) else _IGNORES
        why = _APART if market in apart else why
        summary = MarketSummary(
            market=market,
            product=live.product,
            status="skipped",
            rows=judgement.sizes[market].bookings,
            rules=len(live.rules),
            seconds=trained.summary.seconds if trained else 0,
            reason=_SPARED.format(why),
        )
        yield MarketResult(summary=summary, policy=_copy(live, market, new))
    for market, result in results.items():
        follows = CATCH_ALL_MARKET in promoted and market in tableless and market not in promoted
        yield result.with_evidence(follows_catch_all=follows) if result.policy else result


def _copy(live: Policy, market: str, new: Policy) -> Policy:
    """It records the `new` table's hash, so that it is not taken for an earlier run's copy that was rolled back."""
    provenance = live.provenance.model_copy(update={"data_hash": new.content_hash()})
    rules = tuple(rule.model_copy(update={"evidence": None}) for rule in live.rules)
    return live.model_copy(update={"market": market, "rules": rules, "evidence": None, "provenance": provenance})

"""What a new national table would do to the markets that it prices, beyond the gain that the test sums."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial

from coat_store.policy.evidence import Objection
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_trainer.config.market import MarketSettings
from coat_trainer.core.names import first_few
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.network.gain import MarketSize
from coat_trainer.network.judging import Judgement, expected_gain, judge_network, objected
from coat_trainer.runs.checkpoints import MarketResult

_NOTABLE_LOSS = 0.1  # Of a market's earnings. A smaller expected loss is usual where many markets share a table.
_NAMED = 10


def judge_with_national(
    results: Mapping[str, MarketResult],
    givers: Collection[str] = (),
    *,
    sizes: Mapping[str, MarketSize],
    national: MarketSettings,
    tableless: Mapping[str, MarketSettings],
) -> Judgement:
    """`judge_network`, in which `*` is not recommended if it would break a market's own settings, or sell at a loss.

    `tableless` are the settings of the markets without a live table of their own.
    """
    judge = partial(judge_network, sizes=sizes, parameters=DecisionParameters(), givers=givers)
    judgement = judge(list(results.values()))
    if not (priced := _priced_by_national(judgement, tableless)):
        return judgement
    # A table that gains nothing over today's prices may still spare its market a loss under the new `*`.
    shared = {each.market: each for each in results[CATCH_ALL_MARKET].summary.held_out}
    spared = [
        market
        for market in priced
        if market in shared and market in results and results[market].summary.held_out
        if shared[market].expected_gain < expected_gain(results[market]) <= 0
    ]
    if spared and CATCH_ALL_MARKET in (again := judge(list(results.values()), givers=[*givers, *spared])).promoted:
        judgement, priced = again, _priced_by_national(again, tableless)
    totals = [shared[market] for market in priced if market in shared]

    def refused(objection: Objection, why: str) -> Judgement:
        without = {**results, CATCH_ALL_MARKET: objected(results[CATCH_ALL_MARKET], objection)}
        return judge(list(without.values())).warned(f"The new catch-all is not recommended, because it would {why}")

    if exposed := [market for market in priced if _guardrails(tableless[market]) != _guardrails(national)]:
        cure = "Import a table for each of those, or remove their settings, and train again."
        return refused(
            "market_settings", f"ignore the config's own prices or constraints for {_listed(exposed)}. {cure}"
        )
    if ruined := [each.market for each in totals if 0 < each.expected_baseline < -each.expected_gain]:
        cure = "Import a table for each of those, or add the cost to [features], and train again."
        return refused("market_loss", f"sell at a loss in {_listed(ruined)}. {cure}")
    if losing := [each.market for each in totals if each.expected_gain < -_NOTABLE_LOSS * abs(each.expected_baseline)]:
        return judgement.warned(
            f"The new catch-all is expected to earn clearly less than the live one in {_listed(losing)}. "
            "To keep today's prices there, import a table for each."
        )
    return judgement


def with_followers(judgement: Judgement, tableless: Collection[str]) -> list[MarketResult]:
    """The results, with each table's evidence saying whether its market gets the new `*` in its place."""
    priced = _priced_by_national(judgement, tableless)
    return [
        each.with_evidence(follows_catch_all=each.summary.market in priced) if each.policy else each
        for each in judgement.results
    ]


def _priced_by_national(judgement: Judgement, tableless: Collection[str]) -> list[str]:
    """The markets that a new `*` prices once the recommendations are followed."""
    promoted = judgement.promoted
    return [market for market in tableless if market not in promoted] if CATCH_ALL_MARKET in promoted else []


def _guardrails(settings: MarketSettings) -> tuple[object, ...]:
    return settings.prices, settings.limits, settings.monotone, settings.relations, settings.allowed, settings.reserved


def _listed(markets: Sequence[str]) -> str:
    return first_few(sorted(markets), _NAMED)

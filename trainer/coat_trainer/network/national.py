"""What a new national table would do to the markets that it prices, beyond the gain that the test sums."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_trainer.config.market import MarketSettings
from coat_trainer.core.names import first_few
from coat_trainer.network.judging import Judgement, objected
from coat_trainer.runs.checkpoints import MarketResult

_NOTABLE_LOSS = 0.1  # Of a market's earnings. A smaller expected loss is usual where many markets share a table.
_NAMED = 10


def judge_with_national(
    results: Mapping[str, MarketResult],
    judge: Callable[[Mapping[str, MarketResult]], Judgement],
    national: MarketSettings,
    tableless: Mapping[str, MarketSettings],
) -> Judgement:
    """The judgement, in which `*` is not recommended if it would price a market whose own constraints it ignores.

    `tableless` are the settings of the markets without a live table of their own.
    """
    judgement = judge(results)
    if CATCH_ALL_MARKET not in (promoted := _promoted(judgement)):
        return judgement
    priced = [market for market in tableless if market not in promoted]
    if exposed := [market for market in priced if _guardrails(tableless[market]) != _guardrails(national)]:
        judgement = judge({**results, CATCH_ALL_MARKET: objected(results[CATCH_ALL_MARKET], "market_settings")})
        warning = (
            f"The new catch-all is not recommended, because it would ignore the config's own prices or constraints "
            f"for {_listed(exposed)}. Import a table for each of those, or remove their settings, and train again."
        )
        return judgement._replace(warnings=(*judgement.warnings, warning))
    return judgement._replace(warnings=(*judgement.warnings, *_warnings(results, priced)))


def _warnings(results: Mapping[str, MarketResult], priced: Collection[str]) -> Iterator[str]:
    if kept := [market for market in priced if market in results and results[market].policy]:
        yield f"The new catch-all also reprices {_listed(kept)}, whose own tables are not recommended."
    totals = (each for each in results[CATCH_ALL_MARKET].summary.held_out if each.market in priced)
    if losing := [each.market for each in totals if each.expected_gain < -_NOTABLE_LOSS * abs(each.baseline)]:
        yield (
            f"The new catch-all is expected to earn clearly less than the live one in {_listed(losing)}. "
            "To keep today's prices there, import a table for each."
        )


def _promoted(judgement: Judgement) -> set[str]:
    return {each.summary.market for each in judgement.results if each.summary.recommendation == "promote"}


def _guardrails(settings: MarketSettings) -> tuple[object, ...]:
    return settings.prices, settings.limits, settings.monotone, settings.relations, settings.allowed, settings.reserved


def _listed(markets: Sequence[str]) -> str:
    return first_few(sorted(markets), _NAMED)

"""The arms of experiments that were just started or changed, as text."""

from collections.abc import Sequence
from decimal import Decimal

from coat_store.experiments.allocation import guard_in_words, percent
from coat_store.experiments.design import LIVE_ARM, Arm
from coat_store.experiments.requests import MarketExperiment, StartedExperiments

_DONE = {"started": "is started", "changed": "is changed", "unchanged": "was already set so"}
_WOULD_DO = _DONE | {"started": "would be started", "changed": "would be changed"}


def started_in_words(started: StartedExperiments) -> str:
    """Each market's arms, then the markets that were left out and why."""
    parts = [_market_in_words(market, started.dry_run) for market in started.markets]
    if started.skipped:
        reasons = [f"  {each.market} ({each.product}): {each.reason}" for each in started.skipped]
        total = len(started.markets) + len(reasons)
        parts.append("\n".join([f"Left as they were, {len(reasons):,} of {total:,} markets:", *reasons]))
    if started.dry_run:
        parts.append("This was a dry run: nothing has changed.")
    elif any(market.outcome == "started" for market in started.markets):
        parts.append("Only quotes that have a `unit` take part. The others get the live table.")
    return "\n\n".join(parts)


def _market_in_words(market: MarketExperiment, dry_run: bool) -> str:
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

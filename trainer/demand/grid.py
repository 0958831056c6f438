"""The markups that a rule may choose from."""

import math
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from itertools import pairwise

import numpy as np

from policy_store.errors import InputError
from policy_store.money import minor_unit, to_money
from policy_store.policy import Policy
from trainer.arrays import Floats
from trainer.config.market import MAX_GRID, MarketSettings, Prices

_MOST_MARKUPS = 25
_COMMON = 0.03  # of the offers
_NEW_MARKUPS = 8


def choose_grid(markups: Floats, settings: MarketSettings, live: Policy | None = None) -> tuple[Decimal, ...]:
    """The configured grid or one drawn from the log; given the live policy, made finer round its markups."""
    grid = settings.prices.grid or _from_log(markups[markups > 0], settings.prices, settings.currency)
    if live and live.currency == settings.currency:
        grid = _refined(grid, live, settings.prices)
    return tuple(sorted({to_money(markup, settings.currency) for markup in grid}))


def _from_log(markups: Floats, prices: Prices, currency: str) -> Iterable[Decimal]:
    """Round markups across the bulk of the log, and at least a fifth either side of its middle."""
    low, middle, high = np.quantile(markups, [0.01, 0.5, 0.99])
    low, high = min(low, 0.8 * middle), min(max(high, 1.2 * middle), 5 * middle)
    if prices.floor is not None:
        low = float(prices.floor)
        high = max(high, 1.5 * low)
    if prices.ceiling is not None:
        high = float(prices.ceiling)
        low = low if prices.floor is not None else min(low, high / 1.5)
    steps = (minor_unit(currency) * base * 10**power for power in range(16) for base in (1, 2, 5))
    step = prices.step or next(step for step in steps if (high - low) / float(step) <= _MOST_MARKUPS - 2)
    first, last = math.floor(low / float(step)), math.ceil(high / float(step))
    if last - first >= MAX_GRID:
        raise InputError(f"prices.step = {step} makes over {MAX_GRID} markups. Raise it, or set floor and ceiling.")
    grid = {
        multiple: step * multiple for multiple in range(first if prices.floor is not None else max(first, 1), last + 1)
    }
    if not prices.step:
        # Today's usual prices, such as 29 or 49, stand in for their round neighbours, so that they can be kept.
        values, counts = np.unique(markups.round(6), return_counts=True)
        for value in values[np.argsort(counts, kind="stable")][np.sort(counts) >= _COMMON * len(markups)]:
            if (multiple := round(value / float(step))) in grid:
                grid[multiple] = to_money(value, currency)
    if not (allowed := [markup for markup in grid.values() if prices.admit(markup)]):
        raise InputError(f"No multiple of {step} lies between prices.floor and prices.ceiling. Widen them.")
    return allowed


def _refined(grid: Iterable[Decimal], live: Policy, prices: Prices) -> Iterable[Decimal]:
    """Keeps the live markups, and adds the points halfway to the neighbours of those that most bookings get."""
    bookings: Counter[Decimal] = Counter()
    for rule in live.rules:
        bookings[rule.markup] += rule.evidence.bookings if rule.evidence else 1
    known = sorted({*grid, *filter(prices.admit, bookings)})
    # Halving stops at about a fiftieth of the markup: no log tells closer prices apart.
    gaps = [
        (low, high) for low, high in pairwise(known) if bookings[low] + bookings[high] and high - low > abs(high) / 25
    ]
    gaps.sort(key=lambda gap: -bookings[gap[0]] - bookings[gap[1]])
    return [*known, *(_roundest_between(low, high) for low, high in gaps[:_NEW_MARKUPS])]


def _roundest_between(low: Decimal, high: Decimal) -> Decimal:
    middle = (low + high) / 2
    return middle.quantize(Decimal(1).scaleb(((high - low) / 2).adjusted()))

"""The markups that a rule may choose from."""

import math
from decimal import Decimal

import numpy as np

from policy_store.money import minor_unit, to_money
from trainer.arrays import Floats
from trainer.settings import MarketSettings

_MOST_MARKUPS = 25


def choose_grid(markups: Floats, settings: MarketSettings) -> tuple[Decimal, ...]:
    """The configured grid, or round markups across the bulk of the positive ones logged."""
    if settings.prices.grid:
        return settings.prices.grid
    unit = minor_unit(settings.currency)
    low, high = np.quantile(markups[markups > 0], [0.02, 0.98])
    middle = (low + high) / 2
    low, high = min(low, 0.8 * middle), max(high, 1.2 * middle)
    steps = (unit * base * 10**power for power in range(16) for base in (1, 2, 5))
    step = next(step for step in steps if (high - low) / float(step) <= _MOST_MARKUPS - 3)
    multiples = range(max(1, math.floor(low / float(step))), math.ceil(high / float(step)) + 1)
    return tuple(to_money(step * multiple, settings.currency) for multiple in multiples)

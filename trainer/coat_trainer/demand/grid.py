"""The price grid: the discrete set of markups (actions) that a rule may choose from."""

import math
from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal
from itertools import pairwise, product

import numpy as np

from coat_store.errors import InputError
from coat_store.policy.policy import Policy
from coat_store.text.money import minor_unit, to_money
from coat_trainer.config.market import MAX_GRID, MarketSettings, Prices
from coat_trainer.core.arrays import Floats
from coat_trainer.core.endings import Ending, nearest_with, round_step, round_steps

_EVEN_MARKUPS = 25  # The most in the evenly spaced grid that is then made finer at its low end.
_MAX_MARKUPS = 45  # A finer grid prices more exactly, but leaves fewer offers at each markup and slows the search.
_FINE_GAP = Decimal("0.085")
"""The widest gap, as a share of the markup below it.

Under logit demand with scale s, missing the best markup p by a share d loses about (p / s) d^2 / 2 of revenue. Half of
this gap loses under 0.5% up to p / s = 6, where demand is so steep that five in six buy at the best markup.
"""
_FINE_FROM = 0.1  # The quantile of logged markups. Lower ones earn little, and fine gaps there take the most markups.
_WIDENING = Decimal("1.1")  # Of the gap, each time that it makes too many. Less wastes fewer markups, in more tries.
# One of today's usual prices has this share of the offers and this many. Less admits amounts that recur by chance.
_USUAL_SHARE, _USUAL_OFFERS = 0.03, 20
_PRICE_LIST_SHARE = 0.5  # Usual prices with less of the log between them are no price list, but fares' differences.
_MAIN_SHARE = 0.15  # A markup with this share is a usual price even so.
_SAME_PRICE = Decimal("0.025")  # A usual price replaces a round one this near, as a share. More would leave wide gaps.
_COARSE_GAP = Decimal("0.25")  # As a share of the markup below. A listed grid's gap is halved only if it is wider.
_BULK = (0.01, 0.99)  # The quantiles of logged markups to cover. Wider reaches rare prices, but also typing errors.
_MIN_REACH = 0.2  # The least reach either side of the median, so that a log of one price still offers a choice.
_MAX_OVER_MEDIAN = 5  # The top's limit as a multiple of the median. Higher lets a long tail coarsen the step.
_MIN_SPAN = 1.5  # The least ratio of top to bottom where a floor or a ceiling has moved one end past the log.


def choose_grid(
    markups: Floats,
    settings: MarketSettings,
    live: Policy | None = None,
    cost: Floats | None = None,
    reach: float = 0.0,
) -> tuple[Decimal, ...]:
    """The sorted grid: the configured one or one drawn from the log, refined around the markups of `live` if given.

    One from the log runs beyond it by the share `reach`, at each end that no floor or ceiling fixes.
    """
    prices, currency = settings.prices, settings.currency
    grid = set(prices.grid or _from_log(markups[markups > 0], prices, currency, cost, reach))
    if live and live.currency == currency:
        grid = _refined(grid, live, prices)
    return tuple(sorted({to_money(markup, currency) for markup in grid}))


def _from_log(markups: Floats, prices: Prices, currency: str, cost: Floats | None, reach: float) -> Collection[Decimal]:
    """Round markups over the bulk of the log, with its usual prices, each moved to the nearest that has an ending."""
    (low, high), unit = _span(markups, prices, cost, reach), minor_unit(currency)
    # Rounding the ends outwards can add a markup at each.
    step = prices.step or next(step for step in round_steps(unit) if (high - low) / float(step) <= _EVEN_MARKUPS - 2)
    first, last = math.floor(low / float(step)), math.ceil(high / float(step))
    if last - first >= MAX_GRID:
        raise InputError(f"prices.step = {step} makes over {MAX_GRID} markups. Raise it, or set floor and ceiling.")
    grid = [step * multiple for multiple in range(first if prices.floor is not None else max(first, 1), last + 1)]
    if not prices.step:
        # Today's usual prices, such as 29 or 49, stand in for their round neighbours, so that they can be kept.
        usual = [price for price in _usual_prices(markups, currency) if prices.admit(price) and price <= grid[-1]]
        grid = _finer(grid, step, unit, float(np.quantile(markups, _FINE_FROM)))
        replaced = {min(grid, key=lambda markup: abs(markup - price)): price for price in usual}
        grid = [
            each for each in grid if each not in replaced or abs(replaced[each] - each) > _SAME_PRICE * each
        ] + usual
    if prices.endings:
        return _with_endings(grid, prices, low, high)
    if not (allowed := list(filter(prices.admit, grid))):
        raise InputError(f"No multiple of {step} lies between prices.floor and prices.ceiling. Widen them.")
    return allowed


def _span(markups: Floats, prices: Prices, cost: Floats | None, reach: float) -> tuple[float, float]:
    """From the floor to the ceiling; or else the bulk of the log, and at least `_MIN_REACH` about its median."""
    low, middle, high = np.quantile(markups, [_BULK[0], 0.5, _BULK[1]])
    low = min(low, (1 - _MIN_REACH) * middle)
    high = min(max(high, (1 + _MIN_REACH) * middle), _MAX_OVER_MEDIAN * middle)
    low, high = low / (1 + reach), high * (1 + reach)
    if cost is not None:  # The log's markups may have ignored the cost, and about all of it may be worth passing on.
        high = max(high, (1 + _MIN_REACH) * middle + np.quantile(cost, _BULK[1]))
    if prices.floor is not None:
        low = float(prices.floor)
        high = max(high, _MIN_SPAN * low)
    if prices.ceiling is not None:
        high = float(prices.ceiling)
        low = low if prices.floor is not None else min(low, high / _MIN_SPAN)
    return low, high


def _finer(even: Sequence[Decimal], step: Decimal, unit: Decimal, start: float) -> list[Decimal]:
    """An evenly spaced grid with smaller round steps wherever a gap above `start` exceeds `_FINE_GAP`.

    Where `_MAX_MARKUPS` do not suffice for that, every gap may be wider by the same share.
    """
    kept = [markup for markup in even if markup <= start or markup <= step] or [even[0]]
    widest = _FINE_GAP
    while True:
        grid = list(kept)
        while grid[-1] < even[-1]:
            gap = min(step, round_step(grid[-1] * widest, unit)) if grid[-1] > 0 else step
            grid.append(min(Ending(gap).at_most(grid[-1] + gap), even[-1]))
        if len(grid) <= _MAX_MARKUPS:
            return grid
        widest *= _WIDENING


def _usual_prices(markups: Floats, currency: str) -> list[Decimal]:
    """The markups that the log offers often enough to be filed prices."""
    values, counts = np.unique(markups.round(6), return_counts=True)
    often = counts >= max(_USUAL_SHARE * len(markups), _USUAL_OFFERS)
    if counts[often].sum() < _PRICE_LIST_SHARE * len(markups):
        often &= counts >= _MAIN_SHARE * len(markups)
    return [price for value in values[often] if (price := to_money(value, currency))]


def _with_endings(grid: Sequence[Decimal], prices: Prices, low: float, high: float) -> set[Decimal]:
    """The nearest markup with an ending to each of the grid's, if it is allowed and not far from `low` to `high`."""
    endings, reach = prices.price_endings, _MIN_SPAN - 1
    moved = {nearest_with(endings, markup) for markup in grid}
    if not prices.step:  # The markups nearest to a bound may all have moved past it.
        moved |= {each.at_least(prices.floor) for each in endings if prices.floor is not None}
        moved |= {each.at_most(prices.ceiling) for each in endings if prices.ceiling is not None}
    near = {each for each in moved if prices.admit(each) and low - reach * abs(low) <= each <= high + reach * abs(high)}
    if not near:
        raise InputError(
            f"No markup from {low:.10g} to {high:.10g} has one of prices.endings. "
            "Give shorter endings, or widen prices.floor and prices.ceiling."
        )
    return near


def _refined(grid: set[Decimal], live: Policy, prices: Prices) -> set[Decimal]:
    """The grid plus the live markups that may stay, the midpoints of coarse gaps beside one, and what `max_move` needs.

    Only the gaps of a listed grid are halved, so prices get no finer from week to week, and stay on a step.
    """
    quoted = {rule.markup for rule in live.rules}
    midpoints = [
        nearest_with(prices.price_endings, _roundest_between(low, high))
        for low, high in pairwise(prices.grid or ())
        if high - low > _COARSE_GAP * abs(low) > 0 and not quoted.isdisjoint((low, high))
        if not any(low < markup < high for markup in filter(prices.allow, quoted))
    ]
    grid = {*grid, *filter(prices.allow, (*quoted, *midpoints))}
    if limit := prices.move_limit:
        # A value new to the live table gets its default, and must be able to keep it.
        grid.update(filter(prices.allow, [live.default_markup]))
        for markup, sign in product(sorted({*quoted, live.default_markup}), (1, -1)):
            grid |= set(_small_step(grid, markup, sign * limit.reach(markup), prices, minor_unit(live.currency)))
    return grid


def _small_step(grid: set[Decimal], markup: Decimal, move: Decimal, prices: Prices, unit: Decimal) -> Iterator[Decimal]:
    """The farthest allowed price along a move from a live markup, unless the grid has one that goes far enough.

    For a grid from the log that is over half way. A listed grid gains a price only on the way to one of its own, and
    only if none is in reach.
    """
    if not move:
        return
    enough = 0 if prices.grid else 0.5
    if any(enough < (each - markup) / move <= 1 for each in grid):
        return
    if prices.grid and not any((each - markup) / move > 0 for each in prices.grid):
        return
    endings, half = prices.price_endings, Ending(round_step(abs(move) / 2, unit))
    kinds = [Ending(prices.step)] if prices.step else endings or [half]
    along = (nearest_with(endings, each) for kind in kinds for each in kind.along(markup, move, MAX_GRID))
    if found := [each for each in along if each and prices.admit(each) and 0 < (each - markup) / move <= 1]:
        yield max(found, key=lambda each: abs(each - markup))


def _roundest_between(low: Decimal, high: Decimal) -> Decimal:
    """The midpoint of two markups, rounded at the leading digit of half their distance."""
    middle = (low + high) / 2
    return middle.quantize(Decimal(1).scaleb(((high - low) / 2).adjusted()))

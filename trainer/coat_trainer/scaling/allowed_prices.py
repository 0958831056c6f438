"""The prices to which a scaled table may move its markups."""

from collections.abc import Iterable, Sequence
from decimal import Decimal

from coat_store.policy.policy import Policy
from coat_store.text.money import minor_unit
from coat_trainer.config.market import MAX_GRID, MarketSettings
from coat_trainer.core.endings import Ending, ending_counts, nearest_with, round_step

_ROUND_STEPS = (1, 5)  # Times a power of ten.
_STEPS_IN_A_MOVE = 4  # At least. More come nearer to the scale, at less round prices.
_LEAST_MOVE_FOR_AN_ENDING = 0.5  # An ending is kept if it allows more of the move than the arm at half the scale makes.


def allowed_prices(policy: Policy, settings: MarketSettings, scale: Decimal) -> list[Decimal]:
    """The prices, rising, that a move of the table by `scale` may land on. All have the config's bounds and endings.

    They are the config's grid, or else the multiples of its step, or else those with its endings, or else round prices
    and those that it names. Every markup chooses from this one list, so rounding never reverses the order of two.
    """
    prices, unit = settings.prices, minor_unit(policy.currency, policy.minor_digits)
    endings, of_rules = prices.price_endings, [rule.markup for rule in policy.rules]
    reaches = {markup: int(abs(markup) * scale / unit) * unit for markup in (*of_rules, policy.default_markup)}
    moves = [(markup, move) for markup, move in reaches.items() if move]
    found: Iterable[Decimal]
    if prices.grid:
        found = prices.grid
    elif prices.step:
        # The numerator is the least multiple of the step that has the policy's decimals.
        step = Ending((prices.step / unit).as_integer_ratio()[0] * unit)
        # A multiple just outside the move may come inside it when it takes an ending.
        margin = max((ending.period for ending in endings), default=Decimal(0)).copy_sign(scale)
        multiples = (each for start, move in moves for each in step.along(start - margin, move + 2 * margin, MAX_GRID))
        found = (nearest_with(endings, multiple) for multiple in multiples)
    elif endings:
        found = (price for each in moves for ending in endings for price in ending.along(*each, MAX_GRID))
    else:
        shared = _shared_endings(of_rules, unit)
        found = [
            *(bound for bound in (prices.floor, prices.ceiling) if bound is not None),
            *(markup for _, each in settings.constraints() for markup in each.named_markups()),
            *(price for each in moves for price in _round_prices(*each, shared, unit)),
        ]
    return sorted({policy.money(price) for price in found if price == policy.money(price) and prices.admit(price)})


def _shared_endings(markups: Sequence[Decimal], unit: Decimal) -> list[Ending]:
    """The charm endings that all the markups but zero have, longest first: 9.99 and then .99."""
    sizes = {abs(markup): 1 for markup in markups if markup}
    powers = range(min(sizes, default=unit).adjusted() + 1, unit.adjusted(), -1)
    by_period = (ending_counts(sizes, Decimal(1).scaleb(power)) for power in powers)
    return [ending for found in by_period if len(found) == 1 for ending in found if ending.is_charm]


def _round_prices(markup: Decimal, move: Decimal, endings: Sequence[Ending], unit: Decimal) -> list[Decimal]:
    """Prices along a move: with the table's ending if the move allows, else whole if the markup is, else round."""
    step, whole = round_step(abs(move) / _STEPS_IN_A_MOVE, unit, _ROUND_STEPS), Ending(Decimal(1))
    for ending in (*endings, *([whole] if step < 1 and whole.fits(markup) else [])):
        if (prices := ending.along(markup, move, MAX_GRID)) and (prices[0] - markup) / move > _LEAST_MOVE_FOR_AN_ENDING:
            return prices
    return Ending(step).along(markup, move, MAX_GRID)

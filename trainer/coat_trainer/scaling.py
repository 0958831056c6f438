"""Scales a finished table for an experiment's arms, within its market's constraints.

Each rule starts at the farthest price that it may take, and a violation steps back only the rule that can cure it, by
as little as does. Relations are monotone in each markup, so this is arc consistency on max-closed constraints (Jeavons
and Cooper, 1995): if the live table is feasible, every rule ends as far from it as in any feasible table. No kind of
constraint is named here. Only the checker knows them.

The service runs this module, so it must load none of the libraries that train.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import chain, repeat

import numpy as np
from pydantic import ValidationError

from coat_store.experiments.design import ScaledTable
from coat_store.policy.ladder import UNBOUNDED, Range, table_markups
from coat_store.policy.policy import Policy
from coat_store.text.money import minor_unit
from coat_trainer.config.market import MAX_GRID, MarketSettings, Prices, recorded_config
from coat_trainer.constraints.base import Scope
from coat_trainer.core.cells import Box, CellRule, Cells
from coat_trainer.core.endings import Ending, ending_counts, nearest_with, round_step
from coat_trainer.core.section import first_problem
from coat_trainer.optimiser.checker import TableChecker
from coat_trainer.optimiser.constraints import Constraint
from coat_trainer.verification import checks_without_log, is_default_table

_ABOUT_THE_LOG = ("columns", "file", "products", "markets")
"""The tables of a config that are not a market's settings."""
_ROUND_STEPS = (1, 5)  # Times a power of ten.
_STEPS_IN_A_MOVE = 4  # At least. More come nearer to the scale, at less round prices.
_LEAST_MOVE_FOR_AN_ENDING = 0.5  # An ending is kept if it allows more of the move than the arm at half the scale makes.


def scale_table(policy: Policy, scale: Decimal, bounds: Sequence[Range] = ()) -> ScaledTable:
    """Move each markup m towards m + scale * |m|, as far as the config in the policy's provenance and `bounds` allow.

    So a positive scale makes every price dearer, a discount included, and zero stays zero. If the config cannot be
    read, nothing moves: it may hold a constraint.
    """
    live = table_markups(policy)
    try:
        settings = _settings(policy)
    except ValidationError as error:
        obstacle = f"the policy's config cannot be read ({first_problem(error)})"
        return ScaledTable(markups=live, unchecked=(), obstacles=(obstacle,))
    most = limit.reach(Decimal(1)) if (limit := settings.prices.move_limit) else abs(scale)
    capped, scale = abs(scale) > most, max(-most, min(scale, most))
    allowed = _allowed_prices(policy, settings, scale)
    choices = [[*_within_reach(allowed, markup, scale), markup] for markup in live]
    on_ladder = [
        [*(price for price in each[:-1] if low <= price <= high), each[-1]]
        for each, (low, high) in zip(choices, chain(bounds, repeat(UNBOUNDED)), strict=False)
    ]
    markups, binding = _constrained(policy, settings, on_ladder)
    binding += ["the ladder"] if on_ladder != choices else []
    obstacles = [
        *([f"prices.max_move is {most}"] if capped else []),
        *(_price_obstacles(settings.prices, choices, scale) if most else ()),
        *(f"{name} holds a markup back" for name in binding),
    ]
    unchecked = [each.label(place) for place, each in settings.constraints() if each.restricts is Scope.BOOKINGS]
    return ScaledTable(markups=tuple(markups), unchecked=tuple(unchecked), obstacles=tuple(dict.fromkeys(obstacles)))


def _settings(policy: Policy) -> MarketSettings:
    tables = {key: table for key, table in recorded_config(policy).items() if key not in _ABOUT_THE_LOG}
    return MarketSettings.model_validate({"features": {}, **tables, "currency": policy.currency})


def _within_reach(prices: Sequence[Decimal], markup: Decimal, scale: Decimal) -> Sequence[Decimal]:
    """Those of the rising prices that lie past the markup and up to its target, farthest first."""
    target = markup + scale * abs(markup)
    if scale > 0:
        return prices[bisect_right(prices, markup) : bisect_right(prices, target)][::-1]
    return prices[bisect_left(prices, target) : bisect_left(prices, markup)]


def _price_obstacles(prices: Prices, choices: Sequence[Sequence[Decimal]], scale: Decimal) -> Iterator[str]:
    """Why each markup whose only choice is itself has no other."""
    key, bound = ("ceiling", prices.ceiling) if scale > 0 else ("floor", prices.floor)
    for markup in (each[0] for each in choices if len(each) == 1):
        if not markup:
            yield "a markup of 0 cannot be scaled"
        elif bound is not None and not prices.admit(markup + scale * abs(markup)):
            yield f"prices.{key} is {bound}"
        elif prices.grid or prices.step:
            yield f"prices.{'grid' if prices.grid else 'step'} has no other price that near"
        elif prices.endings:
            yield "no other price that near has one of prices.endings"
        else:
            yield "the move is less than the currency's smallest amount"


def _constrained(
    policy: Policy, settings: MarketSettings, choices: Sequence[Sequence[Decimal]]
) -> tuple[list[Decimal], list[str]]:
    """The farthest choices that the constraints allow, the default's first, and the constraints that held any back.

    Constraints govern the rules, but any booking may get the default markup. So the default goes on obeying each
    constraint on single rules that it obeys now, taken as a rule with no conditions.
    """
    if is_default_table(policy, settings) or all(each.needs_log for _, each in settings.constraints()):
        return [each[0] for each in choices], []
    prices = sorted({price for each in choices for price in each})
    action_of = {price: action for action, price in enumerate(prices)}
    of_default, *of_rules = ([action_of[price] for price in each] for each in choices)
    on_rules, on_default = [], []
    for place, each, market, checker in checks_without_log(policy, settings):
        if constraint := each.bind(each.label(place), replace(market, grid=np.array(prices, dtype=float))):
            on_rules.append(_BoundConstraint(constraint, checker.cells, [rule.box for rule in checker.table]))
            anywhere = _BoundConstraint(constraint, checker.cells, [checker.cells.everything])
            if each.restricts is Scope.RULE and not anywhere.violations({0: of_default[-1]}):
                on_default.append(anywhere)
    (default, binding_default), (rules, binding_rules) = _repair([of_default], on_default), _repair(of_rules, on_rules)
    return [prices[action] for action in (*default, *rules)], [*binding_rules, *binding_default]


def _allowed_prices(policy: Policy, settings: MarketSettings, scale: Decimal) -> list[Decimal]:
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


@dataclass(frozen=True)
class _BoundConstraint:
    """A constraint with the rules' boxes on the axes that it was bound to."""

    constraint: Constraint
    cells: Cells
    boxes: Sequence[Box]

    def violations(self, actions: Mapping[int, int]) -> list[tuple[int, ...]]:
        """The rules of each violation in the part of the table that `actions` gives, by rule."""
        rules = list(actions)
        table = tuple(CellRule(self.boxes[rule], action) for rule, action in actions.items())
        finding = TableChecker(self.cells, table).measure(self.constraint)
        return [tuple(rules[index] for index in violation.rules) for violation in finding.violations]


def _repair(choices: Sequence[Sequence[int]], constraints: Sequence[_BoundConstraint]) -> tuple[list[int], list[str]]:
    """Each rule's action, and the names of the constraints that held any back.

    `choices` gives each rule's actions from the farthest to the live one. A violation remains only where the live table
    has it, and then its rules keep their live actions.
    """
    left, binding = list(choices), dict[str, None]()
    settled = False
    while not settled:
        settled = True
        for bound in constraints:
            for rules in bound.violations({rule: actions[0] for rule, actions in enumerate(left)}):
                for rule, steps in _steps_back(bound, rules, {rule: left[rule] for rule in rules}).items():
                    left[rule], binding[bound.constraint.name], settled = left[rule][steps:], None, False
    return [actions[0] for actions in left], list(binding)


def _steps_back(bound: _BoundConstraint, rules: tuple[int, ...], left: Mapping[int, Sequence[int]]) -> dict[int, int]:
    """The fewest steps by one rule that cure a violation; or, if none does, one step by each rule that can."""
    current = {rule: actions[0] for rule, actions in left.items()}
    if rules not in bound.violations(current):  # The cure of another violation has cured it too.
        return {}
    for steps in range(1, max(map(len, left.values()))):
        for rule, actions in left.items():
            if steps < len(actions) and rules not in bound.violations(current | {rule: actions[steps]}):
                return {rule: steps}
    return {rule: 1 for rule, actions in left.items() if len(actions) > 1}

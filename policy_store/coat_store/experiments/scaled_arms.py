"""The scaled arms of one product, or of several that are varied together. It does no I/O.

Cross effects can be learned only if the markups do not all move together. So an arm of several products is a set of
tables, in which one product moves alone, or all move together. Each markup is then tried beside more than one of the
others'. No arm moves two in opposite ways, which a ladder seldom allows and which costs most.
"""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import compress
from typing import NamedTuple

from coat_store.errors import CannotExperimentError
from coat_store.experiments.allocation import Slots, percent
from coat_store.experiments.design import Arm, ScaledTable, TableScaler
from coat_store.policy.ladder import Bounds, Link, are_within, narrowed, table_markups
from coat_store.policy.policy import Policy

Step = tuple[float, ...]
"""Each product's move, as a multiple of its largest."""


class Varied(NamedTuple):
    """A live table to scale."""

    policy: Policy
    version: int
    vary: float
    bounds: Bounds
    """What the ladder leaves it beside the tables that do not move with it."""
    links: Sequence[tuple[int, Link]]
    """Its rungs to those that do, by their places."""


def scale_steps(products: int) -> list[Step]:
    """Each slot's step. More would trace demand finer, with fewer units each."""
    if products == 1:
        return [(-1.0,), (-0.5,), (0.5,), (1.0,)]
    rises = [(1.0,) * products, *(tuple(float(each == own) for each in range(products)) for own in range(products))]
    return [*(tuple(0 - move for move in step) for step in rises), *reversed(rises)]


def arm_names(products: Sequence[tuple[str, float]]) -> dict[str, Step]:
    """Each step by the name of its arm, given each product's name and largest move."""

    def name(step: Step) -> str:
        moves = [
            f"{(100 * _scale(vary, move)).normalize():+f}%" for (_, vary), move in zip(products, step, strict=True)
        ]
        named = compress((f"{product} {move}" for (product, _), move in zip(products, moves, strict=True)), step)
        return ", ".join(named if len(products) > 1 else moves)

    return {name(step): step for step in scale_steps(len(products))}


def moves_several(arm: str) -> bool:
    """Whether the arm of this name moves more than one product."""
    return "%, " in arm


def scaled_slots(tables: Sequence[Varied], scaler: TableScaler, closed: Sequence[str | None] = ()) -> list[Slots]:
    """Each table's slots. `closed` names the closed arm of each slot, and counts only if those arms are of this design.

    Steps that give the same prices share the arm of the smallest. A step that moves no rule takes the arm of the
    nearest that does, so that the share of units which was asked for still varies.

    Raises:
        CannotExperimentError: No step moves any rule.
    """
    steps = arm_names([(each.policy.product, each.vary) for each in tables])
    if len(closed) != len(steps) or {*closed} - {*steps, None}:
        closed = [None] * len(steps)
    wanted = [name for name, shut in zip(steps, closed, strict=True) if not shut]
    unmoved = [table_markups(each.policy)[1:] for each in tables]
    by_prices: dict[object, tuple[str, list[ScaledTable]]] = {}
    moved, obstacles = {}, dict[str, None]()
    for name in sorted(wanted, key=lambda name: math.hypot(*steps[name])):
        scaled = _scaled_together(tables, steps[name], scaler)
        obstacles |= dict.fromkeys(obstacle for each in scaled for obstacle in each.obstacles)
        if [each.markups[1:] for each in scaled] != unmoved:
            moved[name] = by_prices.setdefault(tuple(each.markups for each in scaled), (name, scaled))
    if wanted and not moved:
        raise _immovable(tables[0], obstacles)

    def arm(place: int, name: str, scaled: Sequence[ScaledTable]) -> Arm:
        own = tables[place]
        prices = scaled[place].model_dump(include={"markups", "unchecked"}) if scaled else {"closed": True}
        scale = float(_scale(own.vary, steps[name][place]))
        return Arm.model_validate({"name": name, "version": own.version, "share": 0.0, "scale": scale, **prices})

    slots = [
        (shut, []) if shut else moved[min(moved, key=lambda other: math.dist(steps[other], step))]
        for step, shut in zip(steps.values(), closed, strict=True)
    ]
    return [tuple(arm(place, *slot) for slot in slots) for place in range(len(tables))]


def _scale(vary: float, move: float) -> Decimal:
    return Decimal(str(vary)) * Decimal(str(move))


def _scaled_together(tables: Sequence[Varied], step: Step, scaler: TableScaler) -> list[ScaledTable]:
    """Each table in turn moves as far as the ladder allows beside the others, and again if they have made room."""
    scaled = [ScaledTable(markups=table_markups(each.policy), unchecked=(), obstacles=()) for each in tables]
    tried: dict[int, Bounds] = {}
    for place in [*range(len(tables))] * len(tables):
        table, bounds = tables[place], tables[place].bounds
        for other, link in table.links:
            bounds = narrowed(bounds, link.bounds(scaled[other].markups))
        if step[place] and tried.get(place) != bounds:
            tried[place] = bounds
            found = scaler(table.policy, _scale(table.vary, step[place]), bounds)
            # The others may have moved into the room that it left, so it cannot go back.
            if are_within(found.markups, bounds):
                scaled[place] = found
    return scaled


def _immovable(table: Varied, obstacles: Iterable[str]) -> CannotExperimentError:
    why = "; ".join(obstacle.rstrip(".") for obstacle in obstacles)
    return CannotExperimentError(
        f'No markup of market "{table.policy.market}" can move by up to {percent(table.vary)}{why and ": "}{why}. '
        "Give a larger --vary, or make live a table whose config allows more prices."
    )

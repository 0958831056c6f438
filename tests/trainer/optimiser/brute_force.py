"""Every table of a small problem, judged cell by cell. Reads the problem's fields and runs none of the optimiser."""

from functools import cache
from itertools import combinations, product

import numpy as np

from coat_trainer.optimiser.constraints import (
    UNKNOWN,
    ActionRelation,
    ActionsByRegion,
    AllowedActions,
    ExclusiveAxes,
    JointAxes,
    MinCount,
    RatioLimit,
    ReservedActions,
)

ROUNDING = 1e-9


def optimum(problem):
    """The best value, and the fewest (rules, conditions) that reach it. None if no table obeys the constraints."""
    axes, found = problem.cells.axes, []
    for boxes in partitions(axes, problem.group_categories):
        if len(boxes) <= problem.max_rules:
            values = values_of(problem, boxes, np.indices([problem.actions] * len(boxes)).reshape(len(boxes), -1).T)
            if len(values):
                found.append((values.max(), size_of(axes, boxes)))
    if not found:
        return None
    best = max(value for value, _ in found)
    tie = 1e-12 * np.abs(problem.cells.rewards).sum()
    return best, min(size for value, size in found if value >= best - tie)


def value_of(problem, table):
    """The table's value, or None if it is not allowed."""
    boxes = [rule.box for rule in table]
    known = partitions(problem.cells.axes, problem.group_categories)
    if len(table) > problem.max_rules or frozenset(boxes) not in map(frozenset, known):
        return None
    return next(iter(values_of(problem, boxes, np.array([[rule.action for rule in table]]))), None)


def size_of(axes, boxes):
    return len(boxes), sum(len(_tested(axes, box)) for box in boxes)


@cache
def partitions(axes, group_categories):
    """Every way to tile the grid with boxes, whether or not splits can make it."""
    boxes = {box: set(product(*box)) for box in product(*(_conditions(axis, group_categories) for axis in axes))}

    def tilings(left):
        if not left:
            yield ()
            return
        first = min(left)
        for box, points in boxes.items():
            if first in points and points <= left:
                yield from ((box, *rest) for rest in tilings(left - points))

    return list(tilings(set(product(*(range(axis.size) for axis in axes)))))


def values_of(problem, boxes, choices):
    """The values of those choices (choices x boxes, an action each) that obey everything."""
    cells = problem.cells
    tested = [_tested(cells.axes, box) for box in boxes]
    if max(map(len, tested)) > problem.max_conditions:
        return []
    rule_at = {point: rule for rule, box in enumerate(boxes) for point in product(*box)}
    rule_of = np.array([rule_at[tuple(levels)] for levels in cells.levels.tolist()])
    for constraint in problem.constraints:
        keep = _obeys(constraint, cells, tested, rule_at, rule_of, choices)
        choices = choices[np.broadcast_to(keep, len(choices))]
        if not len(choices):
            return []
    return cells.rewards[np.arange(len(rule_of)), choices[:, rule_of]].sum(axis=1)


def _obeys(constraint, cells, tested, rule_at, rule_of, choices):
    match constraint:
        case MinCount(count=count, exempt=exempt):
            short = np.flatnonzero(np.bincount(rule_of, cells.counts, len(tested)) < count)
            points = ([point for point, rule in rule_at.items() if rule == each] for each in short)
            return all(any(all(_in(segment, point) for point in own) for segment in exempt) for own in points)
        case ExclusiveAxes(axes=axes):
            return not any({one, other} <= each for one, other in combinations(axes, 2) for each in tested)
        case JointAxes(axes=axes):
            return all(axes <= each or axes.isdisjoint(each) for each in tested)
        case AllowedActions(segment=segment, actions=actions):
            inside = [rule for point, rule in rule_at.items() if _in(segment, point)]
            return np.isin(choices[:, inside], list(actions)).all(axis=1)
        case ReservedActions(segment=segment, actions=actions):
            outside = [rule for point, rule in rule_at.items() if not _in(segment, point)]
            return ~np.isin(choices[:, outside], list(actions)).any(axis=1)
        case ActionsByRegion(regions=regions):
            return _within_regions(regions, tested, rule_at, choices)
        case RatioLimit():
            groups = np.eye(len(tested))[rule_of] if constraint.per_rule else np.ones((len(rule_of), 1))
            amounts = constraint.amounts[np.arange(len(rule_of)), choices[:, rule_of]] @ groups
            weights = constraint.weights @ groups
            low, high = np.clip([constraint.low, constraint.high], -1e6, 1e6)
            return ((low * weights - ROUNDING <= amounts) & (amounts <= high * weights + ROUNDING)).all(axis=1)
        case ActionRelation(axis=axis, values=values):
            linked = [
                (rule, rule_at[(*point[:axis], that, *point[axis + 1 :])])
                for this, that in constraint.pairs
                for point, rule in rule_at.items()
                if point[axis] == this
            ]
            these, those = (values[choices[:, [pair[side] for pair in linked]]] for side in (0, 1))
            return (these >= constraint.ratio * those + constraint.gap - ROUNDING).all(axis=1)


def _within_regions(regions, tested, rule_at, choices):
    keep = np.ones(len(choices), dtype=bool)
    for segment, actions, default_allowed in regions:
        for point in product(*segment.values()):
            unknown = {axis for axis, level in enumerate(point) if level == UNKNOWN}
            rule = rule_at[tuple(max(level, 0) for level in point)]
            keep &= default_allowed if unknown & tested[rule] else np.isin(choices[:, rule], list(actions))
    return keep


def _conditions(axis, group_categories):
    levels = range(axis.size)
    if axis.ordered:
        return [frozenset(range(low, high + 1)) for low in levels for high in levels[low:]]
    sizes = range(1, axis.size + 1) if group_categories else {1, axis.size}
    return [frozenset(group) for size in sizes for group in combinations(levels, size)]


def _tested(axes, box):
    return {index for index, axis in enumerate(axes) if len(box[index]) < axis.size}


def _in(segment, point):
    return all(point[axis] in levels for axis, levels in segment.items())

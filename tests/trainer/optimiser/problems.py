"""Small problems: planted ones, and random ones from a seed."""

import math
import os
from dataclasses import replace
from itertools import pairwise

import numpy as np

from coat_trainer.core.cells import Axis, CellRule, Cells
from coat_trainer.optimiser.constraints import (
    UNKNOWN,
    ActionRelation,
    ActionsByRegion,
    AllowedActions,
    ExclusiveAxes,
    JointAxes,
    MinCount,
    RatioLimit,
    RegionActions,
    ReservedActions,
)
from coat_trainer.optimiser.deadline import Deadline
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.rule_space.space import build_space

EXAMPLES = int(os.environ.get("OPTIMISER_EXAMPLES", "10"))
SHAPES = [(4,), (5,), (2, 2), (2, 3), (3, 2), (1, 3), (3, 3), (3, 3), (2, 4), (2, 2, 2), (2, 2, 2), (2, 1, 3)]


def rule(action, *box):
    return CellRule(tuple(map(frozenset, box)), action)


def grid_of(rewards, *, ordered=True):
    """Cells of one row each, from rewards with a dimension for each axis and a last one for the actions."""
    rewards = np.asarray(rewards, dtype=float)
    *shape, actions = rewards.shape
    axes = tuple(Axis(f"x{index}", size, ordered) for index, size in enumerate(shape))
    levels = np.indices(shape).reshape(len(shape), math.prod(shape)).T
    return Cells(axes, levels, np.ones(len(levels)), rewards.reshape(-1, actions))


def wanting(best, actions=None):
    """Cells that earn 1 under the action that `best` gives each, and otherwise nothing."""
    return grid_of(np.eye(actions or np.max(best) + 1)[np.array(best)])


def complete_space(problem):
    return build_space(problem, problem.cells.rewards, math.inf, 0, Deadline(math.inf))


PINWHEEL = ProblemData(wanting([[0, 0, 1], [3, 4, 1], [3, 2, 2]]), max_rules=5, max_conditions=2)


def random_problem(seed, kinds=()):
    random = np.random.default_rng(seed)
    size = (*SHAPES[random.integers(len(SHAPES))], random.integers(2, 4))
    cells = grid_of(random.normal(size=size) if random.random() < 0.6 else random.integers(-1, 3, size))
    counts = random.integers(0, 5, len(cells)).astype(float)
    counts[random.integers(len(cells))] += 1
    # An unseen cell is listed with nothing in a small grid, and left out of a large one.
    listed = counts > 0 if random.random() < 0.3 else slice(None)
    axes = tuple(replace(axis, ordered=random.random() < 0.6) for axis in cells.axes)
    cells = Cells(axes, cells.levels[listed], counts[listed], (cells.rewards * counts[:, None])[listed])
    constraints = tuple(KINDS[kind](f"{kind}[{number}]", cells, random) for number, kind in enumerate(kinds))
    max_rules, max_conditions = random.choice([1, 2, 3, 4, 5, 5, 6]), random.choice([0, 1, 2, 2, 2, 3, 3, 3])
    return ProblemData(cells, int(max_rules), int(max_conditions), random.random() < 0.7, constraints)


def _some(count, random, size=None):
    return frozenset(random.permutation(count)[: size or random.integers(1, max(count, 2))].tolist())


def _segment(kind):
    def draw(name, cells, random):
        axes = _some(len(cells.axes), random, random.integers(1, 3))
        segment = {axis: _some(cells.axes[axis].size, random) for axis in axes}
        return kind(name, segment, _some(cells.rewards.shape[1], random))

    return draw


def _regions(name, cells, random):
    def levels(axis):
        known = _some(axis.size, random, random.integers(1, axis.size + 1))
        return [known, known, known | {UNKNOWN}, frozenset({UNKNOWN})][random.integers(4)]

    def region():
        segment = dict(enumerate(map(levels, cells.axes)))
        return RegionActions(segment, _some(cells.rewards.shape[1], random), bool(random.random() < 0.6))

    return ActionsByRegion(name, (region(), region()))


def _together(kind):
    return lambda name, cells, random: kind(name, _some(len(cells.axes), random, random.integers(2, 4)))


def _limit(name, cells, random, per_rule=False):
    amounts = random.random(cells.rewards.shape) * cells.counts[:, None]
    middle, reach = random.uniform(0.3, 0.7), random.uniform(0.01, 0.3 if per_rule else 0.1)
    low, high = [(-math.inf, middle), (middle, math.inf), (middle - reach, middle + reach)][random.integers(3)]
    return RatioLimit(name, amounts, cells.counts, low, high, per_rule)


def _monotone(name, cells, random):
    axis = int(random.integers(len(cells.axes)))
    pairs = tuple(pairwise(range(cells.axes[axis].size)[:: random.choice([-1, 1])]))
    return ActionRelation(name, axis, pairs, 10.0 * np.arange(1, cells.rewards.shape[1] + 1))


def _relation(name, cells, random):
    relation = _monotone(name, cells, random)
    pair = tuple(random.permutation(cells.axes[relation.axis].size)[:2].tolist())
    ratio, gap = random.choice([0.5, 1, 1.5]), random.choice([-10, 0, 0, 10])
    return replace(relation, pairs=(pair,) if len(pair) == 2 else (), ratio=ratio, gap=gap)


KINDS = {
    "min_count": lambda name, _, random: MinCount(name, int(random.integers(1, 8))),
    "exempt_count": lambda name, cells, random: MinCount(
        name, 6, (_segment(AllowedActions)(name, cells, random).segment,)
    ),
    "never_together": _together(ExclusiveAxes),
    "always_together": _together(JointAxes),
    "allowed": _segment(AllowedActions),
    "reserved": _segment(ReservedActions),
    "limit": _limit,
    "per_rule": lambda *arguments: _limit(*arguments, per_rule=True),
    "monotone": _monotone,
    "relation": _relation,
    "regions": _regions,
}

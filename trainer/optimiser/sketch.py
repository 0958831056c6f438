"""Quick, rough tables, for trying ideas before the real search."""

import math

from trainer.cells import Table
from trainer.optimiser.deadline import Deadline
from trainer.optimiser.problem import Problem
from trainer.optimiser.relaxation import Pricer
from trainer.optimiser.space import build_space

_MEMORY = 4e7
_AXES_IN_ONE_VIEW = 6


def sketch(problem: Problem) -> Table:
    """A good tree, or an empty table. Constraints across rules are priced, not enforced."""
    return sketch_by(problem, Deadline(math.inf))


def sketch_by(problem: Problem, deadline: Deadline) -> Table:
    """A sketch that is rougher if time is short."""
    priced = Pricer(problem).settle(deadline)
    rounds = 2 if len(problem.cells.axes) > _AXES_IN_ONE_VIEW else 0
    space = build_space(problem, priced.rewards, _MEMORY, rounds, deadline)
    valuation = space.value(priced.rewards)
    return space.table(valuation, space.best_tree(valuation, problem.max_rules)[0])

"""The rule space that a search ranges over: every rule if they fit in memory, else those near a good tree."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.core.cells import CellRule, Table
from coat_trainer.optimiser.deadline import Deadline
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.rule_space.coarsening import coarse_subgraph, complete_subgraph
from coat_trainer.optimiser.rule_space.graph import PolicyGraph
from coat_trainer.optimiser.rule_space.tree_programme import TreeProgramme, best_tree

_MANY_CELLS = 100_000  # Above this, a constrained problem gets a smaller graph, to leave time for the search.
_TYPICAL_PENALTY = 0.3  # times reward range / max_rules ** 2: a first guess, which affects how soon a tree is found
_PENALTY_SPREAD = 1e3  # A caller's guess is kept within this factor of it.
_TRUE_REWARD_WEIGHT = 0.1  # mixed into the Lagrangian rewards when choosing cuts


@dataclass(frozen=True)
class BoxValues:
    """Each box's best allowed action, and its value as a rule, under some rewards."""

    values: Floats
    """Less the costs that break ties; -inf for a box that cannot be a rule."""
    actions: Ints


class RuleSpace:
    """A policy graph, with the actions allowed in each box and each box's tie-breaking cost."""

    def __init__(self, problem: ProblemData, graph: PolicyGraph, *, complete: bool) -> None:
        self.problem = problem
        self.graph = graph
        self.complete = complete
        """Whether every rule that the constraints allow is here."""
        self.allowed: Bools = problem.allowed(graph)
        self.costs = problem.tie_cost(np.arange(len(problem.cells.axes) + 1))[graph.conditions()]

    def narrowed(self, kept: Bools) -> Self:
        """The space with only those of its rules that are `kept` (actions x boxes)."""
        space = copy(self)
        space.allowed, space.complete = self.allowed & kept, False
        return space

    def value(self, rewards: Floats) -> BoxValues:
        """Each box's best action and value under `rewards` (cells x actions)."""
        values, actions = self.graph.best_actions(rewards, self.allowed)
        values -= self.costs
        return BoxValues(values, actions)

    def best_tree(self, box_values: BoxValues, max_rules: int, guess: float = 0.0) -> tuple[list[int], TreeProgramme]:
        """The leaves of the best tree within `max_rules`, if any, and its dynamic programme."""
        typical = _TYPICAL_PENALTY * self.problem.cells.reward_range / max_rules**2
        penalty = min(max(guess or typical, typical / _PENALTY_SPREAD), typical * _PENALTY_SPREAD)
        return best_tree(self.graph, box_values.values, max_rules, penalty)

    def reaches_every_cell(self) -> bool:
        """Whether every cell is in some allowed rule. If not, the space holds no table."""
        return bool(
            self.allowed[:, -1].any()
            or self.graph.spread_to_cells(self.allowed.any(axis=0).astype(float), largest=True).all()
        )

    def table(self, box_values: BoxValues, boxes: list[int]) -> Table:
        """The boxes as rules, each with its best action."""
        return tuple(CellRule(self.graph.box(box), int(box_values.actions[box])) for box in boxes)

    def with_neighbours(self, table: Table, boxes: list[int]) -> Iterator[CellRule]:
        """The rules of a table of these boxes, each also with the next allowed action on either side."""
        for index, (box, action) in zip(boxes, table, strict=True):
            allowed = np.flatnonzero(self.allowed[:, index]).tolist()
            place = allowed.index(action)
            yield from (CellRule(box, other) for other in allowed[max(0, place - 1) : place + 2])


def build_space(
    problem: ProblemData, rewards: Floats, budget: float, refinements: int, deadline: Deadline
) -> RuleSpace:
    """A rule space of about `budget` bytes: complete if that fits, else coarsened to suit `rewards`.

    A coarsened space is rebuilt around its best tree up to `refinements` times.
    """
    cells, subgraph = problem.cells, complete_subgraph(problem)
    if subgraph.fits(budget, problem.actions):
        return RuleSpace(problem, PolicyGraph(cells, [subgraph], {}), complete=True)
    # Multipliers tie the actions that a constraint decides between, and would hide the cuts that those choices need.
    rewards = rewards + _TRUE_REWARD_WEIGHT * (cells.rewards - rewards)
    if len(cells) > _MANY_CELLS and (problem.rows or problem.links):
        # Meeting these constraints takes dozens of passes over the space, so it must be quick to build and to sum.
        budget, refinements = budget / 4, min(refinements, 1)
    root = coarse_subgraph(problem, rewards, cells.everything, budget / 2)
    space = RuleSpace(problem, PolicyGraph(cells, [root], {}), complete=False)
    penalty = 0.0
    for _ in range(refinements):
        if deadline.should_stop():
            break
        tree, penalty = _best_shape(space, rewards, penalty)
        if len(tree) <= 1:
            break
        # Each node of the best tree gets a subgraph of its own, so that branches can test different features.
        nodes = list(reversed(tree))
        regions = [space.graph.box(node) for node in nodes[:-1]]
        shares = np.array([cells.counts[cells.inside(region)].sum() for region in regions])
        # The root has half of the budget. A quarter is shared by number of rows, and a quarter equally.
        shares = (shares / shares.sum() + 1 / len(regions)) / 4
        subgraphs = []
        for region, share in zip(regions, shares, strict=True):
            if deadline.should_stop():
                return space
            subgraphs.append(coarse_subgraph(problem, rewards, region, budget * share))
        place = {node: index for index, node in enumerate(nodes)}
        joins = {place[node]: (place[halves[0]], place[halves[1]]) for node, halves in tree.items() if halves}
        del space  # The old graph goes before the new one takes its memory.
        space = RuleSpace(problem, PolicyGraph(cells, [*subgraphs, root], joins), complete=False)
    return space


def _best_shape(space: RuleSpace, rewards: Floats, guess: float) -> tuple[dict[int, tuple[int, int] | None], float]:
    """The nodes of an optimal tree of about `max_rules` leaves, and its penalty. Neither refers to the graph."""
    programme = space.best_tree(space.value(rewards), space.problem.max_rules, guess)[1]
    return programme.best, programme.penalty

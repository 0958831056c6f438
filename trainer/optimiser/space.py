"""The rules that a search ranges over: all of them where they fit in memory, else those near a good tree."""

from dataclasses import dataclass

import numpy as np

from trainer.arrays import Bools, Floats, Ints
from trainer.cells import Rule, Table
from trainer.optimiser.coarsening import coarse_view, complete_view
from trainer.optimiser.deadline import Deadline
from trainer.optimiser.graph import PolicyGraph
from trainer.optimiser.problem import Problem
from trainer.optimiser.tree import Trees, best_tree

_MANY_CELLS = 100_000


@dataclass(frozen=True)
class Valuation:
    """Each box as a rule, under some rewards."""

    values: Floats
    """Less the costs that break ties; -inf for a box that cannot be a rule."""
    actions: Ints


class RuleSpace:
    def __init__(self, problem: Problem, graph: PolicyGraph, *, complete: bool) -> None:
        self.problem = problem
        self.graph = graph
        self.complete = complete
        """Whether every rule that the constraints allow is here."""
        self.allowed: Bools = problem.allowed(graph)
        conditions = np.zeros(len(graph), dtype=np.uint8)
        for axis in range(len(problem.cells.axes)):
            conditions += graph.tests(axis)
        self.costs = problem.tie_cost(conditions)

    def value(self, rewards: Floats) -> Valuation:
        values, actions = self.graph.best_actions(rewards, self.allowed)
        values -= self.costs
        return Valuation(values, actions)

    def best_tree(self, valuation: Valuation, max_rules: int, guess: float = 0.0) -> tuple[list[int], Trees]:
        """The boxes of the best tree within a budget of rules, if there is one, and all trees at its penalty."""
        usual = 0.3 * self.problem.cells.reward_range / max_rules**2
        return best_tree(self.graph, valuation.values, max_rules, min(max(guess or usual, usual / 1e3), usual * 1e3))

    def reaches_every_cell(self) -> bool:
        return bool(self.graph.hand_down(self.allowed.any(axis=0).astype(float), largest=True).all())

    def table(self, valuation: Valuation, boxes: list[int]) -> Table:
        return tuple(Rule(self.graph.box(box), int(valuation.actions[box])) for box in boxes)


def build_space(problem: Problem, rewards: Floats, budget: float, rounds: int, deadline: Deadline) -> RuleSpace:
    """A space of about `budget` bytes. If it cannot be complete, it is grown for `rounds` to suit `rewards`."""
    cells, view = problem.cells, complete_view(problem)
    if view.fits(budget, problem.actions):
        return RuleSpace(problem, PolicyGraph(cells, [view], {}), complete=True)
    # Prices level the very choices that a constraint decides, and would hide the cuts that those choices need.
    rewards = rewards + 0.1 * (cells.rewards - rewards)
    if len(cells) > _MANY_CELLS and (problem.rows or problem.links):
        # Meeting these constraints takes dozens of passes over the space, so it must be quick to build and to sum.
        budget, rounds = budget / 4, min(rounds, 1)
    root = coarse_view(problem, rewards, cells.everything, budget / 2)
    space = RuleSpace(problem, PolicyGraph(cells, [root], {}), complete=False)
    penalty = 0.0
    for _ in range(rounds):
        if deadline.passed:
            break
        tree, penalty = _best_shape(space, rewards, penalty)
        if len(tree) <= 1:
            break
        # Each node of the best tree gets a view of its own, so that branches can test different features.
        nodes = list(reversed(tree))
        regions = [space.graph.box(node) for node in nodes[:-1]]
        shares = np.array([cells.counts[cells.inside(region)].sum() for region in regions])
        shares = (shares / shares.sum() + 1 / len(regions)) / 4
        views = []
        for region, share in zip(regions, shares, strict=True):
            if deadline.passed:
                return space
            views.append(coarse_view(problem, rewards, region, budget * share))
        place = {node: index for index, node in enumerate(nodes)}
        joins = {place[node]: (place[halves[0]], place[halves[1]]) for node, halves in tree.items() if halves}
        del space  # The old graph goes before the new one takes its memory.
        space = RuleSpace(problem, PolicyGraph(cells, [*views, root], joins), complete=False)
    return space


def _best_shape(space: RuleSpace, rewards: Floats, guess: float) -> tuple[dict[int, tuple[int, int] | None], float]:
    """The nodes of a best tree of about the allowed size, and its penalty. Keeps no hold on the graph's memory."""
    trees = space.best_tree(space.value(rewards), space.problem.max_rules, guess)[1]
    return trees.best, trees.penalty

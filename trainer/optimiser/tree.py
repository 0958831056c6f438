"""The best tree of splits, by dynamic programming over every box of the policy graph."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trainer.arrays import Floats, Ints
from trainer.optimiser import kernels
from trainer.optimiser.graph import PolicyGraph

_MOST_ENTRIES = 1_000_000  # boxes x sizes in the table that fills a budget of rules


@dataclass(frozen=True)
class Trees:
    """All trees, when a box is worth `leaves[box]` as a rule and every rule costs `penalty`."""

    graph: PolicyGraph
    leaves: Floats
    penalty: float

    @cached_property
    def within(self) -> Floats:
        return kernels.best_within(self.leaves, self.penalty, self.graph.first, self.graph.splits)

    @cached_property
    def best(self) -> dict[int, tuple[int, int] | None]:
        """The best tree, parents first: each node's halves, or None for a rule. Empty if there is no tree."""
        tree: dict[int, tuple[int, int] | None] = {}
        waiting = [len(self.graph) - 1] if np.isfinite(self.within[-1]) else []
        while waiting:
            box = waiting.pop()
            tree[box] = None
            if self.leaves[box] - self.penalty < self.within[box]:
                splits = self.graph.splits[self.graph.first[box] : self.graph.first[box + 1]]
                left, right = splits[self.within[splits].sum(axis=1).argmax()].tolist()
                tree[box] = left, right
                waiting += [left, right]
        return tree

    @cached_property
    def rules(self) -> list[int]:
        return [box for box, halves in self.best.items() if halves is None]

    @property
    def value(self) -> float:
        """Of the best tree, before penalties."""
        return float(self.leaves[self.rules].sum())

    def near_best(self, tolerance: float, most: int, *, as_rules: bool) -> Ints:
        """Up to `most` boxes, the best first, that are nodes (or rules) of trees within `tolerance` of the best."""
        around = kernels.best_around(self.within, tolerance, self.graph.first, self.graph.splits)
        boxes = np.flatnonzero(around > -np.inf)
        own = self.leaves[boxes] - self.penalty if as_rules else self.within[boxes]
        loss = self.within[-1] - around[boxes] - own
        order = np.argsort(loss, kind="stable")[:most]
        return np.asarray(boxes[order[loss[order] <= tolerance]])


def best_tree(graph: PolicyGraph, leaves: Floats, max_rules: int, guess: float) -> tuple[list[int], Trees]:
    """The best tree of at most `max_rules` rules (empty if there is none), and the penalty that leads to it.

    `guess` is a penalty to try first.
    """
    many, few = _bracket(graph, leaves, max_rules, guess)
    if len(few.rules) > max_rules:
        return [], few
    if many is None or len(few.rules) == max_rules:
        return few.rules, few
    while len(few.rules) < max_rules:
        # The penalty at which the two trees tie either proves both optimal, or finds a tree between them.
        trees = Trees(graph, leaves, (many.value - few.value) / (len(many.rules) - len(few.rules)))
        if not len(few.rules) < len(trees.rules) < len(many.rules):
            return _fill(trees, max_rules, few), trees
        many, few = (trees, few) if len(trees.rules) > max_rules else (many, trees)
    return few.rules, few


def _bracket(graph: PolicyGraph, leaves: Floats, max_rules: int, penalty: float) -> tuple[Trees | None, Trees]:
    """Best trees on either side of the budget. There is none above it if the budget does not bind."""
    many = few = None
    for step in (2.0, 4.0, 16.0, 1e3, 1e6, 1e9):
        trees = Trees(graph, leaves, penalty)
        if len(trees.rules) > max_rules:
            many, penalty = trees, penalty * step
        else:
            few, penalty = trees, penalty / step
        if few and (many or len(few.rules) in (0, max_rules)):
            break
    return many, few or trees


def _fill(trees: Trees, max_rules: int, known: Trees) -> list[int]:
    """The best tree within the budget, which no penalty may reach. `known` is a tree that keeps to the budget."""
    graph = trees.graph
    # No node of a better tree can lose more than the known tree falls short of the penalised bound.
    shortfall = trees.within[-1] + trees.penalty * max_rules - known.value
    near = trees.near_best(shortfall, _MOST_ENTRIES // max_rules, as_rules=False)
    boxes = np.union1d(near, list(known.best))
    values, choices = kernels.best_by_size(boxes, trees.leaves, max_rules, graph.first, graph.splits)
    rules, waiting = [], [(len(boxes) - 1, int(values[-1].argmax()))]
    while waiting:
        row, size = waiting.pop()
        if size == 1:
            rules.append(int(boxes[row]))
        else:
            left, right, on_left = choices[row, size].tolist()
            waiting += [(left, on_left), (right, size - on_left)]
    return rules

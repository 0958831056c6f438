"""The rules generated so far, as columns of the master problem."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from trainer.arrays import Bools, Floats, Ints
from trainer.cells import Box, Rule, Table
from trainer.optimiser.constraints import Link
from trainer.optimiser.coverage import Coverage, cover
from trainer.optimiser.problem import Problem


class Sums:
    """What a box earns, and adds to each row, under each action. Remembers the boxes that it has seen."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.stacked = np.ascontiguousarray(np.hstack([problem.cells.rewards, *(row.amounts for row in problem.rows)]))
        self._known: dict[Box, Floats] = {}

    def of_box(self, box: Box) -> Floats:
        """(1 + rows) x actions. The rewards come first, less the costs that break ties."""
        if box not in self._known:
            cells = self.problem.cells
            sums = self.stacked.compress(cells.inside(box), axis=0).sum(axis=0).reshape(-1, self.problem.actions)
            sums[0] -= self.problem.tie_cost(np.array(len(cells.tested(box))))
            self._known[box] = sums
        return self._known[box]

    def of_table(self, table: Table) -> Floats:
        return np.asarray(np.sum([self.of_box(box)[:, action] for box, action in table], axis=0))


@dataclass(frozen=True)
class Clash:
    """Two linked cells, and actions for each that cannot go together: a row that allows at most one side."""

    cells: tuple[tuple[int, ...], tuple[int, ...]]  # as levels
    actions: tuple[Bools, Bools]
    columns: Ints


class Pool:
    def __init__(self, sums: Sums, rules: Iterable[Rule]) -> None:
        self.problem = sums.problem
        self.rules = list(dict.fromkeys(rules))
        self.sums = np.column_stack([sums.of_box(box)[:, action] for box, action in self.rules])
        """(1 + rows) x rules."""
        self.actions = np.array([rule.action for rule in self.rules])
        boxes = {box: index for index, box in enumerate(dict.fromkeys(rule.box for rule in self.rules))}
        self._box_of = np.array([boxes[rule.box] for rule in self.rules])
        self._passes = [np.zeros((len(boxes), axis.size), dtype=bool) for axis in self.problem.cells.axes]
        for box, index in boxes.items():
            for passes, levels in zip(self._passes, box, strict=True):
                passes[index, list(levels)] = True

    def coverage(self) -> Coverage:
        return cover(self.problem.cells.axes, self._passes, self._box_of)

    def clashes(self) -> Iterator[Clash]:
        """Enough rows to rule out every pair of pooled rules that breaks a link."""
        if self.problem.links:
            meets = [passes.astype(np.float32) @ passes.T.astype(np.float32) > 0 for passes in self._passes]
            for link in self.problem.links:
                others = [meet for axis, meet in enumerate(meets) if axis != link.axis]
                yield from self._clashes_on(link, np.logical_and.reduce([np.ones_like(meets[0]), *others]))

    def _clashes_on(self, link: Link, adjacent: Bools) -> Iterator[Clash]:
        passes = self._passes[link.axis][self._box_of]
        these, those = np.flatnonzero(passes[:, link.this]), np.flatnonzero(passes[:, link.that])
        open_pairs = adjacent[np.ix_(self._box_of[these], self._box_of[those])]
        open_pairs &= ~link.compatible[np.ix_(self.actions[these], self.actions[those])]
        # Rules that overlap cannot both be chosen anyway.
        open_pairs &= ~(passes[these].astype(np.float32) @ passes[those].T.astype(np.float32) > 0)
        for row in np.flatnonzero(open_pairs.any(axis=1)):
            while open_pairs[row].any():
                this, that = self.rules[these[row]], self.rules[those[open_pairs[row].argmax()]]
                shared = [min(mine & theirs, default=0) for mine, theirs in zip(this.box, that.box, strict=True)]
                holds = np.ones(len(adjacent), dtype=bool)
                for axis, level in enumerate(shared):
                    if axis != link.axis:
                        holds &= self._passes[axis][:, level]
                here = ~link.compatible[:, that.action]
                there = np.asarray(~link.compatible[here].any(axis=0))
                left = np.flatnonzero(holds[self._box_of[these]] & here[self.actions[these]])
                right = np.flatnonzero(holds[self._box_of[those]] & there[self.actions[those]])
                open_pairs[np.ix_(left, right)] = False
                before, after = shared[: link.axis], shared[link.axis + 1 :]
                cells = (*before, link.this, *after), (*before, link.that, *after)
                yield Clash(cells, (here, there), np.concatenate([these[left], those[right]]))

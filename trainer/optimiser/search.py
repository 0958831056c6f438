"""The search for the best table: price the constraints, grow trees, pool their rules, generate columns, choose."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from trainer.cells import Rule, Table
from trainer.optimiser.constraints import Constraint
from trainer.optimiser.deadline import Deadline
from trainer.optimiser.duals import Duals, ascend
from trainer.optimiser.generation import close_gap, generate_columns
from trainer.optimiser.problem import Problem
from trainer.optimiser.record import Record
from trainer.optimiser.relaxation import Priced, Pricer
from trainer.optimiser.space import RuleSpace, Valuation, build_space
from trainer.optimiser.tree import Trees
from trainer.optimiser.trimming import trim

MEMORY = 6e8  # bytes for the policy graph
GAP = 0.001  # close enough, unless the problem is small
_SMALL = 100_000  # boxes x actions
_TREES_A_ROUND = 10
_ROUNDS = 4
_ROUNDS_WITHOUT_A_TABLE = 8


@dataclass(frozen=True)
class _Attempt:
    """The best tree at some prices."""

    priced: Priced
    valuation: Valuation
    trees: Trees
    table: Table
    boxes: list[int]


class Search:
    def __init__(self, problem: Problem, deadline: Deadline, *, any_table: bool = False) -> None:
        """With `any_table`, the search ends at the first table that obeys the constraints."""
        self.record = Record(problem, deadline)
        self._pricer = Pricer(problem)
        self._unpriced = self._pricer.priced()
        self.priced = self._unpriced
        """The rewards at the prices that the search ended with."""
        self.charged_links: set[Constraint] = set()
        self._problem, self._deadline, self._any_table = problem, deadline, any_table

    def run(self) -> Record:
        self.priced = self._pricer.settle(self._deadline.share(0.2))
        self.record.bound = min(self._unpriced.bound, self.priced.bound)
        if not self.record.impossible:
            growth = 0.25 if self._problem.rows or self._problem.links else 0.7
            self._search(build_space(self._problem, self.priced.rewards, MEMORY, 3, self._deadline.share(growth)))
        return self.record

    def _search(self, space: RuleSpace) -> None:
        record = self.record
        if space.complete and not space.reaches_every_cell():
            record.bound = -math.inf
            return
        record.tolerance = 0.0 if _is_small(space) else GAP
        # Prices distort the rewards, so first see whether the best tree obeys the constraints without any.
        unpriced = self._attempt(space, self._unpriced, 0.0)
        if record.table:
            self._improve_on(space, unpriced)
        else:
            self._search_at_prices(space, unpriced)
        if record.duals and not self._finished:
            self._finish_exactly(space, record.duals)
        if record.duals and self.priced.row_prices.any():
            self.priced = record.duals.priced

    @property
    def _finished(self) -> bool:
        return (self._any_table and bool(self.record.table)) or self.record.finished

    def _attempt(self, space: RuleSpace, priced: Priced, penalty: float, *, exact: bool = True) -> _Attempt:
        """The best tree within the budget of rules; or, several times faster, the best at the given penalty."""
        valuation = space.value(priced.rewards)
        trees = Trees(space.graph, valuation.values, penalty)
        if exact or len(trees.rules) > 2 * self._problem.max_rules:
            boxes, trees = space.best_tree(valuation, self._problem.max_rules, penalty)
        else:
            boxes = trees.rules
        table = space.table(valuation, boxes)
        self.record.consider(table)
        return _Attempt(priced, valuation, trees, table, boxes)

    def _improve_on(self, space: RuleSpace, unpriced: _Attempt) -> None:
        """The best tree obeys the constraints as it is, so they need no prices."""
        self.priced = unpriced.priced
        if not self._finished:
            self._prove(space, unpriced)
        if not self._finished:
            self.record.choose_from(self._near_best(space, unpriced, 1000), nodes=50)

    def _search_at_prices(self, space: RuleSpace, attempt: _Attempt) -> None:
        """Trees at shifting prices fall on either side of the constraints; the master mixes their rules to fit."""
        record, pricer, steps, gap = self.record, self._pricer, 0, math.inf
        for action in np.flatnonzero(space.allowed[:, -1]).tolist():
            record.consider((Rule(self._problem.cells.everything, action),))
        if not attempt.table:
            self._prove(space, replace(attempt, priced=self.priced))
            return
        free, rules = attempt.table, list(attempt.table)
        for rounds in range(_ROUNDS_WITHOUT_A_TABLE):
            for_trees = self._deadline.share(0.6)
            for tree in range(_TREES_A_ROUND):
                penalty = attempt.trees.penalty * len(attempt.table) / self._problem.max_rules
                attempt = self._attempt(space, pricer.priced(), penalty, exact=tree in (0, _TREES_A_ROUND - 1))
                rules += _with_neighbours(space, attempt)
                if self._finished or for_trees.passed:
                    break
                steps += 1
                pace = 0.005 / (1 + steps / (5 if rounds < _ROUNDS else 20))
                pricer.react(attempt.priced, self._problem.cells.actions(attempt.table), pace)
            self.priced, self.charged_links = attempt.priced, pricer.charged_links()
            self._prove(space, attempt)
            if record.impossible or (self._any_table and record.table):
                return
            record.choose_from([*rules, *self._near_best(space, attempt, 50 * rounds)], nodes=30)
            if self._problem.rows and not self._finished:
                for table in dict.fromkeys(filter(None, (record.table, attempt.table, free if rounds == 0 else ()))):
                    trim(record, table)
            stalled, gap = gap - (record.bound - record.value) < record.close_enough, record.bound - record.value
            if self._finished or (record.table and (stalled or rounds + 1 >= _ROUNDS)):
                return
            rules = []

    def _near_best(self, space: RuleSpace, attempt: _Attempt, most: int) -> Table:
        most = min(most, int(3e7 / len(self._problem.cells)))  # Summing a rule takes a pass over the cells.
        boxes = attempt.trees.near_best(0.002 * self._problem.cells.reward_range, most, as_rules=True)
        return space.table(attempt.valuation, boxes.tolist())

    def _prove(self, space: RuleSpace, attempt: _Attempt) -> None:
        self.record.bound = min(self.record.bound, attempt.priced.bound)
        if space.complete and not self._deadline.passed:
            rule_price = min(attempt.trees.penalty, 2 * self._problem.cells.reward_range)
            self.record.prove(ascend(space, attempt.priced, rule_price, 40, self._deadline.share(0.6)))

    def _finish_exactly(self, space: RuleSpace, duals: Duals) -> None:
        record, cells = self.record, self._problem.cells
        pool = generate_columns(space, record, duals) if len(cells) == cells.grid_size else []
        if not self._finished:
            columns, nodes = (5000, 2000) if _is_small(space) else (500, 10)
            close_gap(space, record, record.duals or duals, pool, columns, nodes)


def _is_small(space: RuleSpace) -> bool:
    return space.allowed.size <= _SMALL


def _with_neighbours(space: RuleSpace, attempt: _Attempt) -> Iterator[Rule]:
    """The tree's rules, each also with the next allowed action on either side."""
    for index, (box, action) in zip(attempt.boxes, attempt.table, strict=True):
        allowed = np.flatnonzero(space.allowed[:, index]).tolist()
        place = allowed.index(action)
        yield from (Rule(box, other) for other in allowed[max(0, place - 1) : place + 2])

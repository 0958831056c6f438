"""Pruning: merges neighbouring rules whose separation adds little to the objective."""

from collections.abc import Callable, Iterator
from itertools import combinations

from coat_trainer.core.cells import CellRule, Table
from coat_trainer.optimiser.checker import faults
from coat_trainer.optimiser.column_generation.column_pool import RuleSums
from coat_trainer.optimiser.deadline import Deadline


def prune(sums: RuleSums, table: Table, max_loss: float, deadline: Deadline) -> Table:
    """Repeatedly merge the pair of rules that loses least, while the table is feasible and loses at most `max_loss`."""
    # A check is slow and seldom fails, so the first attempt checks only its result.
    shortest = _merge(sums, table, max_loss, deadline, lambda _: True)
    if shortest == table or not any(faults(sums.problem, shortest)):
        return shortest
    return _merge(sums, table, max_loss, deadline, lambda shorter: not any(faults(sums.problem, shorter)))


def _merge(sums: RuleSums, table: Table, max_loss: float, deadline: Deadline, accept: Callable[[Table], bool]) -> Table:
    rejected: set[CellRule] = set()
    while True:
        for loss, merged, parts in sorted(_merges(sums, table, max_loss), key=lambda merge: merge[0]):
            if deadline.should_stop():
                return table
            shorter = (merged, *(rule for rule in table if rule not in parts))
            if merged not in rejected and accept(shorter):
                table, max_loss = shorter, max_loss - max(loss, 0.0)
                break
            rejected.add(merged)
        else:
            return table


def _merges(
    sums: RuleSums, table: Table, max_loss: float
) -> Iterator[tuple[float, CellRule, tuple[CellRule, CellRule]]]:
    """Each merge of two rules that loses at most `max_loss`, as (loss, merged rule, the two rules)."""
    for one, other in combinations(table, 2):
        if sum(map(frozenset.__ne__, one.box, other.box)) == 1:
            first, second = sums.of_box(one.box)[0], sums.of_box(other.box)[0]
            losses = (first[one.action] - first) + (second[other.action] - second)
            box = tuple(map(frozenset.union, one.box, other.box))
            if not sums.problem.may_test(sums.problem.cells.tested(box)):
                continue
            for action in sorted({one.action, other.action, int(losses.argmin())}):
                if losses[action] <= max_loss:
                    yield float(losses[action]), CellRule(box, action), (one, other)

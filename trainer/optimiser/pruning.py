"""Joining neighbouring rules that are not worth keeping apart."""

from collections.abc import Iterator
from itertools import combinations

from trainer.cells import Rule, Table
from trainer.optimiser.check import faults
from trainer.optimiser.deadline import Deadline
from trainer.optimiser.pool import Sums


def prune(sums: Sums, table: Table, spare: float, deadline: Deadline) -> Table:
    """Joins the cheapest pair of rules again and again, while every constraint holds and at most `spare` is lost."""
    refused: set[Rule] = set()
    while True:
        for loss, joined, parts in sorted(_joins(sums, table, spare), key=lambda join: join[0]):
            if deadline.passed:
                return table
            shorter = (joined, *(rule for rule in table if rule not in parts))
            if joined not in refused and not any(faults(sums.problem, shorter)):
                table, spare = shorter, spare - max(loss, 0.0)
                break
            refused.add(joined)
        else:
            return table


def _joins(sums: Sums, table: Table, spare: float) -> Iterator[tuple[float, Rule, tuple[Rule, Rule]]]:
    """Each affordable way to make one rule of two: what it loses, the rule, and the two."""
    for one, other in combinations(table, 2):
        if sum(map(frozenset.__ne__, one.box, other.box)) == 1:
            mine, theirs = sums.of_box(one.box)[0], sums.of_box(other.box)[0]
            losses = (mine[one.action] - mine) + (theirs[other.action] - theirs)
            box = tuple(map(frozenset.union, one.box, other.box))
            for action in sorted({one.action, other.action, int(losses.argmin())}):
                if losses[action] <= spare:
                    yield float(losses[action]), Rule(box, action), (one, other)

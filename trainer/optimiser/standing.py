"""How a finished table stands against each constraint."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from policy_store.evidence import ConstraintEvidence
from trainer.cells import Table, earned
from trainer.optimiser.check import Finding, check, faults, linked_actions
from trainer.optimiser.constraints import Constraint, Limit, MinCount, Relation
from trainer.optimiser.deadline import Deadline
from trainer.optimiser.problem import Problem
from trainer.optimiser.search import Search
from trainer.optimiser.sketch import sketch_by


def standings(search: Search, table: Table, deadline: Deadline) -> Iterator[ConstraintEvidence]:
    problem = search.record.problem
    standing = _Standing(problem, search, table, deadline)
    rules, conditions, *findings = check(problem, table)
    yield _evidence(rules, binds=rules.tight)
    yield _evidence(conditions, binds=standing.max_conditions_binds())
    yield from map(standing.against, problem.constraints, findings)


@dataclass(frozen=True)
class _Standing:
    problem: Problem
    search: Search
    table: Table
    deadline: Deadline

    def against(self, constraint: Constraint, finding: Finding) -> ConstraintEvidence:
        match constraint:
            case Limit(per_rule=False):
                price = self._shadow_price(constraint)
                return _evidence(finding, binds=finding.tight or price > 0, shadow_price=price)
            case MinCount(count=count):
                return _evidence(finding, binds=count > 0 and self._beaten_under(self.problem.without(constraint)))
            case Relation():
                pressed = constraint in self.search.charged_links or constraint in self._broken_when_free
                return _evidence(finding, binds=pressed and self._one_step_from_breaking(constraint))
        return _evidence(finding, binds=constraint in self._broken_when_free)

    def max_conditions_binds(self) -> bool:
        longest = min(len(self.problem.cells.axes), self.problem.max_rules - 1)
        looser = replace(self.problem, max_conditions=longest)
        return self.problem.max_conditions < longest and self._beaten_under(looser)

    def _beaten_under(self, looser: Problem) -> bool:
        """Whether a quick search finds a better table that the looser problem allows and the real one does not."""
        if self.deadline.passed:
            return False
        cells = self.problem.cells
        # The search's prices stand in for the constraints across rules, which would be slow to price again.
        local = tuple(each for each in looser.constraints if not (any(each.rows()) or any(each.links())))
        priced = replace(looser, cells=replace(cells, rewards=self.search.priced.rewards), constraints=local)
        rival = sketch_by(priced, self.deadline)
        if not rival or any(faults(looser, rival)) or not any(faults(self.problem, rival)):
            return False
        tables = rival, self.search.record.table, self.table
        better, best, kept = (earned(cells.rewards, cells.actions(table)) for table in tables)
        # A gain smaller than what was given up for fewer rules would not have been taken either.
        return better - best > max(best - kept, 1e-9 * cells.reward_range)

    @cached_property
    def _broken_when_free(self) -> set[Constraint]:
        """The constraints that a good tree breaks if it is made without any."""
        problem = self.problem
        _, _, *findings = check(problem, sketch_by(replace(problem, constraints=()), self.deadline))
        return {each for each, finding in zip(problem.constraints, findings, strict=True) if not finding.holds}

    def _one_step_from_breaking(self, relation: Relation) -> bool:
        compatible, last = relation.compatible, self.problem.actions - 1
        return any(
            not (compatible[max(this - 1, 0), that] and compatible[this, min(that + 1, last)])
            for this, that in linked_actions(relation, self.table)
        )

    def _shadow_price(self, limit: Limit) -> float:
        prices = zip(self.problem.rows, self.search.priced.row_prices, strict=True)
        ends = [price for row, price in prices if row.constraint is limit]
        price = float(abs(sum(ends[:1]) - sum(ends[1:])))  # Prices on both ends of a band cancel.
        reach = np.ptp(limit.amounts, axis=1).sum() / limit.weights.sum()
        return price if price * reach > 1e-4 * self.problem.cells.reward_range else 0.0


def _evidence(finding: Finding, *, binds: bool, shadow_price: float | None = None) -> ConstraintEvidence:
    low, high = (float(end) if math.isfinite(end) else None for end in (finding.low, finding.high))
    return ConstraintEvidence(
        name=finding.name, value=float(finding.value), low=low, high=high, binds=bool(binds), shadow_price=shadow_price
    )

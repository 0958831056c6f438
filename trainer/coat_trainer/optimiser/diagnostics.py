"""Explanations of a result: the status of each constraint in a table, and which conflict when there is no table.

A status is a constraint's value, whether it binds, its shadow price and its cost. The cost is what the objective would
gain were it alone removed. Where two hold the table back in the same way, removing one gains little, so costs do not
add up.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from coat_store.errors import CoatError
from coat_store.policy.evidence import ConstraintEvidence
from coat_trainer.core.cells import Table, total_under_actions
from coat_trainer.core.errors import InfeasibleError, OutOfTimeError
from coat_trainer.optimiser.checker import Finding, check, faults, linked_actions
from coat_trainer.optimiser.constraints import ActionRelation, Constraint, ExclusiveAxes, MinCount, RatioLimit
from coat_trainer.optimiser.deadline import Deadline
from coat_trainer.optimiser.heuristic import HeuristicSolution
from coat_trainer.optimiser.parameters import SearchParameters
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.search import Search

_MIN_GAIN = 1e-9  # times the reward range; a smaller gain is rounding
_MIN_DUAL_EFFECT = 1e-4  # times the reward range; a dual that shifts the rewards by less is the search's noise
_MANY_RULES = 500  # stands for no limit on the number of rules; more would slow the search


def constraint_statuses(search: Search, table: Table, deadline: Deadline) -> Iterator[ConstraintEvidence]:
    """The status of `max_rules`, of `max_conditions`, and then of each constraint in order."""
    problem = search.state.problem
    tests = _BindingTests(problem, search, table, deadline)
    rules, conditions, *findings = check(problem, table)
    status = _evidence(rules, binds=rules.tight)
    yield (
        status.model_copy(update={"cost": tests.most_from_more_rules(), "cost_is_bound": True})
        if status.binds
        else status
    )
    gain = tests.gain_from_longer_rules()
    yield _evidence(conditions, binds=gain is not None, cost=gain)
    for constraint, finding in zip(problem.constraints, findings, strict=True):
        status = tests.status(constraint, finding)
        yield status.model_copy(update={"cost": tests.cost(constraint)}) if status.binds and not status.cost else status


@dataclass(frozen=True)
class _BindingTests:
    """Decides which constraints bind, from the search's duals and from heuristic solutions of looser problems."""

    problem: ProblemData
    search: Search
    table: Table
    deadline: Deadline

    def status(self, constraint: Constraint, finding: Finding) -> ConstraintEvidence:
        """The status of one constraint, given the checker's finding on it."""
        match constraint:
            case RatioLimit(per_rule=False):
                dual = self._shadow_price(constraint)
                return _evidence(finding, binds=finding.tight or dual > 0, shadow_price=dual)
            case MinCount(count=count):
                gain = self._gain_under(self.problem.without(constraint)) if count > 0 else None
                return _evidence(finding, binds=gain is not None, cost=gain)
            case ActionRelation():
                active = constraint in self.search.active_links or constraint in self._violated_if_unconstrained
                return _evidence(finding, binds=active and self._one_step_from_breaking(constraint))
        return _evidence(finding, binds=constraint in self._violated_if_unconstrained)

    def cost(self, constraint: Constraint) -> float | None:
        """An estimate of what removing a constraint would gain, or None if time is up or a quick search finds no table.

        It is the difference between heuristic solutions with and without it, at the search's multipliers. They share a
        rule space where they can, so that what its coarseness loses cancels.
        """
        if self.deadline.should_stop() or not self._heuristic.boxes:
            return None
        graph = None if isinstance(constraint, ExclusiveAxes) else self._heuristic.space.graph
        lagrangian = self.search.relaxation.without(constraint).evaluate()
        looser = HeuristicSolution.of(self.problem.without(constraint), self.deadline, lagrangian, graph)
        gain = looser.value - self._heuristic.value
        return max(gain, 0.0) if math.isfinite(gain) and not self.deadline.should_stop() else None

    def most_from_more_rules(self) -> float:
        """An upper bound on what more rules would gain: the Lagrangian bound, in which every cell has its own rule."""
        cells = self.problem.cells
        return max(self.search.cell_bound - total_under_actions(cells.rewards, cells.actions(self.table)), 0.0)

    def gain_from_longer_rules(self) -> float | None:
        """What a heuristic solution with longer rules gains, or None if it is no better."""
        longest = min(len(self.problem.cells.axes), self.problem.max_rules - 1)
        looser = replace(self.problem, max_conditions=longest)
        return self._gain_under(looser) if self.problem.max_conditions < longest else None

    @cached_property
    def _heuristic(self) -> HeuristicSolution:
        return HeuristicSolution.of(self.problem, self.deadline, self.search.relaxation.evaluate())

    def _gain_under(self, looser: ProblemData) -> float | None:
        """The gain of a better table that only the looser problem allows, or None if a quick search finds none."""
        if self.deadline.should_stop():
            return None
        cells = self.problem.cells
        # The search's multipliers stand in for the constraints across rules, which would be slow to relax again.
        local = tuple(each for each in looser.constraints if not (any(each.rows()) or any(each.links())))
        relaxed = replace(looser, cells=replace(cells, rewards=self.search.lagrangian.rewards), constraints=local)
        candidate = HeuristicSolution.of(relaxed, self.deadline).table
        if not candidate:
            return None
        tables = candidate, self.search.state.table, self.table
        better, best, kept = (total_under_actions(cells.rewards, cells.actions(table)) for table in tables)
        # A gain smaller than what was given up for fewer rules would not have been taken either.
        is_worthwhile = better - best > max(best - kept, _MIN_GAIN * cells.reward_range)
        if is_worthwhile and not any(faults(looser, candidate)) and any(faults(self.problem, candidate)):
            return better - best
        return None

    @cached_property
    def _violated_if_unconstrained(self) -> set[Constraint]:
        """The constraints that a heuristic solution of the unconstrained problem violates."""
        problem = self.problem
        _, _, *findings = check(problem, HeuristicSolution.of(replace(problem, constraints=()), self.deadline).table)
        return {each for each, finding in zip(problem.constraints, findings, strict=True) if not finding.holds}

    def _one_step_from_breaking(self, relation: ActionRelation) -> bool:
        """Whether moving one linked rule to its next action would violate the relation."""
        compatible, last = relation.compatible, self.problem.actions - 1
        return any(
            not (compatible[max(this - 1, 0), that] and compatible[this, min(that + 1, last)])
            for this, that in linked_actions(relation, self.table)
        )

    def _shadow_price(self, limit: RatioLimit) -> float:
        """The dual of a limit: the objective gained for each unit of loosening, or 0 if negligible."""
        duals = zip(self.problem.rows, self.search.lagrangian.row_duals, strict=True)
        ends = [dual for row, dual in duals if row.constraint is limit]
        dual = float(abs(sum(ends[:1]) - sum(ends[1:])))  # Duals on both ends of a band cancel.
        span = np.ptp(limit.amounts, axis=1).sum() / limit.weights.sum()
        return dual if dual * span > _MIN_DUAL_EFFECT * self.problem.cells.reward_range else 0.0


def _evidence(
    finding: Finding, *, binds: bool, shadow_price: float | None = None, cost: float | None = None
) -> ConstraintEvidence:
    low, high = (float(end) if math.isfinite(end) else None for end in (finding.low, finding.high))
    return ConstraintEvidence(
        name=finding.name,
        value=float(finding.value),
        low=low,
        high=high,
        binds=bool(binds),
        shadow_price=shadow_price,
        cost=cost,
    )


def explain_failure(problem: ProblemData, search: Search, deadline: Deadline) -> CoatError:
    """The error for a search that ended without a table: proven infeasible, out of time, or neither."""
    if search.state.infeasible:
        names = infeasible_subset(problem, deadline, search.parameters)
        verdict = "cannot be met" if len(names) == 1 else "cannot all be met"
        return InfeasibleError(f"No rule table is possible: {_listed(names)} {verdict}. Loosen or remove one.")
    if deadline.timed_out:
        return OutOfTimeError(
            "Time ran out before a rule table that obeys the constraints was found; one may exist. Raise time_limit."
        )
    binding = {row.constraint for row, dual in zip(problem.rows, search.lagrangian.row_duals, strict=True) if dual > 0}
    suspects = [each for each in problem.constraints if each in binding | search.active_links] or problem.constraints
    return InfeasibleError(
        "No rule table was found, though none is proven impossible. "
        f"The hardest to meet were {_listed([*(each.name for each in suspects), 'max_rules'])}. Loosen one."
    )


def infeasible_subset(problem: ProblemData, deadline: Deadline, parameters: SearchParameters) -> list[str]:
    """The names of requirements that are proven infeasible together, found by a deletion filter.

    Each requirement is dropped in turn, and stays out if infeasibility is still proven (Chinneck and Dravnieks, 1991).
    The subset is irreducible if every such search is conclusive.
    """
    cells = problem.cells
    loosest: dict[str, Any] = {
        "group_categories": True,
        "max_conditions": len(cells.axes),
        "max_rules": min(cells.grid_size, _MANY_RULES),
    }
    loosenings: list[tuple[str, Callable[[ProblemData], ProblemData]]] = [
        *((constraint.name, partial(ProblemData.without, constraint=constraint)) for constraint in problem.constraints),
        *((name, partial(replace, **{name: most})) for name, most in loosest.items() if getattr(problem, name) < most),
    ]
    needed = []
    for name, loosen in loosenings:
        looser = loosen(problem)
        if not deadline.should_stop() and Search(looser, deadline, parameters, any_table=True).run().infeasible:
            problem = looser
        else:
            needed.append(name)
    return needed


def _listed(names: list[str]) -> str:
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)

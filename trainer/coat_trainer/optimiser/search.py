"""The search for the best table: Lagrangian relaxation, optimal trees, the master problem and column generation."""

import math
from dataclasses import dataclass, replace

import numpy as np

from coat_trainer.core.arrays import Ints
from coat_trainer.core.cells import CellRule, Table
from coat_trainer.optimiser.column_generation.algorithm import close_gap, generate_columns
from coat_trainer.optimiser.column_generation.duals import Duals, dual_ascent
from coat_trainer.optimiser.constraints import Constraint
from coat_trainer.optimiser.corridors import improve_within_corridors
from coat_trainer.optimiser.deadline import Deadline
from coat_trainer.optimiser.edge_moves import move_edges
from coat_trainer.optimiser.heuristic import HeuristicSolution
from coat_trainer.optimiser.lagrangian import Lagrangian, LagrangianRelaxation
from coat_trainer.optimiser.parameters import SearchParameters
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.rule_space.space import BoxValues, RuleSpace, build_space
from coat_trainer.optimiser.rule_space.tree_programme import TreeProgramme
from coat_trainer.optimiser.search_state import SearchState
from coat_trainer.optimiser.ties import Ties

_MAX_RULE_DUAL = 2  # times the reward range: no rule can gain that much, so a higher dual only loosens the bound


@dataclass(frozen=True)
class _TreeSolution:
    """The best tree under one Lagrangian, with the values and the dynamic programme that it came from."""

    lagrangian: Lagrangian
    box_values: BoxValues
    programme: TreeProgramme
    table: Table
    rules: Table
    """The table's, each also with the next allowed action on either side."""
    value: float
    """The relaxed objective, with `max_rules` relaxed too, at the programme's penalty."""


class _Trees:
    """The rules of a series of trees, and the one of lowest relaxed value. The others are too large to keep."""

    def __init__(self, first: _TreeSolution) -> None:
        self.best, self.rules = first, list(first.rules)

    def add(self, solution: _TreeSolution) -> None:
        self.best = min(self.best, solution, key=lambda each: each.value)
        self.rules += solution.rules


class Search:
    """One run of the optimiser on one problem.

    Differences in value under `noise` mean nothing, so a large problem stops that much sooner. With `any_table`, the
    search ends at the first feasible table.
    """

    def __init__(
        self,
        problem: ProblemData,
        deadline: Deadline,
        parameters: SearchParameters,
        *,
        noise: float = 0.0,
        any_table: bool = False,
    ) -> None:
        self.state = SearchState(problem, deadline)
        self.parameters = parameters
        self.relaxation = LagrangianRelaxation(problem, parameters.relaxation)
        self._unrelaxed = self.relaxation.evaluate()
        self.lagrangian = self._unrelaxed
        """The Lagrangian at the multipliers that the search ended with."""
        self.active_links: set[Constraint] = set()
        self.cell_bound = self._unrelaxed.bound
        """The lowest Lagrangian bound found without ties. It holds for any number of rules."""
        self._redrawn: Table = ()
        self._problem, self._deadline, self._noise, self._any_table = problem, deadline, noise, any_table

    def run(self) -> SearchState:
        """Search, and return the final state. Its table is empty if none was found."""
        problem, parameters = self._problem, self.parameters
        self.lagrangian = self.relaxation.minimise(self._deadline.share(parameters.relaxation_time))
        self.state.bound = self.cell_bound = min(self.cell_bound, self.lagrangian.bound)
        if not self.state.infeasible:
            share = parameters.constrained_graph_time if problem.rows or problem.links else parameters.graph_time
            deadline = self._deadline.share(share)
            self._search(
                build_space(problem, self.lagrangian.rewards, parameters.memory, parameters.refinements, deadline)
            )
        return self.state

    def _search(self, space: RuleSpace) -> None:
        """Find tables and bounds within a rule space: trees first, then the steps that close the gap."""
        state = self.state
        if space.complete and not space.reaches_every_cell():
            state.bound = -math.inf
            return
        if not self._is_small(space):
            state.relative_gap, state.tolerance = self.parameters.gap, self._noise
            if space.complete and self._noise > self.parameters.noisy * abs(state.bound):
                self._bound_heuristic(space)
                if self._should_stop() and state.table:
                    return
        # Multipliers distort the rewards, so first see whether the best tree is feasible without any.
        unrelaxed = self._solve_tree(space, self._unrelaxed, 0.0)
        if unrelaxed.table and state.is_feasible(unrelaxed.table):
            self.lagrangian = unrelaxed.lagrangian
            self._tighten_bound(space, unrelaxed)
        else:
            self._contract_ties(space)
            self._lagrangian_search(space, unrelaxed)
        if state.duals and not self._should_stop():
            self._close_gap(space, state.duals)
        if state.duals and self.lagrangian.row_duals.any():
            self.lagrangian = state.duals.lagrangian

    def _bound_heuristic(self, space: RuleSpace) -> None:
        """Offer the best tree of a small rule space, and bound it in the whole. Noisy rewards often need no more."""
        heuristic = HeuristicSolution.of(self._problem, self._deadline, self.lagrangian)
        self.state.offer(heuristic.table)
        if self.state.table and not self._should_stop():
            self._ascend(space, self.lagrangian, heuristic.programme.penalty, self.parameters.ascent_steps[0])

    def _contract_ties(self, space: RuleSpace) -> None:
        """Relax the problem again if it has cells that no rule can part, since they join the links into new chains."""
        if self._problem.links and space.complete and not self._should_stop() and (ties := Ties.of(space)).exist:
            self.relaxation = LagrangianRelaxation(self._problem, self.parameters.relaxation, ties)
            self.lagrangian = self.relaxation.minimise(self._deadline.share(self.parameters.relaxation_time))
            self.state.bound = min(self.state.bound, self.lagrangian.bound)

    def _should_stop(self) -> bool:
        return (self._any_table and bool(self.state.table)) or self.state.should_stop()

    def _solve_tree(
        self, space: RuleSpace, lagrangian: Lagrangian, penalty: float, *, exact: bool = True
    ) -> _TreeSolution:
        """Solve the tree dynamic programme under a Lagrangian, and offer its table to the incumbent.

        If `exact`, the tree is the best within `max_rules`. Otherwise it is the best at the given penalty per rule,
        which is several times faster.
        """
        box_values = space.value(lagrangian.rewards)
        programme = TreeProgramme(space.graph, box_values.values, penalty)
        if exact or len(programme.rules) > self.parameters.max_oversize * self._problem.max_rules:
            boxes, programme = space.best_tree(box_values, self._problem.max_rules, penalty)
        else:
            boxes = programme.rules
        table = space.table(box_values, boxes)
        self.state.offer(table)
        value = lagrangian.constant + programme.within[-1] + programme.penalty * self._problem.max_rules
        return _TreeSolution(
            lagrangian, box_values, programme, table, tuple(space.with_neighbours(table, boxes)), value
        )

    def _lagrangian_search(self, space: RuleSpace, solution: _TreeSolution) -> None:
        """The Lagrangian heuristic: solve the tree under ever better multipliers, and repair its violations."""
        for action in np.flatnonzero(space.allowed[:, -1]).tolist():
            self.state.offer((CellRule(self._problem.cells.everything, action),))
        if not solution.table:
            self._tighten_bound(space, replace(solution, lagrangian=self.lagrangian))
            return
        unrelaxed, solution = solution, self._solve_tree(space, self.lagrangian, solution.programme.penalty)
        self._repair(space, _Trees(solution), unrelaxed.table)
        if self._problem.rows and not self._should_stop():
            solution = self._cutting_plane_search(space, solution)
        if self._problem.links and self._is_far():
            solution = self._message_passing_search(space, solution)
        self._redraw(space, solution)
        if self._is_far():
            self._subgradient_search(space, solution, unrelaxed.table)

    def _is_far(self) -> bool:
        """Whether the gap is wide enough to be worth a slow step."""
        state = self.state
        near = state.bound - state.value <= self.parameters.subgradient_gaps * state.absolute_gap
        return not (near or self._should_stop())

    def _message_passing_search(self, space: RuleSpace, solution: _TreeSolution) -> _TreeSolution:
        """Take the links' multipliers from message passing, which proves more where the rewards are not concave."""
        self.relaxation.start_message_passing()
        lagrangian = self.relaxation.minimise(self._deadline.share(self.parameters.relaxation_time))
        solution = self._solve_tree(space, lagrangian, solution.programme.penalty)
        self._repair(space, _Trees(solution))
        return solution

    def _redraw(self, space: RuleSpace, solution: _TreeSolution) -> None:
        """Improve a new incumbent under links by local search, if every cell is listed."""
        state, cells = self.state, self._problem.cells
        is_new = state.table != self._redrawn
        if self._problem.links and len(cells) == cells.grid_size and is_new and not self._should_stop():
            row_duals, penalty = solution.lagrangian.row_duals, solution.programme.penalty
            improve_within_corridors(space, state, row_duals, penalty, self.parameters)
            self._redrawn = state.table

    def _cutting_plane_search(self, space: RuleSpace, solution: _TreeSolution) -> _TreeSolution:
        """Suit the rows' multipliers to trees, which cannot meet a limit as cheaply as single cells can."""
        found = _Trees(solution)

        def best_actions(lagrangian: Lagrangian) -> Ints | None:
            if self._should_stop():
                return None
            found.add(tree := self._solve_tree(space, lagrangian, found.best.programme.penalty))
            return self._problem.cells.actions(tree.table)

        deadline = self._deadline.share(self.parameters.step_time)
        self.relaxation.cutting_planes(best_actions, self.parameters.relaxation.over_trees, deadline)
        self._repair(space, found)
        return found.best

    def _subgradient_search(self, space: RuleSpace, solution: _TreeSolution, start: Table) -> None:
        """Rounds of subgradient steps on every multiplier, for where the rewards are far from concave."""
        state, relaxation, parameters = self.state, self.relaxation, self.parameters
        steps, gap = 0, math.inf
        for round_number in range(parameters.rounds_without_incumbent):
            round_deadline, found = self._deadline.share(parameters.step_time), _Trees(solution)
            for tree in range(parameters.trees_per_round):
                steps += 1
                decrease = parameters.target_decrease(steps, round_number)
                relaxation.subgradient_step(solution.lagrangian, self._problem.cells.actions(solution.table), decrease)
                penalty = solution.programme.penalty * len(solution.table) / self._problem.max_rules
                lagrangian = relaxation.evaluate()
                solution = self._solve_tree(space, lagrangian, penalty, exact=tree == parameters.trees_per_round - 1)
                found.add(solution)
                if self._should_stop() or round_deadline.should_stop():
                    break
            self._repair(space, found, () if round_number else start, parameters.round_mip.columns * round_number)
            self._redraw(space, found.best)
            previous_gap, gap = gap, state.bound - state.value
            stalled = previous_gap - gap < state.absolute_gap
            if self._should_stop() or (state.table and (stalled or round_number + 1 >= parameters.rounds)):
                return

    def _repair(self, space: RuleSpace, found: _Trees, start: Table = (), near_best: int = 0) -> None:
        """Make a feasible table of some trees, and lower the bound by the best of their multipliers.

        The trees fall on either side of the constraints. The master problem combines their rules, and edge moves then
        use up the rows' slack, in the results and in `start`.
        """
        state, best = self.state, found.best
        self.lagrangian, self.active_links = best.lagrangian, self.relaxation.active_links()
        self._tighten_bound(space, best)
        if state.infeasible or (state.table and self._should_stop()):
            return
        rules = [*start, *found.rules, *self._near_best(space, best, near_best)]
        state.solve_master(rules, self.parameters.round_mip.nodes)
        if self._problem.rows:
            for table in dict.fromkeys(filter(None, (state.table, best.table, start))):
                if not self._should_stop():
                    move_edges(state, table)

    def _near_best(self, space: RuleSpace, solution: _TreeSolution, count: int) -> Table:
        """Up to `count` rules of trees that are nearly as good as the best."""
        if not count:
            return ()
        count = min(count, int(self.parameters.max_cell_visits / len(self._problem.cells)))
        tolerance = self.parameters.near_optimal_loss * self._problem.cells.reward_range
        boxes = solution.programme.near_best(tolerance, count, as_rules=True)
        return space.table(solution.box_values, boxes.tolist())

    def _tighten_bound(self, space: RuleSpace, solution: _TreeSolution) -> None:
        """Lower the bound by the Lagrangian bound and, if the rule space is complete, by dual ascent."""
        state = self.state
        state.bound = min(state.bound, solution.lagrangian.bound)
        if not self.relaxation.ties.exist:
            self.cell_bound = min(self.cell_bound, solution.lagrangian.bound)
        for steps in self.parameters.ascent_steps:
            # No duals for these multipliers can bound the value of their own tree any lower.
            worthwhile = state.duals is None or state.bound - solution.value > state.absolute_gap / 2
            if space.complete and worthwhile and not state.should_stop():
                self._ascend(space, solution.lagrangian, solution.programme.penalty, steps)

    def _ascend(self, space: RuleSpace, lagrangian: Lagrangian, penalty: float, steps: int) -> None:
        """Lower the bound by dual ascent, with a tree's penalty as the dual of the number of rules."""
        rule_dual = min(penalty, _MAX_RULE_DUAL * self._problem.cells.reward_range)
        deadline = self._deadline.share(self.parameters.step_time)
        self.state.update_bound(dual_ascent(space, lagrangian, rule_dual, steps, deadline))

    def _close_gap(self, space: RuleSpace, duals: Duals) -> None:
        """Close the gap by column generation, if every cell is listed, and then by reduced-cost fixing."""
        state, cells = self.state, self._problem.cells
        pool = generate_columns(space, state, duals, self.parameters) if len(cells) == cells.grid_size else []
        if not self._should_stop():
            budget = self.parameters.small_final_mip if self._is_small(space) else self.parameters.final_mip
            close_gap(space, state, state.duals or duals, pool, budget)

    def _is_small(self, space: RuleSpace) -> bool:
        return space.allowed.size <= self.parameters.small_problem

"""Local search under links: the best tree among rules that cannot break a link, whichever others they are put with.

A table that obeys the links leaves room between the actions of each linked pair of cells. Put a *fence* in that room:
the lower cell must stay at or under it, and the higher one must stay compatible with it. A rule that holds both cells
is exempt. The fences leave each box a *corridor* of actions. Every table of rules within their corridors obeys the
links, and the first table is one of them. So the tree dynamic programme can redraw all of its boxes at once.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.core.cells import CellRule, Table
from coat_trainer.optimiser.constraints import Link
from coat_trainer.optimiser.edge_moves import move_edges
from coat_trainer.optimiser.lagrangian import Lagrangian, LagrangianRelaxation
from coat_trainer.optimiser.parameters import SearchParameters
from coat_trainer.optimiser.rule_space.graph import PolicyGraph
from coat_trainer.optimiser.rule_space.space import RuleSpace
from coat_trainer.optimiser.search_state import SearchState


def improve_within_corridors(
    space: RuleSpace, state: SearchState, row_duals: Floats, penalty: float, parameters: SearchParameters
) -> None:
    """Improve the incumbent by moves upwards and downwards in turn, until they gain little.

    A move finds trees within the incumbent's corridors, on either side of the rows' limits. The master problem then
    combines their rules. It may also shift them by an action, past the fences, which lets linked rules move together.
    `row_duals` and `penalty` are first guesses. Every cell of the grid must be listed.
    """
    problem = space.problem
    unlinked = replace(problem, constraints=tuple(each for each in problem.constraints if not any(each.links())))
    relaxation = LagrangianRelaxation(unlinked, parameters.relaxation, row_duals=row_duals)
    rules: list[CellRule] = []

    def best_actions(corridors: RuleSpace, lagrangian: Lagrangian) -> Ints | None:
        nonlocal penalty
        if state.should_stop():
            return None
        box_values = corridors.value(lagrangian.rewards)
        boxes, programme = corridors.best_tree(box_values, problem.max_rules, penalty)
        table, penalty = corridors.table(box_values, boxes), programme.penalty
        state.offer(table)
        rules.extend(space.with_neighbours(table, boxes))
        return problem.cells.actions(table) if table and problem.rows else None

    values = [state.value]
    for move in range(parameters.corridor_moves):
        corridors, rules = within_corridors(space, state.table, upwards=move % 2 == 1), []
        relaxation.cutting_planes(partial(best_actions, corridors), parameters.relaxation.in_corridors, state.deadline)
        if not state.should_stop():
            state.solve_master(rules, parameters.round_mip.nodes)
            if problem.rows:
                move_edges(state, state.table)
        values.append(state.value)
        if state.should_stop() or (move and values[-1] - values[-3] < parameters.corridor_gain * state.absolute_gap):
            return


def within_corridors(space: RuleSpace, table: Table, *, upwards: bool) -> RuleSpace:
    """The rule space narrowed to the corridors around a feasible table. Every cell of the grid must be listed.

    With `upwards`, each pair's room goes to its lower cell, which may rise. Otherwise the higher one may fall.
    """
    problem, graph = space.problem, space.graph
    actions, last = problem.cells.actions(table), problem.actions - 1
    floors, drops = np.zeros((2, len(graph)), dtype=np.int16)  # A box's highest action is the last less its drop.
    for link in problem.links:
        # The grid's cells are in order, so these two lists pair up.
        these, those = (problem.cells.levels[:, link.axis] == level for level in (link.this, link.that))
        lowest_this, highest_that = (~link.compatible).sum(axis=0), link.compatible.sum(axis=1) - 1
        floor = actions[these] if upwards else lowest_this[actions[those]]
        fence = highest_that[floor]
        np.maximum(floors, _strictest(graph, link, these, lowest_this[fence], link.that), out=floors)
        np.maximum(drops, _strictest(graph, link, those, last - fence, link.this), out=drops)
    each = np.arange(problem.actions, dtype=np.int16)[:, None]
    return space.narrowed((each >= floors) & (each <= last - drops))


def _strictest(graph: PolicyGraph, link: Link, cells: Bools, limits: Ints, partner: int) -> Ints:
    """For each box, the largest of its cells' limits, or 0 if it holds their partners' level too."""
    by_cell = np.zeros(len(cells), dtype=np.int16)
    by_cell[cells] = limits
    return np.asarray(graph.largest(by_cell) * graph.where(link.axis, frozenset({partner}).isdisjoint))

"""The jobs behind a network's limits: a market's problem, its best table at given multipliers, and a table's tally."""

import pickle
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from coat_store.policy.policy import Policy
from coat_trainer.constraints.context import LoggedBookings
from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.core.cells import total_under_actions
from coat_trainer.network.allocation import Option
from coat_trainer.network.limits import Tally, unmodelled_sales
from coat_trainer.offers.live_table import LiveTable
from coat_trainer.training.jobs import Job, page_products, read_products, training_inputs

_TINY = 1e-300
_NOISE = 0.002  # times the reward range. A search for an option may stop that far from the best.


class Curves(NamedTuple):
    """What a logged booking is expected to do in each cell (cells x markups)."""

    grid: Floats
    conversion: Floats
    earnings: Floats


class Survey(NamedTuple):
    """A market's problem without its network's limits."""

    problem: bytes
    """Pickled, so that the caller never loads the solver. Its rewards are per booking."""
    amounts: Floats
    """What each cell adds to each limit's metric at each markup, as limits x cells x markups."""
    bookings: float
    curves: Curves


@dataclass(frozen=True)
class Question:
    """Asks a surveyed market for its best table at some multipliers."""

    market: str
    survey: Survey
    multipliers: Floats
    time_limit: float


@dataclass(frozen=True)
class Measurement:
    """Asks what a market's log would come to under a policy, a flat markup or, for None, its logged markups."""

    job: Job
    prices: Policy | float | None
    curves: Curves | None


def run_survey(job: Job, threads: int) -> Survey:
    """Estimate the market's demand just as its training does."""
    from coat_trainer.demand.cross_fitting import fold_threads
    from coat_trainer.training.market import estimate
    from coat_trainer.training.pages.page import estimate_beside

    assert job.quota is not None
    others = tuple(replace(each, is_given=True, live=each.proposed or each.live, quota=None) for each in job.others)
    products = page_products(read_products(replace(job, others=others)))
    log, config, _, inputs, _ = products[0]
    with fold_threads(threads) as executor:
        if job.is_page:
            on_sale = [*job.on_sale, *filter(None, (each.proposed for each in job.others))]
            market, model, rewards = estimate_beside(products, on_sale, executor)
        else:
            market, model = estimate(log, config, inputs, executor)
            rewards = model.final(executor)
    problem, counted = market.problem(model, rewards), market.counted_bookings(rewards.sales)
    counts = np.maximum(log.aggregation().sum(np.ones(len(log))), _TINY)[:, None]
    curves = Curves(market.grid, market.conversion(rewards.sales), problem.cells.rewards * counts.sum() / counts)
    return Survey(pickle.dumps(problem), job.quota.amounts(counted), counted.cells.counts.sum(), curves)


def run_question(question: Question, threads: int) -> Option:
    """The heuristic's table, or the optimiser's if that breaks a constraint or may fall short of a market's limit."""
    from coat_trainer.optimiser.checker import faults
    from coat_trainer.optimiser.heuristic import HeuristicSolution
    from coat_trainer.optimiser.solve import solve

    survey = question.survey
    problem, use = pickle.loads(survey.problem), np.concatenate([survey.amounts, -survey.amounts])
    earnings = problem.cells.rewards * survey.bookings
    with threadpool_limits(1):
        net = (earnings - np.tensordot(question.multipliers, use, 1)) / survey.bookings
        priced = replace(problem, cells=replace(problem.cells, rewards=net))
        table = () if priced.rows else HeuristicSolution.of(priced).table
    if not table or any(faults(priced, table)):
        table = solve(priced, question.time_limit, noise=_NOISE * priced.cells.reward_range).table
    actions = problem.cells.actions(table)
    return Option(total_under_actions(earnings, actions), np.array([total_under_actions(u, actions) for u in use]))


def run_measurement(measurement: Measurement, threads: int) -> tuple[Tally, float]:
    """The tally and the expected earnings. A policy is matched to each offer as the service would, by no solver."""
    job, prices, curves = measurement.job, measurement.prices, measurement.curves
    assert job.quota is not None
    [(_, log, _)] = read_products(replace(job, others=()))
    offers, aggregation = job.quota.counted(log), log.aggregation()
    if offers is not log:
        aggregation = aggregation.over(offers.levels)
    table = LiveTable.of(prices, offers, offers.markup[:1]) if isinstance(prices, Policy) else None
    quoted = table.markups if table else np.full(len(offers), prices) if isinstance(prices, float) else offers.markup

    def expected_sales() -> Floats:
        if quoted is offers.markup:
            sales = offers.accepted * 1.0
        elif curves:
            logs = np.log(np.maximum(curves.conversion, _TINY))
            sales = np.exp(_along(curves.grid, logs, aggregation.cell, quoted).clip(max=0))
        else:
            network = training_inputs(job).network
            sales = unmodelled_sales(offers, quoted, network.demand if network else None)
        return aggregation.sum(sales)[:, None]

    earned = 0.0
    if curves:  # No markup beyond the grid is credited with more than the best on it.
        best = curves.earnings.max(axis=1)[aggregation.cell]
        earned = aggregation.sum(_along(curves.grid, curves.earnings, aggregation.cell, quoted).clip(max=best)).sum()
    return Tally.of(job.quota.limits, LoggedBookings(offers, aggregation, quoted[None], expected_sales)), earned


def _along(grid: Floats, values: Floats, cell: Ints, markups: Floats) -> Floats:
    """Each offer's value at its markup, on the straight line through its cell's two nearest grid markups."""
    if len(grid) == 1:
        return np.asarray(values[cell, 0])
    left = np.clip(np.searchsorted(grid, markups) - 1, 0, len(grid) - 2)
    part = (markups - grid[left]) / np.diff(grid)[left]
    return np.asarray((1 - part) * values[cell, left] + part * values[cell, left + 1])

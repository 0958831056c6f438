"""The length of a step from the live markups, on demand that is known exactly."""

import numpy as np
import pytest

from coat_trainer.demand.extrapolation_penalty import CONFINED, STEP
from coat_trainer.demand.rewards import RewardModel
from coat_trainer.demand.switching import switching_cost
from tests.trainer.demand.planted import RIGHT_MODEL, draw, fit, make_offers, make_settings, true_probability

GRID = np.arange(20.0, 121)
REVENUE = GRID * true_probability(np.array([[0], [1]]), GRID)
BEST = GRID[REVENUE.argmax(axis=1)]


def model_of(rows, rates):
    log = draw(rows, markups=[30, 45, 60, 75, 90])
    aggregation = make_offers(log).aggregation()
    demand = fit(log, grid=GRID, model=RIGHT_MODEL)
    return RewardModel(demand, aggregation, np.full(2, 0.5), make_settings().demand, rates)


def step(model, live, revenue=REVENUE):
    actions = np.searchsorted(GRID, live)[model.aggregation.cell]
    return GRID[(revenue - switching_cost(model, revenue, actions)).argmax(axis=1)]


def gain(markups, live):
    earned, before = (each @ true_probability(np.array([0, 1]), each) for each in (markups, live))
    return earned - before


@pytest.fixture(scope="module")
def short_log():
    return model_of(2_000, STEP)


@pytest.mark.parametrize("live_share", [0.8, 1.2])
def test_a_step_that_is_hard_to_prove_stops_short_and_keeps_most_of_its_gain(short_log, live_share):
    live = np.rint(BEST * live_share)
    markups = step(short_log, live)
    way = (markups - live) / (BEST - live)
    assert ((way > 0.4) & (way < 0.9)).all()
    assert gain(markups, live) > 0.75 * gain(BEST, live)
    assert step(model_of(2_000, CONFINED), live) == pytest.approx(BEST)


def test_a_step_with_a_large_gain_goes_all_the_way(short_log):
    assert step(short_log, np.array([90.0, 120.0])) == pytest.approx(BEST)


def test_a_longer_log_takes_a_longer_step(short_log):
    live = np.rint(BEST * 1.2)
    assert gain(step(model_of(100_000, STEP), live), live) > gain(step(short_log, live), live)


def test_the_best_markups_stay(short_log):
    assert step(short_log, BEST) == pytest.approx(BEST)


def test_a_market_that_earns_nothing_has_no_cost(short_log):
    assert not switching_cost(short_log, 0 * REVENUE, np.zeros(2_000, dtype=int)).any()

import numpy as np
import pytest

from coat_trainer.demand.training_data import TrainingData
from coat_trainer.evaluation import diagnostics
from tests.trainer.demand.planted import GRID, RIGHT_MODEL, draw, fit, make_offers, make_settings, performance_of

ROWS = 2_000


def about(log):
    demand, actions = fit(log, model=RIGHT_MODEL), np.ones(ROWS, dtype=int)
    return list(diagnostics.log_warnings(demand, performance_of(demand, actions, actions)))


def leaks(log, column):
    offers = make_offers(log | {"extra": column}, make_settings(demand={"context": ["extra"]}))
    return list(diagnostics.leakage_warnings(TrainingData.of(offers, 52)))


@pytest.mark.parametrize(
    ("paid", "is_leak"),
    [
        pytest.param(lambda markup, draw: markup / 1.2, True, id="net of tax"),
        pytest.param(lambda markup, draw: markup * 100, True, id="in cents"),
        pytest.param(lambda markup, draw: markup - 3 * (draw < 0.4), True, id="one channel's commission"),
        pytest.param(lambda markup, draw: markup * (0.8 + 0.1 * draw), True, id="a tax that varies"),
        pytest.param(lambda markup, draw: markup - 3 * (draw < 0.02), False, id="a little goodwill"),
    ],
)
def test_amounts_that_come_only_with_sales_give_away_the_outcome(paid, is_leak):
    log, noise = draw(2000, markups=[40, 50, 60, 70]), np.random.default_rng(0).random(2000)
    log["markup"] = np.where(log["accepted"], paid(log["markup"], noise), log["markup"]).round(2)
    assert bool(leaks(log, noise)) == is_leak


@pytest.mark.parametrize("decimals", [0, 1, 2])
def test_markups_that_seldom_repeat_do_not(decimals):
    log, noise = draw(2000), np.random.default_rng(0).random(2000)
    log["markup"] = (log["markup"] + 10 * noise).round(decimals)
    assert not leaks(log, noise)


def test_a_clean_but_confounded_log_draws_no_warning():
    assert about(draw(ROWS, lean=0.6)) == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"markups": [59, 60, 61]}, "Prices barely vary"),
        ({"markups": [20, 30, 40]}, "Poor overlap: 100%"),
        ({"markups": [-60, 60], "probability": lambda keen, markup: 0.3}, "too near to nothing"),
    ],
)
def test_each_flaw_of_a_log_draws_its_own_warning(options, words):
    (warning,) = about(draw(ROWS, **options))
    assert words in warning


def test_only_a_crowded_edge_of_the_grid_draws_a_warning():
    (warning,) = diagnostics.grid_warnings(GRID, np.repeat([0, 1, 2], [5, 55, 40]))
    assert "40% of bookings get the grid's highest markup, 80" in warning


@pytest.mark.parametrize("conversion", [0.3, 0.02])
@pytest.mark.parametrize(
    ("if_sold", "if_not"),
    [
        (np.arange(1.0, ROWS + 1), 0),
        (-np.arange(1.0, ROWS + 1), 0),
        (np.arange(1.0, ROWS + 1), np.nan),
        ("front", "back"),
    ],
)
def test_a_column_recorded_after_the_sale_is_named(if_sold, if_not, conversion):
    log = draw(ROWS, probability=lambda keen, markup: conversion)
    (warning,) = leaks(log, np.where(log["accepted"], if_sold, if_not))
    assert warning.startswith('"extra" gives away the outcome')


def test_neither_a_strong_feature_nor_an_identifier_is_a_leak():
    assert leaks(draw(ROWS), [f"id {row}" for row in range(ROWS)]) == []

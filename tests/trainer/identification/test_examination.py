import numpy as np
import pytest

from coat_trainer.decision.findings import Findings, LogFindings
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.decision.verdict import decide
from coat_trainer.demand.training_data import TrainingData
from coat_trainer.identification.examination import outcome_explained, unasked_amounts
from tests.trainer.demand.planted import draw, make_offers, make_settings

ROWS = 2_000


def leaks(log, column):
    offers = make_offers(log | {"extra": column}, make_settings(demand={"context": ["extra"]}))
    data = TrainingData.of(offers, 52)
    found = LogFindings(outcome_explained=outcome_explained(data), unasked=unasked_amounts(data))
    return decide(Findings("A", "upgrade", None, log=found), DecisionParameters()).warnings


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
    assert leaks(draw(ROWS), [f"id {row}" for row in range(ROWS)]) == ()

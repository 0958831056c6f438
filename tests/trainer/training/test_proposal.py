from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from scipy.special import expit

from coat_store.policy.evidence import Provenance
from coat_store.policy.policy import Policy, Rule
from coat_trainer.training.market import TrainingInputs, train_market
from tests.trainer.demand.planted import draw, make_offers, make_settings

ORIGIN = Provenance(software="test")
SETTINGS = make_settings(prices={"grid": list(range(20, 170, 10))})


def train(willingness, tried, rows, *, experiment):
    """On a randomised log of the markups `tried`, of which the middle one is live."""
    log = draw(rows, probability=lambda _, markup: 0.6 * expit(4 - 4 * markup / willingness), markups=tried)
    markup = Decimal(int(np.median(tried)))
    rules = (Rule(markup=markup),)
    live = Policy(product="upgrade", market="A", currency="USD", rules=rules, default_markup=markup, provenance=ORIGIN)
    offers = make_offers(log | {"propensity": log["offer_probability"]}, SETTINGS)
    offers = replace(offers, from_experiment=experiment)
    return train_market(offers, SETTINGS, ORIGIN, 1, TrainingInputs(live=live)).policy


@pytest.mark.parametrize(("willingness", "tried", "edge"), [(150, [40, 50, 60], 60), (50, [80, 100, 120], 80)])
def test_a_best_markup_beyond_those_tried_gives_the_step_towards_it_that_is_proven(willingness, tried, edge):
    policy = train(willingness, tried, 6_000, experiment=True)
    assert {rule.markup for rule in policy.rules} == {edge}
    assert policy.evidence.recommendation == "promote"


def test_where_no_step_is_proven_a_market_that_experiments_gets_a_table_to_learn_from():
    bold, usual = (train(150, [45, 50, 55], 3_000, experiment=each) for each in (True, False))
    assert bold.evidence.recommendation == "keep"
    assert min(rule.markup for rule in bold.rules) > 60 >= max(rule.markup for rule in usual.rules)


def test_a_markup_that_an_experiment_tried_only_lately_is_proven_for_the_whole_log():
    def week(number, tried):
        log = draw(2_500, seed=number, probability=lambda _, markup: 0.6 * expit(4 - markup / 15), markups=tried)
        return log | {"propensity": log["offer_probability"], "day": 7 * number + np.arange(2_500) % 7}

    weeks = [week(0, [90, 100, 110]), week(1, [90, 100, 110]), week(2, [90, 100, 110]), week(3, [40, 50, 60, 100])]
    log = {name: np.concatenate([each[name] for each in weeks]) for name in weeks[0]}
    rules = (Rule(markup=100),)
    live = Policy(product="upgrade", market="A", currency="USD", rules=rules, default_markup=100, provenance=ORIGIN)
    offers = replace(make_offers(log, SETTINGS), from_experiment=True)
    policy = train_market(offers, SETTINGS, ORIGIN, 1, TrainingInputs(live=live)).policy
    assert {rule.markup for rule in policy.rules} <= {40, 50, 60}
    assert policy.evidence.recommendation == "promote"

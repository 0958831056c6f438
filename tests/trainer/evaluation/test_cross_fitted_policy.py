import numpy as np
import pytest

from coat_store.policy.evidence import Provenance
from coat_trainer.demand.training_data import Folds
from coat_trainer.evaluation.cross_fitted_policy import FoldPolicy, held_out_actions, optimism
from coat_trainer.training.market import TrainingInputs, train_market
from tests.trainer.demand.planted import KEEN, draw, make_offers, make_settings, true_probability

ROWS = 2_000
GRID = np.arange(30, 101, 5)
FEATURES = KEEN | {"noise": {"type": "number"}}


def policy(*rewards):
    rewards = np.array(rewards, dtype=float)
    return FoldPolicy(rewards, rewards.argmax(axis=1), int(rewards.sum(axis=0).argmax()))


def test_what_every_fold_sees_is_not_optimism():
    assert optimism([policy([1, 2], [5, 3]), policy([1, 3], [4, 3])]) == 0


def test_what_only_a_tables_own_fold_sees_is_optimism():
    assert optimism([policy([1000, 1001]), policy([1001, 1000])]) == pytest.approx(0.5)


def test_each_offer_is_priced_by_the_policy_that_left_it_out():
    folds = Folds(group=np.arange(4), fold=np.array([0, 0, 1, 1]), order=np.arange(4))
    actions, flat = held_out_actions([policy([1, 2], [5, 3]), policy([2, 1], [3, 5])], folds, np.array([0, 1, 0, 1]))
    assert (actions.tolist(), flat.tolist()) == ([1, 0, 0, 1], [0, 0, 1, 1])


def same_for_all(keen, markup):
    return true_probability(0.5, markup)


def train(probability, live=None, rows=ROWS, extra=None, **tables):
    log = draw(rows, probability=probability, markups=GRID) | {"noise": np.random.default_rng(1).random(rows)}
    settings = make_settings(features=FEATURES, prices={"grid": GRID.tolist()}, **tables)
    offers = make_offers(log | (extra(log) if extra else {}), settings)
    return train_market(offers, settings, Provenance(software="tests"), 1, TrainingInputs(live=live)).policy


@pytest.fixture(scope="module")
def segmented():
    return train(true_probability, rules={"max_rules": 8})


def test_bookings_that_do_not_differ_get_one_rule_near_the_best_markup():
    policy = train(same_for_all)
    (rule,) = policy.rules
    revenue = GRID * same_for_all(0, GRID)
    assert revenue[GRID.tolist().index(rule.markup)] > 0.97 * revenue.max()
    assert policy.evidence.priced_alike
    assert policy.evidence.sizes[-1].modelled > 0  # The model alone would have split them.


def test_a_constraint_still_gets_the_rules_that_it_needs():
    policy = train(same_for_all, allowed=[{"max": 35, "where": {"keen": {"at_least": 1}}}])
    low, high = sorted(rule.markup for rule in policy.rules)
    assert (low, policy.evidence.priced_alike) == (35, True)
    assert high >= 50


def test_a_difference_in_cost_alone_is_priced():
    policy = train(same_for_all, extra=lambda log: {"cost": 15 * log["keen"]})
    assert len(policy.rules) > 1
    assert not policy.evidence.priced_alike


def test_a_live_table_is_not_flattened_for_want_of_evidence(segmented):
    assert not train(same_for_all, live=segmented, rows=400).evidence.priced_alike


def test_the_second_rule_buys_the_planted_gain_and_the_rest_nothing(segmented):
    revenue = GRID * true_probability(np.array([[0], [1]]), GRID)
    planted = revenue.max(axis=1).sum() / revenue.sum(axis=0).max() - 1
    sizes = {size.rules: size for size in segmented.evidence.sizes}
    assert list(sizes) == [1, 2, 5, 8]
    assert sizes[1].held_out.estimate == 0
    assert sizes[2].held_out.low < planted < sizes[2].held_out.high
    assert sizes[2].modelled == pytest.approx(planted, abs=0.03)
    assert sizes[8].modelled - sizes[2].modelled < 0.01
    assert not segmented.evidence.priced_alike

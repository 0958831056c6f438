from decimal import Decimal

import numpy as np
import pytest

from coat_store.policy.evidence import Provenance
from coat_store.policy.policy import Policy
from coat_trainer.training.market import TrainingInputs, train_market
from tests.trainer.demand.planted import draw, make_offers, make_settings, true_probability

GRID = [20, 40, 70, 100, 130]
OLD = draw(6_000, markups=GRID) | {"day": 20_000 + np.arange(6_000) // 100}


def train(log, live=None, prices=(), **rules):
    settings = make_settings(prices={"grid": GRID, **dict(prices)}, rules=rules)
    return train_market(
        make_offers(log, settings), settings, Provenance(software="test"), 1, TrainingInputs(live=live)
    ).policy


def with_live_weeks(usual, keen, *, season=1.0):
    """The old log, then fifteen days in which like bookings all get one markup."""
    random = np.random.default_rng(1)
    is_keen = random.integers(2, size=1_500)
    markup = np.where(is_keen, float(keen), usual)
    later = {
        "keen": is_keen,
        "markup": markup,
        "accepted": random.random(1_500) < season * true_probability(is_keen, markup),
        "day": 20_060 + np.arange(1_500) // 100,
    }
    return {name: np.concatenate([OLD[name], values]) for name, values in later.items()}


def with_markups(best, usual, keen):
    markups = {40: Decimal(usual), 70: Decimal(keen)}
    rules = tuple(rule.model_copy(update={"markup": markups[rule.markup]}) for rule in best.rules)
    return best.model_copy(update={"rules": rules})


@pytest.fixture(scope="module")
def best():
    policy = train(OLD)
    assert sorted(rule.markup for rule in policy.rules) == [40, 70]
    return policy


def test_a_table_that_beats_the_log_but_not_the_live_table_is_not_recommended(best):
    evidence = train(with_live_weeks(40, 70), best, max_rules=1).evidence
    assert evidence.uplift.low > 0 > evidence.live.uplift.estimate
    assert evidence.recommendation == "keep"
    assert evidence.warnings[0].startswith("The live table does not obey the config (max_rules is broken)")


def test_the_live_table_is_the_one_to_beat_even_if_it_priced_none_of_the_log(best):
    assert train(OLD, best, max_rules=1).evidence.recommendation == "keep"


def test_a_poor_live_table_is_left_at_once_and_the_interval_holds_the_true_gain(best):
    policy = train(OLD, with_markups(best, 100, 100))
    keen = OLD["keen"]
    new, old = (np.mean(each * true_probability(keen, each)) for each in (np.where(keen, 70.0, 40), 100.0))
    assert [rule.evidence.old_markup for rule in policy.rules] == [100, 100]
    assert sorted(rule.markup for rule in policy.rules) == [40, 70]
    assert (policy.evidence.recommendation, policy.evidence.live.changed) == ("promote", 1)
    assert policy.evidence.live.uplift.low < new / old - 1 < policy.evidence.live.uplift.high


def test_a_good_live_table_keeps_its_rules_their_order_and_markups_off_the_grid(best):
    document = with_markups(best, 41, 69).model_dump()
    live = Policy.model_validate(document | {"rules": document["rules"][::-1]})
    policy = train(OLD, live)
    assert [(rule.when, rule.markup) for rule in policy.rules] == [(rule.when, rule.markup) for rule in live.rules]
    assert (policy.evidence.recommendation, policy.evidence.live.changed) == ("keep", 0)


def test_only_the_rule_that_is_wrong_changes(best):
    policy = train(OLD, with_markups(best, 41, 130))
    assert sorted(rule.markup for rule in policy.rules) == [41, 70]
    assert policy.evidence.live.changed == pytest.approx(OLD["keen"].mean(), abs=0.01)


def test_a_log_that_is_all_at_the_live_table_changes_nothing(best):
    log = {name: values[len(OLD["keen"]) :] for name, values in with_live_weeks(100, 130).items()}
    evidence = train(log, with_markups(best, 100, 130)).evidence
    assert (evidence.recommendation, evidence.live.changed) == ("keep", 0)


def test_a_live_table_above_the_ceiling_need_not_be_beaten(best):
    evidence = train(OLD, with_markups(best, 40, 140), prices={"ceiling": 130}).evidence
    assert (evidence.live, evidence.recommendation) == (None, "promote")
    assert evidence.warnings[0].startswith("The live table is outside the floor or ceiling")


def test_a_table_that_cannot_be_compared_with_the_live_one_is_not_recommended(best):
    live = Policy.model_validate_json(best.model_dump_json().replace('"keen"', '"unread"'))
    evidence = train(OLD, live).evidence
    assert evidence.uplift.low > 0
    assert evidence.recommendation == "keep"
    assert evidence.warnings[0].startswith("The live table tests a column that the config does not read")


@pytest.mark.parametrize("season", [0.6, 1.3])
def test_a_jump_in_demand_on_the_day_it_went_live_does_not_unseat_the_best_table(best, season):
    policy = train(with_live_weeks(40, 70, season=season), best)
    assert policy.evidence.recommendation == "keep" or sorted(rule.markup for rule in policy.rules) == [40, 70]

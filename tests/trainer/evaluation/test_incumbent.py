import numpy as np
import pytest

from policy_store.evidence import Provenance
from tests.trainer.demand.planted import draw, make_offers, make_settings, true_chance
from trainer.market import Aids, train_market

GRID = [20, 40, 70, 100, 130]
OLD = draw(6_000, markups=GRID) | {"day": 20_000 + np.arange(6_000) // 100}


def train(log, live=None, **rules):
    settings = make_settings(prices={"grid": GRID}, rules=rules, demand={"time_budget": 0})
    return train_market(make_offers(log, settings), settings, Provenance(software="test"), 1, Aids(live=live))


def with_live_weeks(usual, keen, *, season=1.0):
    """The old log, then fifteen days in which like bookings all get one markup."""
    random = np.random.default_rng(1)
    is_keen = random.integers(2, size=1_500)
    markup = np.where(is_keen, float(keen), usual)
    later = {
        "keen": is_keen,
        "markup": markup,
        "accepted": random.random(1_500) < season * true_chance(is_keen, markup),
        "day": 20_060 + np.arange(1_500) // 100,
    }
    return {name: np.concatenate([OLD[name], values]) for name, values in later.items()}


@pytest.fixture(scope="module")
def best():
    policy = train(OLD)
    assert sorted(rule.markup for rule in policy.rules) == [40, 70]
    return policy


def test_a_table_that_beats_the_log_but_not_the_live_table_is_not_recommended(best):
    evidence = train(with_live_weeks(40, 70), best, max_rules=1).evidence
    assert evidence.uplift.low > 0
    assert evidence.recommendation == "keep"
    assert evidence.warnings[0].startswith("The live table earns no less")


def test_a_table_that_beats_the_live_one_is_recommended():
    flat = train(OLD, max_rules=1)
    markup = float(flat.rules[0].markup)
    assert train(with_live_weeks(markup, markup), flat).evidence.recommendation == "promote"


def test_a_table_that_the_log_never_shows_in_force_need_not_be_beaten(best):
    assert train(OLD, best, max_rules=1).evidence.recommendation == "promote"


@pytest.mark.parametrize("season", [0.6, 1.3])
def test_a_jump_in_demand_on_the_day_it_went_live_does_not_unseat_the_best_table(best, season):
    policy = train(with_live_weeks(40, 70, season=season), best)
    assert policy.evidence.recommendation == "keep" or sorted(rule.markup for rule in policy.rules) == [40, 70]

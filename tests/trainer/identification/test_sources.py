from dataclasses import replace

import numpy as np
import pytest

from coat_trainer.identification.sources import Deciding, choose_sources
from tests.trainer.demand.planted import GRID, confounded, draw, make_offers, mixed, true_probability


def sources_of(log, network=None):
    return choose_sources(make_offers(log), GRID, 52, network)


def test_a_few_randomised_offers_are_pooled_with_an_honest_log():
    sources = sources_of(mixed(draw(6000, seed=1), draw(400)))
    assert (len(sources.offers), sources.warnings) == (6400, ())


def test_enough_randomised_offers_decide_and_an_honest_log_lends_a_prior():
    sources = sources_of(mixed(draw(6000, seed=1), draw(3000)))
    assert (len(sources.offers), len(sources.history), sources.warnings) == (3000, 6000, ())


def test_observed_offers_that_disagree_are_left_out_and_reported():
    sources = sources_of(mixed(confounded(6000), draw(600)))
    assert (len(sources.offers), sources.history) == (600, None)
    assert "look less sensitive to price" in sources.warnings[0]


def test_another_season_and_another_part_of_the_curve_are_no_disagreement():
    quiet = draw(
        6000, seed=1, probability=lambda keen, markup: 0.6 * true_probability(keen, markup), markups=[40, 50, 60]
    )
    assert sources_of(mixed(quiet, draw(3000, markups=[40, 50, 60, 80, 100]))).warnings == ()


def test_a_history_at_fixed_prices_only_lends_a_prior_to_a_small_experiment():
    sources = sources_of(mixed(draw(6000, seed=1, lean=1.0), draw(400)))
    assert (len(sources.offers), len(sources.history)) == (400, 6000)


def test_a_group_with_offers_of_both_kinds_is_kept_out_of_the_prior():
    log = mixed(draw(6000, seed=1), draw(3000)) | {"group": (np.arange(9000) % 8000).astype(str)}
    assert len(sources_of(log).history) == 5000


@pytest.mark.parametrize(
    ("randomised", "network", "deciding"),
    [(400, Deciding(randomised=True), 400), (400, Deciding(randomised=False), 6400), (50, Deciding(True), 6050)],
)
def test_a_thin_market_follows_its_network_if_that_leaves_it_enough_offers(randomised, network, deciding):
    assert len(sources_of(mixed(draw(6000, seed=1), draw(randomised)), network).offers) == deciding


@pytest.mark.parametrize(("later_demand", "deciding"), [(1.0, 16_800), (0.6, 8400)])
def test_only_the_offers_since_a_shift_in_demand_decide(later_demand, deciding):
    rng = np.random.default_rng(0)
    day = np.repeat(np.arange(28), 600)
    log = mixed(draw(0), draw(len(day)))
    daily_shock = rng.uniform(0.85, 1, 28)[day]
    log["accepted"] = log["accepted"] & (rng.random(len(day)) < daily_shock * np.where(day >= 14, later_demand, 1))
    sources = choose_sources(replace(make_offers(log), day=day), GRID, 52)
    assert len(sources.offers) == deciding
    assert ["last 14 days" in warning for warning in sources.warnings] == [True] * (later_demand < 1)

import numpy as np
import pytest

from coat_store.policy.descriptions import identification_in_words
from coat_store.policy.evidence import Provenance
from coat_trainer.training.market import TrainingInputs, train_market
from tests.trainer.demand.planted import (
    GRID,
    RIGHT_MODEL,
    confounded,
    draw,
    make_offers,
    make_settings,
    mixed,
    true_probability,
)


def trained(log, model=None):
    settings = make_settings(prices={"grid": GRID.tolist()})
    inputs = TrainingInputs(demand_model=model)
    return train_market(make_offers(log, settings), settings, Provenance(software="test"), 1, inputs).policy


def test_a_confounded_log_is_kept_whatever_gain_it_shows():
    evidence = trained(confounded(3000)).evidence
    assert evidence.uplift.low > 0
    assert (evidence.recommendation, evidence.objections) == ("keep", ("confounding",))
    assert evidence.identification.bias.gain.estimate < 0
    assert "really sells up to 2.0% less, the uplift is no worse than -" in identification_in_words(evidence)


def test_beside_an_experiment_it_changes_neither_the_table_nor_the_verdict():
    experiment = draw(3000)
    alone, beside = (trained(mixed(history, experiment), RIGHT_MODEL) for history in (draw(0), confounded(6000)))
    assert (beside.rules, beside.evidence.uplift) == (alone.rules, alone.evidence.uplift)
    assert (beside.evidence.recommendation, beside.evidence.rows) == ("promote", 9000)
    assert "3,000 offers at randomised prices" in identification_in_words(beside.evidence)
    assert "other 6,000" in identification_in_words(beside.evidence)


@pytest.mark.parametrize(("days_before", "recommendation"), [(7, "keep"), (90, "promote")])
def test_a_table_that_beats_an_experiment_is_kept_if_recent_observed_prices_earned_more(days_before, recommendation):
    history = draw(3000, seed=1, probability=lambda keen, markup: 0.7)  # $42 an offer. The best table earns $29.
    log = mixed(history, draw(3000)) | {"day": np.repeat([20_000 - days_before, 20_000], 3000)}
    evidence = trained(log, RIGHT_MODEL).evidence
    assert evidence.uplift.low > 0
    assert evidence.recommendation == recommendation
    assert ("observed_earned_more" in evidence.objections) == (recommendation == "keep")


def test_an_uplift_over_poor_randomised_prices_comes_with_what_the_observed_ones_earned():
    history = draw(3000, seed=1, probability=lambda keen, markup: 0.52)  # $31 an offer, near what the best table earns.
    evidence = trained(mixed(history, draw(3000)), RIGHT_MODEL).evidence
    assert evidence.recommendation == "promote"
    assert f"other offers earned ${np.mean(history['markup'] * history['accepted']):.2f}" in evidence.warnings[0]


@pytest.mark.parametrize(("is_randomised", "recommendation"), [(False, "keep"), (True, "promote")])
def test_a_rise_on_inelastic_demand_is_recommended_only_if_prices_were_randomised(is_randomised, recommendation):
    log = draw(6000, probability=lambda keen, markup: 0.6 * np.exp(-markup / 220))
    evidence = trained(log | {"propensity": log["offer_probability"]} if is_randomised else log).evidence
    assert evidence.uplift.low > 0
    assert evidence.recommendation == recommendation
    assert (evidence.identification.bias is None) == is_randomised
    assert any("coat experiment start A" in warning for warning in evidence.warnings) != is_randomised


@pytest.mark.parametrize("scale", [1, 1e5])
def test_an_honest_log_is_recommended_with_the_bias_that_it_survives_in_any_currency(scale):
    log = draw(3000, probability=lambda keen, markup: true_probability(keen, markup + 20))
    settings = make_settings(prices={"grid": (GRID * scale).tolist()})
    offers = make_offers(log | {"markup": log["markup"] * scale}, settings)
    evidence = train_market(offers, settings, Provenance(software="test"), 1, TrainingInputs()).policy.evidence
    bias = evidence.identification.bias
    assert evidence.recommendation == "promote"
    assert 0 < bias.gain.low <= evidence.uplift.low
    assert f"no worse than {bias.gain.estimate:+.1%}" in identification_in_words(evidence)

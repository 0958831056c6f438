import numpy as np
import pytest

from coat_store.policy.evidence import Provenance
from coat_store.policy.policy import Policy
from coat_trainer.demand.quantity_model import fit_quantity_model
from coat_trainer.demand.training_data import TrainingData
from coat_trainer.later_log.market import evaluate_markups
from coat_trainer.training.market import TrainingInputs, train_market
from tests.trainer.demand.planted import GRID, draw, make_offers, make_settings, true_probability

KINDS = np.array([[0.0], [1.0]])


def with_quantity(log, mean):
    extra = np.random.default_rng(1).poisson(mean(log["keen"], log["markup"]) - 1)
    return log | {"quantity": log["accepted"] * (1.0 + extra)}


def families(keen, markup):
    """Those who are not keen buy for six."""
    return 6 - 5 * keen + 0 * markup


@pytest.mark.parametrize(
    ("mean", "uses_markup"),
    [(lambda keen, markup: 2 + 0 * markup + 0 * keen, False), (families, False), (lambda k, m: 5 + k - m / 20, True)],
)
def test_the_model_finds_what_the_quantity_depends_on(mean, uses_markup):
    data = TrainingData.of(make_offers(with_quantity(draw(12_000), mean)), 8)
    model = fit_quantity_model(data, np.arange(len(data)))
    assert model.uses_markup == uses_markup
    assert model.predict(KINDS, GRID[None]) == pytest.approx(mean(KINDS, GRID), rel=0.15)


def test_those_who_buy_more_move_the_price_and_the_evidence_counts_them():
    grid = np.array([40.0, 80.0])
    log = draw(5_000, markups=grid)
    settings = make_settings(prices={"grid": [40, 80]}, rules={"max_rules": 1})
    single, several = (
        train_market(make_offers(each), settings, Provenance(software="tests"), 1, TrainingInputs()).policy
        for each in (log, with_quantity(log, families))
    )
    sales = true_probability(KINDS, grid).mean(axis=0)
    units = (true_probability(KINDS, grid) * families(KINDS, grid)).mean(axis=0)
    revenue = grid * units
    assert single.rules[0].markup == grid[(grid * sales).argmax()] == 80
    assert several.rules[0].markup == grid[revenue.argmax()] == 40
    assert several.evidence.uplift.low < revenue.max() / revenue.mean() - 1 < several.evidence.uplift.high
    assert several.rules[0].evidence.expected_quantity == pytest.approx(units[0] / sales[0], rel=0.1)
    assert Policy.model_validate_json(several.model_dump_json()) == several
    assert "quantity" not in single.model_dump_json()


def test_the_score_corrects_a_model_that_misses_the_quantity(monkeypatch):
    monkeypatch.setattr("coat_trainer.demand.quantity_model._MIN_SALES", np.inf)
    offers = make_offers(with_quantity(draw(8_000), families))
    settings = make_settings(prices={"grid": [40, 60, 80]})
    uplift = evaluate_markups(offers, np.full(len(offers), 80.0), settings, 1)[0].uplift
    revenue = GRID * (true_probability(KINDS, GRID) * families(KINDS, GRID)).mean(axis=0)
    assert uplift.low < revenue[2] / revenue.mean() - 1 < uplift.high < 0

import pytest

from coat_trainer.identification.elasticity import logged_elasticity, modelled_elasticity
from tests.trainer.demand.planted import FixedModel, draw, fit


def unit_elastic(keen, markup):
    return (0.2 + 0.3 * keen) * 60 / markup


def test_the_logged_elasticity_is_the_planted_one_though_the_keen_were_charged_more():
    interval = logged_elasticity(fit(draw(12_000, probability=unit_elastic, markups=[50, 60, 70], lean=0.4))).interval
    assert -1.4 < interval.low < -1 < interval.high < -0.6


def test_a_log_of_one_price_shows_no_elasticity():
    assert logged_elasticity(fit(draw(1000, markups=[60]), model=FixedModel(unit_elastic))) is None


def test_the_modelled_elasticity_is_that_of_the_models_curve():
    assert modelled_elasticity(fit(draw(1000), model=FixedModel(unit_elastic))) == pytest.approx(-1)

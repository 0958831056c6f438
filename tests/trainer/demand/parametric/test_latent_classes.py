import numpy as np
import pytest
from scipy.special import expit

from coat_trainer.demand.parametric.design import ModelDesign
from coat_trainer.demand.parametric.likelihood import LatentClasses
from coat_trainer.demand.parametric.model import fit_parametric, warm_start
from coat_trainer.demand.training_data import TrainingData
from tests.trainer.demand.planted import draw, make_offers

MARKUPS = np.arange(20.0, 200, 10)


def curves_for(probability):
    data = TrainingData.of(make_offers(draw(8_000, probability=probability, markups=MARKUPS)), 52)
    design = ModelDesign(data)
    return fit_parametric(design, data, warm_start(design, data, np.arange(len(data)))).curves


def test_two_planted_classes_are_found_with_their_shares():
    def probability(keen, markup):
        ratio = np.log(markup / (40 + 20 * keen))
        return 0.8 * (0.7 * expit(-10 * ratio) + 0.3 * expit(-10 * (ratio - 1)))

    best = max(curves_for(probability), key=lambda curve: curve.log_marginal_likelihood)
    assert best.form.classes.upper_share == pytest.approx(0.3, abs=0.06)


def test_one_wide_class_is_not_taken_for_two():
    best = max(
        curves_for(lambda keen, markup: 0.8 * expit(-2 * np.log(markup / 70))),
        key=lambda curve: curve.log_marginal_likelihood,
    )
    assert best.form.classes == LatentClasses()


def test_the_slope_is_the_derivative_of_the_logarithm():
    classes, margin = LatentClasses(0.3, 3.0), np.linspace(-9, 9, 19)
    difference = np.log(classes.survival(margin + 1e-5) / classes.survival(margin - 1e-5)) / 2e-5
    assert classes.log_survival_slope(margin) == pytest.approx(difference, abs=1e-6)

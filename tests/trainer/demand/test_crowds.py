import numpy as np
import pytest
from scipy.special import expit

from tests.trainer.demand.planted import draw, make_offers
from trainer.demand.history import History
from trainer.demand.layout import Layout
from trainer.demand.likelihood import Crowds
from trainer.demand.smooth import fit_smooth

MARKUPS = np.arange(20.0, 200, 10)


def curves_for(chance):
    history = History.of(make_offers(draw(8_000, chance=chance, markups=MARKUPS)), 52)
    return fit_smooth(Layout(history), history, None).curves


def test_two_planted_crowds_are_found_with_their_shares():
    def chance(keen, markup):
        ratio = np.log(markup / (40 + 20 * keen))
        return 0.8 * (0.7 * expit(-10 * ratio) + 0.3 * expit(-10 * (ratio - 1)))

    best = max(curves_for(chance), key=lambda curve: curve.evidence)
    assert best.crowds.lavish == pytest.approx(0.3, abs=0.06)


def test_one_wide_crowd_is_not_taken_for_two():
    best = max(curves_for(lambda keen, markup: 0.8 * expit(-2 * np.log(markup / 70))), key=lambda curve: curve.evidence)
    assert best.crowds == Crowds()


def test_the_slope_is_the_derivative_of_the_logarithm():
    crowds, margin = Crowds(0.3, 3.0), np.linspace(-9, 9, 19)
    difference = np.log(crowds.willing(margin + 1e-5) / crowds.willing(margin - 1e-5)) / 2e-5
    assert crowds.slope(margin) == pytest.approx(difference, abs=1e-6)

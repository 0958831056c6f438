import numpy as np
import pytest

from tests.trainer.demand.planted import GRID, RIGHT_MODEL, draw, fit, make_settings


def test_fitted_chances_are_those_with_which_markups_were_offered():
    log = draw(8_000, lean=0.6)
    propensity = fit(log, model=RIGHT_MODEL).propensity
    chance = propensity.chance[propensity.stratum, np.searchsorted(GRID, log["markup"])]
    assert np.abs(chance - log["offer_chance"]).mean() < 0.02


def test_logged_chances_replace_fitted_ones():
    log = draw(1_000) | {"keen": np.zeros(1_000)}
    logged = np.where(np.arange(1_000) % 2, 0.1, 0.4)
    rows, weights = fit(log | {"propensity": logged}, model=RIGHT_MODEL).propensity.weights[1]
    offered = log["markup"] == 60
    assert np.array_equal(rows, np.flatnonzero(offered))
    assert weights == pytest.approx(1 / logged[offered] / np.mean(offered / logged))


@pytest.mark.parametrize(("smoothing", "supported"), [(0, False), (10, True)])
def test_only_smoothing_supports_a_markup_between_those_offered(smoothing, supported):
    settings = make_settings(demand={"propensity_smoothing": smoothing})
    propensity = fit(
        draw(1_000, markups=[50, 70]), settings, grid=np.array([50.0, 60, 70]), model=RIGHT_MODEL
    ).propensity
    _, weights = propensity.weights[1]
    assert weights.sum() / 1_000 == pytest.approx(float(supported))

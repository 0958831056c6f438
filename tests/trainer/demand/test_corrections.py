import numpy as np
import pytest

from coat_trainer.demand.corrections import bound_elasticity

GRID = np.array([20.0, 30, 50, 60, 90])
RAGGED = np.random.default_rng(0).uniform(0.01, 0.05, (200, len(GRID)))
OFFERED = np.arange(200) % len(GRID)


@pytest.mark.parametrize(("elasticity", "low", "high"), [(None, -np.inf, 0), ((-1.5, -0.5), -1.5, -0.5)])
def test_curves_fall_within_the_range_and_keep_their_probability_at_the_markup_offered(elasticity, low, high):
    curves = bound_elasticity(RAGGED, GRID, GRID[OFFERED], elasticity)
    slopes = np.diff(np.log(curves)) / np.diff(np.log(GRID))
    assert low - 1e-9 <= slopes.min() <= slopes.max() <= high + 1e-9
    assert curves[np.arange(200), OFFERED] == pytest.approx(RAGGED[np.arange(200), OFFERED])


def test_a_plausible_curve_is_left_alone():
    curve = 5 / GRID[None]
    assert bound_elasticity(curve, GRID, np.array([44.0]), (-2, -0.5)) == pytest.approx(curve)


def test_a_steep_range_never_lifts_a_probability_above_one():
    curve = bound_elasticity(np.full((1, 4), 0.9), np.array([-10.0, 0, 10, 20]), np.array([20.0]), (-6, -3))
    assert curve[0] == pytest.approx([1, 1, 1, 0.9])

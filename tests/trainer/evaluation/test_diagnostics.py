import numpy as np
import pytest

from coat_trainer.evaluation import diagnostics
from tests.trainer.demand.planted import GRID, RIGHT_MODEL, draw, fit, performance_of

ROWS = 2_000


def about(log):
    demand, actions = fit(log, model=RIGHT_MODEL), np.ones(ROWS, dtype=int)
    return list(diagnostics.log_warnings(demand, performance_of(demand, actions, actions)))


def test_a_clean_but_confounded_log_draws_no_warning():
    assert about(draw(ROWS, lean=0.6)) == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"markups": [59, 60, 61]}, "Prices barely vary"),
        ({"markups": [20, 30, 40]}, "Poor overlap: 100%"),
        ({"markups": [-60, 60], "probability": lambda keen, markup: 0.3}, "too near to nothing"),
    ],
)
def test_each_flaw_of_a_log_draws_its_own_warning(options, words):
    (warning,) = about(draw(ROWS, **options))
    assert words in warning


def test_only_a_crowded_edge_of_the_grid_draws_a_warning():
    (warning,) = diagnostics.grid_warnings(GRID, np.repeat([0, 1, 2], [5, 55, 40]))
    assert "40% of bookings get the grid's highest markup, 80" in warning

import numpy as np
import polars as pl
import pytest

from coat_trainer.simulation.logs import draw_log
from coat_trainer.simulation.worlds import WORLDS, World, best_markups, linear, score


def test_a_worked_example_scores_as_on_paper():
    # Nobody pays 200, so the best markup is 100, which half of the interested pay.
    world = World(
        willingness_to_pay=pl.lit(200 / 1.7),
        logging_markup=pl.lit(40),
        participation=pl.lit(0.5),
        curve=linear,
        logging_sigma=0.001,
    )
    log = draw_log(world, 10)
    result = score(world, log, np.full(10, 60.0))
    assert set(best_markups(world, log)) == {100}
    assert (result.revenue, result.old_revenue, result.best_revenue) == pytest.approx((21, 16, 25))
    assert (result.uplift, result.share) == pytest.approx((5 / 16, 21 / 25))


@pytest.mark.parametrize("name", WORLDS)
def test_realised_revenue_agrees_with_expected_revenue(name):
    log = draw_log(WORLDS[name], 30_000)
    taken = (log["markup"] * log["accepted"]).to_numpy()
    truth = score(WORLDS[name], log, log["markup"].to_numpy())
    assert taken.mean() == pytest.approx(truth.old_revenue, abs=4 * taken.std() / len(taken) ** 0.5)

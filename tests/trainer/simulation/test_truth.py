import numpy as np
import polars as pl
import pytest

from trainer.simulation.curves import linear
from trainer.simulation.logs import draw_log
from trainer.simulation.truth import best_markups, score
from trainer.simulation.worlds import WORLDS, World


def test_a_worked_example_scores_as_on_paper():
    # Nobody pays 200, so the best markup is 100, which half of the interested pay.
    world = World(worth=pl.lit(200 / 1.7), old_rules=pl.lit(40), interest=pl.lit(0.5), curve=linear, scatter=0.001)
    log = draw_log(world, 10)
    result = score(world, log, np.full(10, 60.0))
    assert set(best_markups(world, log)) == {100}
    assert (result.revenue, result.old_revenue, result.best_revenue) == pytest.approx((21, 16, 25))
    assert (result.uplift, result.share) == pytest.approx((5 / 16, 21 / 25))


@pytest.mark.parametrize("name", WORLDS)
def test_what_a_log_took_agrees_with_the_truth(name):
    log = draw_log(WORLDS[name], 30_000)
    taken = (log["markup"] * log["accepted"]).to_numpy()
    truth = score(WORLDS[name], log, log["markup"].to_numpy())
    assert taken.mean() == pytest.approx(truth.old_revenue, abs=4 * taken.std() / len(taken) ** 0.5)

from dataclasses import replace

import numpy as np
import pytest

from tests.trainer.demand.planted import GRID, RIGHT_MODEL, WRONG_MODEL, draw, fit, true_chance
from trainer.evaluation.performance import measure, recommend


def flat(demand, action):
    actions = np.full(len(demand.history), action)
    return measure(demand, actions, actions)


def true_uplift(log, markup):
    new, old = (np.mean(markups * true_chance(log["keen"], markups)) for markups in (markup, log["markup"]))
    return new / old - 1


@pytest.mark.parametrize(
    ("model", "right_propensity", "right"),
    [(WRONG_MODEL, True, True), (RIGHT_MODEL, False, True), (WRONG_MODEL, False, False)],
)
def test_the_uplift_is_right_if_either_model_is(model, right_propensity, right):
    log = draw(20_000, lean=0.6)
    demand = fit(log, model=model)
    if not right_propensity:  # In one stratum, the keen and the rest seem to have had the same offers.
        demand = replace(demand, propensity=replace(demand.propensity, stratum=np.zeros(20_000, dtype=int)))
    uplift = flat(demand, 2).uplift
    assert (uplift.low < true_uplift(log, GRID[2]) < uplift.high) == right
    assert uplift.high - uplift.low < 0.15


def test_a_gain_is_recommended_and_a_loss_is_not():
    log = draw(5_000)
    demand, best = fit(log, model=RIGHT_MODEL), 2 * log["keen"].astype(int)
    gain = measure(demand, best, np.ones_like(best))
    assert gain.conversion.estimate == pytest.approx(true_chance(log["keen"], GRID[best]).mean(), abs=0.03)
    assert (recommend(gain), recommend(measure(demand, 2 - best, best))) == ("promote", "keep")


def test_copies_of_an_offer_in_one_group_do_not_narrow_the_interval():
    log = draw(1_500) | {"group": np.arange(1_500).astype(str)}
    copied = {name: np.tile(column, 4) for name, column in log.items()}
    once, often = (flat(fit(each, model=RIGHT_MODEL), 1).uplift for each in (log, copied))
    assert often.high - often.low == pytest.approx(once.high - once.low, rel=0.15)


@pytest.mark.parametrize("offered", [[80], [20, 30, 40]], ids=["one price", "no overlap"])
def test_the_uplift_is_null_where_the_log_cannot_tell(offered):
    performance = flat(fit(draw(1_000, markups=offered), model=RIGHT_MODEL), 2)
    assert (performance.uplift, recommend(performance)) == (None, "keep")

import numpy as np
import pytest

from coat_trainer.decision.verdict import is_proven
from coat_trainer.evaluation.doubly_robust import score_markups
from coat_trainer.evaluation.uplift import estimate_performance, paired_gain
from tests.trainer.demand.planted import (
    GRID,
    RIGHT_MODEL,
    WRONG_MODEL,
    FixedModel,
    draw,
    fit,
    performance_of,
    true_probability,
    with_one_stratum,
)


def flat(demand, action):
    actions = np.full(len(demand.data), action)
    return performance_of(demand, actions, actions)


def performance_at(demand, markups):
    return estimate_performance(demand, score_markups(demand, markups), markups)


def true_uplift(log, markup):
    new, old = (np.mean(markups * true_probability(log["keen"], markups)) for markups in (markup, log["markup"]))
    return new / old - 1


@pytest.mark.parametrize(
    ("model", "right_propensity", "right"),
    [(WRONG_MODEL, True, True), (RIGHT_MODEL, False, True), (WRONG_MODEL, False, False)],
)
def test_the_uplift_is_right_if_either_model_is(model, right_propensity, right):
    log = draw(20_000, lean=0.6)
    demand = fit(log, model=model)
    if not right_propensity:  # In one stratum, the keen and the rest seem to have had the same offers.
        demand = with_one_stratum(demand)
    uplift = flat(demand, 2).uplift
    assert (uplift.low < true_uplift(log, GRID[2]) < uplift.high) == right
    assert uplift.high - uplift.low < 0.15


def test_a_gain_is_proven_and_a_loss_is_not():
    log = draw(5_000)
    demand, best = fit(log, model=RIGHT_MODEL), 2 * log["keen"].astype(int)
    gain = performance_of(demand, best, np.ones_like(best))
    assert gain.conversion.estimate == pytest.approx(true_probability(log["keen"], GRID[best]).mean(), abs=0.03)
    assert is_proven(gain.uplift)
    assert not is_proven(performance_of(demand, 2 - best, best).uplift)


def test_copies_of_an_offer_in_one_group_do_not_narrow_the_interval():
    log = draw(1_500) | {"group": np.arange(1_500).astype(str)}
    copied = {name: np.tile(column, 4) for name, column in log.items()}
    once, often = (flat(fit(each, model=RIGHT_MODEL), 1).uplift for each in (log, copied))
    assert often.high - often.low == pytest.approx(once.high - once.low, rel=0.15)


@pytest.mark.parametrize("offered", [[80], [20, 30, 40]], ids=["one price", "no overlap"])
def test_the_uplift_is_null_where_the_log_cannot_tell(offered):
    performance = flat(fit(draw(1_000, markups=offered), model=RIGHT_MODEL), 2)
    assert performance.uplift is None


def test_a_spike_in_the_model_between_the_markups_offered_earns_nothing():
    def spiked(keen, markup):
        return np.where((keen == 0) & (markup == 37), 0.9, true_probability(keen, markup))

    log = draw(4_000, markups=[28, 34, 40, 50])
    demand, markups = fit(log, model=FixedModel(spiked)), np.where(log["keen"], 50.0, 37)
    uplift = performance_at(demand, markups).uplift
    assert uplift.low < true_uplift(log, markups) < uplift.high < uplift.low + 0.15


def test_a_few_offers_at_the_markup_do_not_decide_the_estimate():
    log = draw(900, markups=[45] * 60 + [75] * 60 + [60])
    lucky = log | {"accepted": log["accepted"] | (log["markup"] == 60)}
    assert 3 <= (log["markup"] == 60).sum() <= 12
    performance = flat(fit(lucky, model=RIGHT_MODEL), 1)
    assert performance.uplift.estimate == pytest.approx(true_uplift(log, 60.0), abs=0.12)
    assert performance.effective_offers > 100


def test_a_drop_at_one_markup_that_the_model_misses_is_found_in_a_large_log():
    def dropping(keen, markup):
        return true_probability(keen, markup) * np.where(markup >= 60, 0.6, 1)

    log = draw(30_000, markups=range(48, 73, 3), probability=dropping)
    conversion = flat(fit(log, model=RIGHT_MODEL), 1).conversion
    assert conversion.low < dropping(log["keen"], 60).mean() < conversion.high < conversion.low + 0.05


def test_the_effective_sample_size_at_one_of_three_far_markups_is_about_its_offers():
    log = draw(20_000, markups=[20, 60, 180])
    assert flat(fit(log, model=RIGHT_MODEL), 1).effective_offers == pytest.approx((log["markup"] == 60).sum(), rel=0.05)


@pytest.mark.parametrize("sells", [True, False], ids=["all bought", "none bought"])
def test_every_figure_is_possible_and_agrees_with_the_others(sells):
    log = draw(3_000)
    log["accepted"][log["markup"] == 60] = sells
    demand, markups = fit(log, model=WRONG_MODEL), 60 + log["keen"]
    result, logged = performance_at(demand, markups), np.mean(log["markup"] * log["accepted"])
    assert 0 < result.conversion.low <= result.conversion.estimate <= result.conversion.high < 1
    assert -1 <= result.uplift.low <= result.uplift.high <= markups.mean() / logged - 1 + 1e-9
    assert result.gain.low == pytest.approx(result.uplift.low * logged)
    if sells:
        assert 60 <= result.sale_yield.low <= result.sale_yield.high <= 61
        assert result.conversion.estimate * result.sale_yield.estimate == pytest.approx(logged + result.gain.estimate)


def test_a_small_change_off_the_grid_is_judged_closely_and_none_exactly():
    log = draw(8_000, markups=[45, 53, 60, 67, 75])
    demand, old = fit(log, model=WRONG_MODEL), np.full(8_000, 60.0)
    new = old + 5 * log["keen"]
    gain = paired_gain(demand, new, old).relative
    truth = (1 + true_uplift(log, new)) / (1 + true_uplift(log, old)) - 1
    assert gain.low < truth < gain.high < gain.low + 0.06
    assert dict(paired_gain(demand, old, old).relative) == {"estimate": 0, "low": 0, "high": 0}


def test_a_gain_among_some_offers_ignores_the_others():
    log, among = draw(8_000), np.arange(8_000) < 4_000
    misleading = log | {"accepted": np.where(among, log["accepted"], log["markup"] == 80)}
    gain, _ = paired_gain(fit(misleading, model=RIGHT_MODEL), np.full(8_000, 80.0), np.full(8_000, 60.0), among)
    assert gain.low < (1 + true_uplift(log, 80.0)) / (1 + true_uplift(log, 60.0)) - 1 < gain.high < 0.2

import numpy as np
import pytest

from coat_store.policy.evidence import Estimate
from coat_trainer.decision.findings import Gain
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.evaluation.doubly_robust import score_difference
from coat_trainer.identification.sensitivity import gain_under_bias, loss_under_bias
from tests.trainer.demand.planted import FixedModel, draw, fit, mixed

DEFAULTS, ROWS, MARKUPS = DecisionParameters(), 4000, [54, 57, 60, 63, 66]
GAIN = Estimate(estimate=0.2, low=0.1, high=0.3)


def curve(elasticity):
    return lambda keen, markup: 0.3 * (markup / 60) ** elasticity


def fitted(elasticity):
    return fit(draw(ROWS, probability=curve(elasticity), markups=MARKUPS), model=FixedModel(curve(elasticity)))


def losses(demand, new, old):
    return loss_under_bias(demand, *(np.full(len(demand.data), float(each)) for each in (new, old)), DEFAULTS)


@pytest.mark.parametrize("on_demand", [0.5, 1, 2])
def test_the_loss_is_the_gain_that_a_driver_made_up_where_demand_has_the_stated_elasticity(on_demand):
    random, rows = np.random.default_rng(0), 200_000
    markup = random.choice(np.array(MARKUPS, dtype=float), rows)

    def truth(price):  # The logged markup follows the driver exactly, and so stands for it.
        return curve(DEFAULTS.stated_elasticity)(None, price) * (markup / 60) ** on_demand

    log = {
        "keen": random.integers(2, size=rows) * 1.0,
        "markup": markup,
        "accepted": random.random(rows) < truth(markup),
    }
    demand = fit(log, model=FixedModel(curve(DEFAULTS.stated_elasticity + on_demand)))
    new, old = np.full(rows, 63.0), np.full(rows, 57.0)
    seen = score_difference(demand, new, old).difference.values.sum()
    made_up = seen - (new * truth(new) - old * truth(old)).sum()

    assert loss_under_bias(demand, new, old, DEFAULTS).sum() == pytest.approx(made_up, abs=0.015 * 18 * rows)


@pytest.mark.parametrize(("measured", "stated"), [(0.5, -2), (-1, -2), (-1.7, -2.2)])
def test_the_stated_bias_grows_as_the_response_flattens(measured, stated):
    demand = fitted(measured)
    bias = gain_under_bias(demand, demand.data.markup, demand.data.markup, Gain(GAIN), DEFAULTS)
    assert bias.measured_elasticity == pytest.approx(measured, abs=0.02)
    assert bias.stated_elasticity == pytest.approx(stated, abs=0.02)
    assert bias.gain == GAIN


def test_a_rise_of_a_tenth_on_flat_demand_loses_what_the_stated_elasticity_takes():
    demand = fitted(0)
    new, old = 1.1 * demand.data.markup, demand.data.markup
    loss = 1.1 * 2 * np.log(1.1)
    assert gain_under_bias(demand, new, old, Gain(GAIN), DEFAULTS).gain.low == pytest.approx(0.1 - loss, abs=0.002)
    in_money = gain_under_bias(demand, new, old, Gain(None, GAIN), DEFAULTS)
    assert in_money.in_money
    assert in_money.gain.low == pytest.approx(0.1 - 0.3 * 60 * loss, abs=0.03)


def test_with_a_cost_the_sales_that_are_lost_count_at_their_margin():
    log = draw(ROWS, probability=curve(0), markups=MARKUPS)
    free, costly = (fit(each, model=FixedModel(curve(0))) for each in (log, log | {"cost": np.full(ROWS, 33.0)}))
    new, old = np.full(ROWS, 66.0), log["markup"]
    assert loss_under_bias(costly, new, old, DEFAULTS) == pytest.approx(loss_under_bias(free, new, old, DEFAULTS) / 2)


def test_cuts_offset_rises_but_never_add_to_the_gain():
    demand = fitted(-1)
    old = np.full(ROWS, 60.0)
    rises, both = (np.where(np.arange(ROWS) % 2, 66.0, other) for other in (60, 57))
    assert 0 < loss_under_bias(demand, both, old, DEFAULTS).sum() < loss_under_bias(demand, rises, old, DEFAULTS).sum()
    assert not losses(demand, 54, 60).any()


def test_offers_that_are_priced_alike_lose_nothing():
    assert not losses(fitted(0), 66, 66).any()


def test_randomised_offers_lose_nothing():
    observed, randomised = (draw(ROWS, seed=seed, probability=curve(0)) for seed in (0, 1))
    found = losses(fit(mixed(observed, randomised), model=FixedModel(curve(0))), 80, 60)
    assert found[:ROWS].all()
    assert not found[ROWS:].any()


def test_a_thin_markets_bias_is_the_models_and_not_its_own_noise():
    logs = (draw(400, seed=seed, probability=curve(-1), markups=MARKUPS) for seed in range(5))
    totals = [losses(fit(log, model=FixedModel(curve(-1))), 66, 60).sum() for log in logs]
    assert totals == pytest.approx([400 * 18 * np.log(1.1)] * 5, rel=0.02)

import numpy as np
import pytest

from coat_trainer.core.cells import Aggregation
from coat_trainer.demand.corrections import correction_factors
from coat_trainer.demand.rewards import forecast_shares
from tests.trainer.demand.planted import (
    GRID,
    RIGHT_MODEL,
    WRONG_MODEL,
    FixedModel,
    draw,
    fit,
    make_offers,
    make_settings,
    rewards,
    true_probability,
    with_one_stratum,
)

TRUTH = true_probability(np.array([[0], [1]]), GRID)
THREE_WEEKS = draw(21) | {"day": np.arange(21), "keen": (np.arange(21) >= 14).astype(float)}


def test_the_correction_repairs_a_wrong_outcome_model():
    log = draw(30_000, lean=0.5)
    mended = rewards(log, make_settings(demand={"method": "doubly_robust"}), model=WRONG_MODEL)[1]
    unmended = rewards(log, make_settings(demand={"method": "outcome_only"}), model=WRONG_MODEL)[1]
    assert mended == pytest.approx(TRUTH, abs=0.03)
    assert np.abs(unmended - TRUTH).max() > 0.3


@pytest.mark.parametrize(
    ("model", "right_propensity", "right"),
    [(WRONG_MODEL, True, True), (RIGHT_MODEL, False, True), (WRONG_MODEL, False, False)],
)
def test_corrected_rewards_are_right_if_either_model_is(model, right_propensity, right):
    log = draw(20_000, lean=0.6)
    demand, offers = fit(log, model=model), make_offers(log)
    # One stratum and one cell, so that only the models can tell the keen from the rest.
    logged = log["offer_probability"] if right_propensity else None
    propensity = with_one_stratum(demand, logged).propensity
    one_cell = Aggregation.of([], offers.levels[:, :0])
    (factors,) = correction_factors(
        demand.data, np.arange(len(offers)), demand.fitted, propensity, one_cell, z_threshold=2
    )
    corrected = factors * demand.models[0].predict(demand.data.values, GRID[None]).mean(axis=0)
    assert (np.abs(corrected - TRUTH.mean(axis=0)).max() < 0.03) == right


def test_curves_fall_though_raw_acceptance_rises_with_price():
    log = draw(6_000, lean=0.85)
    assert log["accepted"][log["markup"] == 80].mean() > log["accepted"][log["markup"] == 40].mean() + 0.1
    conversion = rewards(log)[1]
    assert (np.diff(conversion) < -0.03).all()
    assert conversion == pytest.approx(TRUTH, abs=0.07)


def test_revenue_is_discounted_the_more_the_further_a_markup_is_from_those_offered():
    grid = np.array([40.0, 60, 80, 100, 160])
    steady = FixedModel(lambda keen, markup: np.full(len(keen), 0.5))
    revenue, conversion = rewards(draw(2_000, probability=lambda keen, markup: 0.5), grid=grid, model=steady)
    kept = revenue / (grid * conversion)
    assert kept[:, 1] == pytest.approx(1)  # The usual markup.
    assert (kept[:, [0, 2]] > 0.9).all()  # Offered too.
    assert (np.diff(kept[:, 2:]) < -0.15).all()  # Never offered.


def test_revenue_follows_todays_demand_and_conversion_the_logs_own():
    day = np.arange(6_000) // 30
    log = draw(6_000, probability=lambda keen, markup: true_probability(keen, markup) * (0.3 + 0.7 * day / 200)) | {
        "day": day
    }
    revenue, conversion = rewards(log)
    assert revenue[1] == pytest.approx(GRID * TRUTH[1], rel=0.15)
    assert conversion[1] == pytest.approx(0.65 * TRUTH[1], rel=0.1)


@pytest.mark.parametrize(("smoothing", "recent"), [(0, 1 / 3), (0.5, 4 / 7), (1, 1)])
def test_the_forecast_leans_towards_the_last_week(smoothing, recent):
    offers = make_offers(THREE_WEEKS)
    shares = forecast_shares(offers, offers.aggregation(), 20, smoothing)
    keen = 0.9 * recent + 0.1 / 3
    assert shares == pytest.approx([1 - keen, keen])

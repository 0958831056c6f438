import numpy as np
import polars as pl
import pytest

from coat_trainer.simulation.logs import draw_log
from coat_trainer.simulation.worlds import (
    CONFOUNDED_WORLDS,
    LOOP_WORLDS,
    WORLDS,
    World,
    best_markups,
    evaluate,
    linear,
    score,
)


def log_of(name, **options):
    return draw_log(WORLDS[name], 20_000, **options)


@pytest.mark.parametrize("name", WORLDS)
def test_demand_is_a_probability_that_never_rises_with_price(name):
    probabilities = WORLDS[name].purchase_probability(draw_log(WORLDS[name], 300), np.arange(-20.0, 400, 5)[:, None])
    assert 0 <= probabilities.min() < probabilities.max() <= 1
    assert (np.diff(probabilities, axis=0) <= 0).all()


@pytest.mark.parametrize("name", WORLDS)
def test_the_best_markups_lie_inside_the_grid(name):
    world = WORLDS[name]
    assert np.isin(best_markups(world, draw_log(world, 2000)), world.grid[1:-1]).mean() > 0.7


def test_rare_buyers_are_about_two_in_a_hundred():
    assert log_of("rare_buyer")["accepted"].mean() == pytest.approx(0.02, abs=0.005)


def test_fixed_prices_barely_vary_and_are_confounded_so_that_acceptance_rises_with_them():
    usual = log_of("fixed_prices").filter(pl.col("markup").is_in([80.0, 100.0]))
    assert usual.height > 19_000
    assert usual.select(pl.corr("markup", "accepted")).item() > 0.03


def test_the_well_priced_world_leaves_little_to_gain():
    log = log_of("well_priced")
    assert score(WORLDS["well_priced"], log, log["markup"].to_numpy()).share > 0.98


@pytest.mark.parametrize(("name", "sign"), [("smooth", 1), ("wrong_way", -1)])
def test_logged_markups_correlate_with_demand_or_against_it(name, sign):
    log = log_of(name)
    assert sign * np.corrcoef(log["markup"], best_markups(WORLDS[name], log))[0, 1] > 0.2


def test_the_best_markups_drift_upward():
    early, late = (best_markups(WORLDS["drifting"], log_of("drifting", weeks=range(n, n + 1))) for n in (0, 25))
    assert late.mean() > 1.3 * early.mean()


def test_continuous_markups_fall_off_the_grid():
    assert log_of("continuous")["markup"].is_in(np.array(WORLDS["continuous"].grid, float)).mean() < 0.01


@pytest.mark.parametrize(("name", "sign"), [("peak_days", 1), ("busy_days", 1), ("peak_sales", -1)])
def test_a_hidden_driver_ties_the_markup_to_demand_among_bookings_alike_but_for_their_date(name, sign):
    world = CONFOUNDED_WORLDS[name]
    log = draw_log(world, 2000)
    alike = log.head(1).drop("booked_on").join(log.select("booked_on"), how="cross")
    markup, demand = evaluate(world.logging_markup, alike), world.purchase_probability(alike, np.array(90.0))
    assert sign * np.corrcoef(markup, demand)[0, 1] > 0.9


def test_the_best_markups_fall_in_the_fourth_week_of_the_shifted_world_and_stay_there():
    world = LOOP_WORLDS["shifted"]
    means = [best_markups(world, draw_log(world, 2000, weeks=range(n, n + 1))).mean() for n in (0, 2, 3, 25)]
    assert np.divide(means, means[0]) == pytest.approx([1, 1, 0.7, 0.7], abs=0.02)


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


def test_few_buy_in_the_early_payers_world_and_its_old_markups_lean_against_the_best():
    world = LOOP_WORLDS["early_payers"]
    log = draw_log(world, 10_000)
    assert log["accepted"].mean() == pytest.approx(0.08, abs=0.01)
    assert np.corrcoef(log["markup"], best_markups(world, log))[0, 1] < -0.4

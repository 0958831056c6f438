from decimal import Decimal

import numpy as np
import pytest

from coat_store.errors import InputError
from coat_store.policy.evidence import Provenance
from coat_store.policy.policy import Policy, Rule
from coat_store.text.money import minor_unit
from coat_trainer.demand.grid import choose_grid
from tests.trainer.demand.planted import make_settings

LOGGED = np.linspace(40, 120, 500)


def live_at(markup):
    return Policy(
        product="upgrade",
        market="A",
        currency="USD",
        rules=(Rule(markup=markup),),
        default_markup=markup,
        provenance=Provenance(software="test"),
    )


@pytest.mark.parametrize(("currency", "least"), [("USD", 0.5), ("JPY", 50), ("TND", 0.05)])
def test_a_log_gives_10_to_45_round_markups_about_its_middle(currency, least):
    random, settings = np.random.default_rng(0), make_settings(currency=currency)
    for _ in range(100):
        markups = least * 10 ** random.uniform(0, 5) * random.lognormal(0, random.uniform(0.1, 0.8), 200)
        grid = choose_grid(markups, settings)
        assert 10 <= len(grid) <= 45
        assert 0 < grid[0] < np.median(markups) < grid[-1]
        assert min(np.diff(grid)) >= minor_unit(currency)
        assert all(len(markup.normalize().as_tuple().digits) <= 3 for markup in grid)


def test_a_log_that_starts_near_zero_still_gives_ten_markups():
    assert all(10 <= len(choose_grid(np.linspace(0.1, top, 500), make_settings())) <= 45 for top in range(20, 200, 7))


@pytest.mark.parametrize("spread", [1.5, 3, 6])
def test_the_step_costs_under_half_a_percent_with_steep_demand(spread):
    settings = make_settings()
    for low in np.geomspace(1, 10, 25):
        logged = np.linspace(low, spread * low, 500)
        grid, best = np.array(choose_grid(logged, settings), dtype=float), logged[50:, None]
        # Logit demand whose revenue peaks at `best`, where five in six buy.
        earned, most = grid / (1 + np.exp(6 * (grid / best - 1)) / 5), best * 5 / 6
        assert 0.995 < (earned / most).max(axis=1).min() <= 1 + 1e-9


@pytest.mark.parametrize(("offers", "repeats"), [(60, 3), (1000, 40)])
def test_an_amount_that_merely_recurs_stays_off_the_grid(offers, repeats):
    logged = np.r_[np.linspace(40, 160, offers), np.full(repeats, 100.55)]
    assert all(markup % 1 == 0 for markup in choose_grid(logged, make_settings()))


@pytest.mark.parametrize(
    ("prices", "currency", "scale", "expected"),
    [
        ({"endings": [9]}, "USD", 1, "39 49 59 69 79 89 99 109 119"),
        ({"endings": [9], "step": 20}, "USD", 1, "39 59 79 99 119"),
        ({"endings": [5, 9], "floor": 50, "ceiling": 70}, "USD", 1, "55 59 65 69"),
        ({"endings": ["0.99"], "step": 40}, "EUR", 1, "39.99 79.99 119.99"),
        ({"endings": [99]}, "JPY", 5, "199 299 399 499 599"),
        ({"endings": ["0.95"]}, "KWD", 0.05, "1.950 2.950 3.950 4.950 5.950"),
        ({"endings": [0, "0.5"], "ceiling": 4}, "USD", 0.05, "2 2.5 3 3.5 4"),
        ({"endings": [9], "floor": -20, "ceiling": 20}, "USD", 1, "-19 -9 9 19"),
    ],
)
def test_a_grid_takes_the_endings(prices, currency, scale, expected):
    grid = choose_grid(LOGGED * scale, make_settings(prices=prices, currency=currency))
    assert grid == tuple(map(Decimal, expected.split()))


def test_endings_that_no_price_near_the_log_has_are_refused():
    with pytest.raises(InputError, match="Give shorter endings"):
        choose_grid(LOGGED / 10, make_settings(prices={"endings": [99]}))


@pytest.mark.parametrize(
    ("prices", "live", "expected"),
    [
        ({"grid": [39, 79], "endings": [9]}, 39, (39, 59, 79)),
        ({"grid": [39, 49], "endings": [9]}, 45, (39, 49)),
        ({"grid": [50, 60, 70], "max_move": 0.1}, 60, (50, 54, 60, 66, 70)),
        ({"grid": [50, 60], "max_move": 0.2}, 60, (50, 60)),
        ({"step": 40, "max_move": 0.25}, 200, (40, 80, 120, 160, 200, 240)),
        ({"step": 40, "max_move": 0.1}, 80, (40, 80, 120)),
    ],
)
def test_refining_keeps_the_endings_and_offers_a_move(prices, live, expected):
    assert choose_grid(LOGGED, make_settings(prices=prices), live_at(live)) == expected


def test_step_floor_and_ceiling_are_kept():
    settings = make_settings(prices={"step": 15, "floor": 50, "ceiling": 110})
    assert choose_grid(LOGGED, settings) == (60, 75, 90, 105)


@pytest.mark.parametrize("prices", [{"floor": 500}, {"ceiling": 10}, {"floor": 0}, {"floor": 77, "ceiling": 77}])
def test_bounds_hold_wherever_the_log_lies(prices):
    grid = choose_grid(LOGGED, make_settings(prices=prices))
    assert prices.get("floor", 0) <= grid[0] <= grid[-1] <= prices.get("ceiling", np.inf)


def test_todays_usual_prices_stay_on_the_grid():
    assert {29, 49, 79} <= set(choose_grid(np.repeat([29.0, 49, 79], 100), make_settings()))


@pytest.mark.parametrize(
    ("prices", "message"), [({"step": "0.01"}, "Raise it"), ({"step": 50, "floor": 60, "ceiling": 90}, "Widen them")]
)
def test_an_impossible_step_is_refused_with_its_cure(prices, message):
    with pytest.raises(InputError, match=message):
        choose_grid(LOGGED, make_settings(prices=prices))


def test_weekly_refinement_halves_a_coarse_gap_once():
    settings, markup = make_settings(prices={"grid": [40, 60, 80, 100]}), Decimal(60)
    for _ in range(30):
        grid = choose_grid(LOGGED, settings, live_at(markup))
        assert markup in grid
        assert len(grid) <= 7
        markup = min(grid, key=lambda candidate: abs(candidate - 73))
    assert markup == 70


@pytest.mark.parametrize("prices", [{"grid": list(range(40, 200, 10))}, {"step": 20}, {}])
def test_refining_adds_only_the_live_markup_to_a_fine_grid_or_a_step(prices):
    settings = make_settings(prices=prices)
    for markup in (Decimal(60), Decimal(63)):
        assert set(choose_grid(LOGGED, settings, live_at(markup))) == {*choose_grid(LOGGED, settings), markup}

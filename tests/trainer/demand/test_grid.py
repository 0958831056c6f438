from decimal import Decimal

import numpy as np
import pytest

from policy_store.errors import InputError
from policy_store.evidence import Provenance
from policy_store.money import minor_unit
from policy_store.policy import Policy, Rule
from tests.trainer.demand.planted import make_settings
from trainer.demand.grid import choose_grid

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
def test_a_log_gives_10_to_25_round_markups_about_its_middle(currency, least):
    random, settings = np.random.default_rng(0), make_settings(currency=currency)
    for _ in range(300):
        markups = least * 10 ** random.uniform(0, 5) * random.lognormal(0, random.uniform(0.1, 0.8), 200)
        grid = choose_grid(markups, settings)
        (step,) = set(np.diff(grid))
        assert 10 <= len(grid) <= 25
        assert 0 < grid[0] < np.median(markups) < grid[-1]
        assert step.normalize().as_tuple().digits in {(1,), (2,), (5,)}
        assert step >= minor_unit(currency)


def test_a_log_that_starts_near_zero_still_gives_ten_markups():
    assert all(10 <= len(choose_grid(np.linspace(0.1, top, 500), make_settings())) <= 25 for top in range(20, 200))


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


def test_weekly_refinement_closes_in_on_the_best_markup_without_growing():
    settings, markup = make_settings(prices={"grid": [40, 60, 80, 100]}), Decimal(60)
    for _ in range(30):
        grid = choose_grid(LOGGED, settings, live_at(markup))
        assert markup in grid
        assert len(grid) <= 7
        markup = min(grid, key=lambda candidate: abs(candidate - 73))
    assert abs(markup - 73) <= 3

import numpy as np
import pytest

from coat_store.policy.evidence import Estimate
from coat_trainer.identification.sensitivity import benchmark_bound, equal_strength, sensitivity
from tests.trainer.demand.planted import FixedModel, fit

ROWS, SLOPE = 20_000, -0.008


def test_the_robustness_value_is_that_of_the_darfur_study():
    """Cinelli and Hazlett (2020) report 13.9% for a t-value of 4.18 on 783 degrees of freedom."""
    assert equal_strength(4.18 / np.sqrt(783)) == pytest.approx(0.139, abs=0.001)


def test_the_bound_on_a_confounder_is_that_of_the_darfur_study():
    """For one as strong as "female", Cinelli and Hazlett (2020) report 1% of the treatment and 12% of the outcome."""
    of_treatment, of_outcome = benchmark_bound(0.009, 0.109)
    assert of_treatment == pytest.approx(0.01, abs=0.005)
    assert of_outcome == pytest.approx(0.12, abs=0.005)


@pytest.mark.parametrize("on_markup", [0.3, 0.6, 0.9])
def test_the_bound_is_the_strength_of_a_hidden_twin_of_the_covariate(on_markup):
    def partial_r2(target, column, given):
        def unexplained(columns):
            return np.linalg.lstsq(np.column_stack([np.ones(len(target)), *columns]), target)[1][0]

        return 1 - unexplained([*given, column]) / unexplained(given)

    logged, hidden, *noise = np.random.default_rng(0).normal(size=(4, 200_000))
    markup = on_markup * (logged + hidden) + noise[0]
    sales = 0.5 * (logged + hidden) - markup + noise[1]

    of_markup, of_sales = benchmark_bound(partial_r2(markup, logged, []), partial_r2(sales, logged, [markup]))

    assert of_markup == pytest.approx(partial_r2(markup, hidden, [logged]), abs=0.01)
    assert of_sales == pytest.approx(partial_r2(sales, hidden, [logged, markup]), abs=0.01)


def test_a_gain_that_a_planted_driver_made_up_has_that_drivers_strength():
    random = np.random.default_rng(0)
    keen, hidden = random.integers(2, size=(2, ROWS))
    markup = 50 + 10 * keen + 10 * hidden + random.uniform(-15, 15, ROWS)
    accepted = random.random(ROWS) < 0.7 + 0.2 * keen + 0.2 * hidden + SLOPE * markup
    fitted = np.linalg.lstsq(np.column_stack([np.ones(ROWS), keen, markup]), accepted.astype(float))[0]
    model = FixedModel(lambda keen, markup: fitted[0] + fitted[1] * keen + fitted[2] * markup)
    demand = fit({"keen": keen.astype(float), "markup": markup, "accepted": accepted}, model=model)
    old = demand.propensity.expected_markup
    made_up = (fitted[2] - SLOPE) * np.mean((old + 10) * 10) / np.mean(markup * accepted)

    found = sensitivity(demand, old + 10, old, Estimate(estimate=1, low=made_up, high=2))

    assert found.benchmark == "keen"
    # The driver explains 25% of the markup's variance and 3.2% of the sales', which is as strong as 10% of each.
    assert found.robustness_value == pytest.approx(0.1, abs=0.015)
    assert found.benchmark_strength == pytest.approx(0.1, abs=0.02)  # The driver is the twin of "keen".
    assert sensitivity(demand, old + 10, old, Estimate(estimate=1, low=-0.1, high=2)) is None

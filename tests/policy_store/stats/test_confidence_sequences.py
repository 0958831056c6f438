import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from coat_store.stats.confidence_sequences import (
    TUNED_LIFT,
    Moments,
    PeriodTotals,
    boundary,
    compare,
    compare_pooled,
    contrast_of,
)
from tests.flights import Flights, daily_looks


def moments_of(arm, live, share=0.5):
    """One period, from each unit's (revenue, offers)."""
    arm, live = np.reshape(arm, (-1, 2)).astype(float), np.reshape(live, (-1, 2)).astype(float)
    vectors = np.block([[arm * (1 - share), 0 * arm], [0 * live, live * share]])
    totals = PeriodTotals(
        share, int(arm[:, 1].sum()), arm[:, 0].sum(), 1 - share, int(live[:, 1].sum()), live[:, 0].sum()
    )
    return Moments([totals], len(arm), len(live), (vectors.T @ vectors).tolist())


def units(count, revenue, seed=0):
    return np.column_stack([np.random.default_rng(seed).gamma(4, revenue / 4, count), np.full(count, 10)])


def test_the_boundary_is_where_the_mixture_of_likelihood_ratios_reaches_one_over_alpha():
    error = 0.05
    estimate = boundary(error**2, arms=5) * error
    mixture, _ = integrate.quad(
        lambda lift: stats.norm.pdf(estimate, lift, error) * stats.norm.pdf(lift, 0, TUNED_LIFT), -1, 1
    )
    assert mixture / stats.norm.pdf(estimate, 0, error) == pytest.approx(5 / 0.05)


def test_the_variance_is_that_of_the_estimate_when_flights_span_periods_and_change_arms():
    flights = Flights(per_day=30, selling_days=6)
    *_, look = daily_looks(flights, [0.2] * 4 + [0.6] * 4, experiments=600)
    contrasts = [contrast_of(look.moments(experiment)) for experiment in range(600)]
    actual = np.var([each.arm_mean - each.live_mean for each in contrasts])
    assert 0.9 < np.mean([each.variance for each in contrasts]) / actual < 1.35


def test_a_share_that_rises_with_the_season_is_no_uplift():
    periods = [PeriodTotals(0.1, 100, 100, 0.9, 900, 900), PeriodTotals(0.5, 500, 1500, 0.5, 500, 1500)]
    assert compare(Moments(periods, 60, 140, (1e4 * np.eye(4)).tolist()), 1).uplift.estimate == pytest.approx(0)


@pytest.mark.parametrize(("share", "per_day", "lift"), [(0.05, 40, 0), (0.1, 20, 0.5), (0.5, 4, -0.5), (0.9, 20, 1)])
def test_the_interval_holds_the_true_uplift_at_every_look(share, per_day, lift):
    missed, judged = set(), set()
    for look in daily_looks(Flights(per_day=per_day), [share] * 20, experiments=150, lift=lift):
        for experiment in range(150):
            uplift, too_few, *_ = compare(look.moments(experiment), 1)
            if not too_few:
                judged.add(experiment)
                missed |= set() if uplift.low <= lift <= uplift.high else {experiment}
    assert len(judged) > 140
    assert len(missed) <= 0.05 * 150


def test_a_large_lift_is_called_from_a_few_hundred_units():
    assert compare(moments_of(units(150, 130), units(150, 100, seed=1)), 1).verdict == "better"


def test_a_small_arm_with_no_sales_is_worse_but_not_certain_to_earn_nothing():
    found = compare(moments_of([(0, 10)] * 15, units(285, 100), share=0.05), 5)
    assert found.verdict == "worse"
    assert found.uplift.low == found.uplift.estimate == -1 < found.uplift.high
    assert found.loses_more_than(0.2)
    assert not found.loses_more_than(0.99)


@pytest.mark.parametrize(
    ("arm", "live"),
    [
        pytest.param(units(5, 10), units(500, 100), id="five units"),
        pytest.param([*units(200, 10), (0, 5000)], units(200, 100), id="one unit has most offers"),
        pytest.param([(0, 1)] * 5000, [(90, 1)] * 6 + [(0, 1)] * 5000, id="six sales"),
        pytest.param([], units(100, 100), id="no offers"),
        pytest.param(units(100, 100), [(0, 10)] * 100, id="no live revenue"),
    ],
)
def test_too_few_units_give_no_verdict(arm, live):
    found = compare(moments_of(arm, live), 1)
    assert (found.too_few_units, found.verdict, found.loses_more_than(0)) == (True, "undecided", False)


def test_identical_units_are_not_told_apart_by_rounding():
    assert compare(moments_of([(0.1, 3)] * 3000, [(0.1, 3)] * 7000, share=0.3), 1).verdict == "undecided"


_UNITS = st.lists(st.tuples(st.integers(-(10**4), 10**12).map(lambda cents: cents / 100), st.integers(1, 10**6)))


@given(_UNITS, _UNITS, st.floats(0.001, 0.999))
def test_bounds_are_finite_ordered_and_at_least_minus_one(arm, live, share):
    if uplift := compare(moments_of(arm, live, share), 3).uplift:
        assert -1 <= uplift.low <= uplift.estimate <= uplift.high < math.inf


def test_pooling_ignores_each_markets_currency():
    dollars = moments_of(units(50, 120), units(50, 100, seed=1))
    pooled = [
        compare_pooled([dollars, moments_of(units(80, 90 * rate, seed=2), units(80, 100 * rate, seed=3))], 1).uplift
        for rate in (1, 16_000)
    ]
    assert pooled[0] == pytest.approx(pooled[1])


@pytest.mark.parametrize(("lift", "verdict"), [(0, "undecided"), (0.2, "better")])
def test_many_tiny_markets_pool_without_bias(lift, verdict):
    (look,) = daily_looks(Flights(per_day=8), [0.5], experiments=3000, lift=lift)
    found = compare_pooled(map(look.moments, range(3000)), 1)
    assert found.verdict == verdict
    assert found.uplift.estimate == pytest.approx(lift, abs=0.035)


@pytest.mark.parametrize(("live_margin", "arm_margin"), [(40, 50), (40, -20), (0, 0), (-30, -30), (-30, 10)])
def test_a_margin_on_either_side_of_zero_is_judged_at_the_stated_error_rate(live_margin, arm_margin):
    found = []
    for seed in range(200):
        arm, live = (units(200, 100, 2 * seed + side) for side in range(2))
        moments = moments_of(np.add(arm, [arm_margin - 100, 0]), np.add(live, [live_margin - 100, 0]))
        found.append(compare(moments._replace(gross=10), 1))
    if live_margin > 0:
        truth = arm_margin / live_margin - 1
        assert np.mean([each.uplift.low <= truth <= each.uplift.high for each in found]) > 0.95
    else:
        assert np.mean([each.uplift is None for each in found]) > 0.95
    if abs(arm_margin - live_margin) != 10:
        right = {1: "better", 0: "undecided", -1: "worse"}[np.sign(arm_margin - live_margin)]
        assert np.mean([each.verdict == right for each in found]) > 0.95

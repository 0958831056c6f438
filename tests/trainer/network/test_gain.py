"""The sum of markets' held-out scores, against the same interval worked out from the offers."""

import numpy as np
import pytest

from coat_trainer.evaluation.doubly_robust import Scores
from coat_trainer.evaluation.uplift import estimate_ratio
from coat_trainer.network.gain import MarketSize, fleet_summary, joint_gain
from coat_trainer.runs.summary import HeldOutTotals


def totals(market, gain=10.0, baseline=100.0, **changes):
    zeros = dict.fromkeys(HeldOutTotals.model_fields.keys() - {"parts"}, 0.0)
    return HeldOutTotals(**zeros | {"market": market, "weight": 100, "gain": gain, "baseline": baseline} | changes)


def sizes(*markets, bookings=100):
    return {market: MarketSize(bookings, earned=bookings) for market in markets}


def test_the_markets_together_have_the_interval_of_all_their_offers():
    random = np.random.default_rng(0)
    gains, baselines = random.normal(0.1, 2, (8, 500)), random.normal(1, 2, (8, 500))
    centred = baselines - baselines.mean(axis=1, keepdims=True)
    parts = [
        totals(str(number), d.sum(), b.sum(), weight=500, gain_squares=d @ d, products=d @ c, baseline_squares=c @ c)
        for number, (d, b, c) in enumerate(zip(gains, baselines, centred, strict=True))
    ]
    together = joint_gain(parts, sizes(*map(str, range(8)), bookings=500))
    expected = estimate_ratio(Scores(gains.ravel()), Scores(baselines.ravel()), np.arange(4_000))
    assert together.gain.estimate / together.baseline == pytest.approx(expected.estimate)
    assert together.gain.low / together.baseline == pytest.approx(expected.low, abs=0.001)


def test_no_number_of_markets_averages_away_the_error_of_the_model_that_they_share():
    def half_width(count, **error):
        markets = [str(number) for number in range(count)]
        together = joint_gain([totals(market, **error) for market in markets], sizes(*markets))
        return (together.gain.high - together.gain.estimate) / together.baseline

    assert half_width(10_000, gain_squares=100) == pytest.approx(half_width(1, gain_squares=100) / 100)
    assert half_width(10_000, bias_error=10) == pytest.approx(half_width(1, bias_error=10))
    assert half_width(10_000, bias_bound=10) == pytest.approx(0.1)


def test_a_market_counts_by_its_logged_bookings_and_one_that_keeps_its_prices_gains_nothing():
    together = joint_gain([totals("sampled")], sizes("sampled", bookings=1_000) | sizes("kept", bookings=3_000))
    assert together.gain.estimate == 100
    assert together.baseline == 4_000


def test_currencies_count_by_their_bookings_and_keep_their_own_money():
    dollars = joint_gain([totals("JFK", 10, 100)], sizes("JFK", bookings=300))
    yen = joint_gain([totals("HND", 5_000, 10_000)], sizes("HND"))
    fleet = fleet_summary([("USD", dollars), ("JPY", yen)], weeks=2, has_cost=False)
    assert fleet.uplift.estimate == pytest.approx(0.75 * 0.1 + 0.25 * 0.5)
    assert [(each.currency, each.per, each.gain.estimate) for each in fleet.money] == [
        ("JPY", "week", 2_500),
        ("USD", "week", 15),
    ]


def test_a_margin_near_zero_has_a_gain_in_money_and_no_share():
    together = joint_gain([totals("A", baseline=5, baseline_squares=100)], sizes("A"))
    fleet = fleet_summary([("USD", together)], weeks=None, has_cost=True)
    assert fleet.uplift is None
    assert fleet.money[0].gain.estimate == 100


def test_a_tenth_of_the_modelled_gain_widens_the_interval_of_several_markets():
    sizes = {market: MarketSize(100, 100.0) for market in "AB"}
    gain = joint_gain([totals(market, expected_gain=10.0) for market in "AB"], sizes).gain
    assert gain.high - gain.estimate == pytest.approx(1.96 * 2, abs=0.001)

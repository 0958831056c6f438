import numpy as np
import pytest

from coat_store.stats.confidence_sequences import compare
from coat_store.stats.power import UNIT_SPREAD, Noise, offers_needed
from tests.flights import Flights, daily_looks


def test_the_assumed_noise_is_near_that_measured_on_such_flights():
    sigma = np.sqrt(np.log(1 + UNIT_SPREAD**2))
    flights = Flights(per_day=100_000, size_sigma=sigma, conversion_sigma=0, markup_sigma=sigma)
    (look,) = daily_looks(flights, [0.3], experiments=1)
    assert tuple(Noise.measured(look.moments(0))) == pytest.approx(tuple(Noise.assumed(0.1, 100)), rel=0.08)


def test_a_few_flights_measure_no_noise():
    (look,) = daily_looks(Flights(per_day=10), [0.5], experiments=1)
    assert Noise.measured(look.moments(0)) is None


@pytest.mark.parametrize(("share", "lift"), [(0.5, 0.2), (0.2, 0.3)])
def test_about_four_in_five_experiments_find_the_lift_by_the_planned_offers(share, lift):
    (earlier,) = daily_looks(Flights(per_day=20_000), [0.5], experiments=1)
    offers = offers_needed(Noise.measured(earlier.moments(0)), lift, share=share, live_share=1 - share, arms=1)
    looks = daily_looks(Flights(per_day=round(offers / 100 / 10)), [share] * 10, experiments=200, lift=lift)
    found = np.any([[compare(look.moments(each), 1).verdict == "better" for each in range(200)] for look in looks], 0)
    assert 0.74 < found.mean() < 0.92

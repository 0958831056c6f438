"""Who books: the passengers of a simulated airline, before any offer is made."""

import zlib
from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from policy_store.features import Feature
from trainer.arrays import Ints

FIRST_DAY = date(2025, 1, 6)

DEPART_DAY = Feature(name="depart_day", type="ordered", values=("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"))
FARE_CLASS = Feature(name="fare_class", type="category", values=("Y", "B", "M", "H", "Q", "V"))
TRIP_TYPE = Feature(name="trip_type", type="category", values=("round_trip", "one_way"))
WEEKEND_STAY = Feature(name="weekend_stay", type="category", values=("no", "yes"))
FEATURES = (
    Feature(name="days_to_departure", type="number", cuts=(3, 7, 14, 21, 30, 60, 90)),
    Feature(name="depart_hour", type="number", cuts=(8, 11, 14, 17, 20)),
    DEPART_DAY,
    FARE_CLASS,
    TRIP_TYPE,
    WEEKEND_STAY,
)
CONTEXT = ("loyalty_tier", "channel")


def draw_bookings(market: str, rows: int, weeks: range, random: np.random.Generator) -> pl.DataFrame:
    """One market's bookings in date order. Week 0 starts on `FIRST_DAY`."""
    # The purpose of a trip is never logged. It shows only in how the features lean together.
    business = random.random(rows) < 0.35

    def pick(for_business: Sequence[float], for_leisure: Sequence[float]) -> Ints:
        by_purpose = [
            random.choice(len(odds), rows, p=np.divide(odds, sum(odds))) for odds in (for_business, for_leisure)
        ]
        return np.where(business, *by_purpose)

    days = np.minimum(random.gamma(1.3, np.where(business, 9, 36)), 330).astype(np.int64)
    fare_class = pick([5, 5, 4, 3, 2, 1], [1, 1, 3, 4, 5, 6])
    fare = _usual_fare(market) * 1.6 * 0.84**fare_class * random.lognormal(0, 0.15, rows)
    booked = np.sort(7 * random.choice(weeks, rows) + random.integers(7, size=rows))
    return pl.DataFrame(
        {
            "booked_on": np.datetime64(FIRST_DAY) + booked,
            "days_to_departure": days,
            "depart_hour": 5 + 3 * pick([6, 4, 2, 3, 5, 1], [2, 4, 5, 4, 3, 3]) + random.integers(3, size=rows),
            "depart_day": _named(DEPART_DAY.values, pick([6, 5, 4, 5, 3, 1, 2], [2, 2, 2, 3, 5, 5, 4])),
            "fare_class": _named(FARE_CLASS.values, fare_class),
            "trip_type": _named(TRIP_TYPE.values, pick([3, 2], [4, 1])),
            "weekend_stay": _named(WEEKEND_STAY.values, pick([5, 1], [1, 3])),
            "loyalty_tier": _named(["member", "silver", "gold"], pick([4, 3, 3], [16, 3, 1])),
            "channel": _named(["web", "app", "agency"], pick([2, 3, 5], [6, 3, 1])),
            "economy_fare": fare.round(2),
        }
    ).select(
        pl.format("{}-{}-{}", pl.lit(market), pl.lit(weeks.start), pl.int_range(pl.len())).alias("booking_id"),
        pl.lit(market).alias("market"),
        pl.all(),
    )


def _usual_fare(market: str) -> int:
    """Fixed by the name, so that a market is the same market in every log."""
    return 180 + zlib.crc32(market.encode()) % 160


def _named(names: Sequence[str], codes: Ints) -> pl.Series:
    return pl.Series(names).gather(codes)

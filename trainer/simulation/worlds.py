"""Worlds: what passengers would truly pay, and how the airline has priced so far."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from trainer.arrays import Floats
from trainer.simulation import curves
from trainer.simulation.bookings import FIRST_DAY


@dataclass(frozen=True, eq=False)
class World:
    """The expressions are over the columns of `draw_bookings`, so they may depend on the market and the date."""

    worth: pl.Expr
    """What the product is worth to the passenger: the price scale of the curve."""
    old_rules: pl.Expr
    """The markup round which the airline's past offers scatter."""
    interest: pl.Expr = field(default_factory=lambda: pl.lit(0.35))
    """The share of passengers who consider the offer at all."""
    curve: curves.Curve = curves.logistic
    scatter: float = 0.22
    """The standard deviation of the logarithm of past markups, among like bookings."""
    on_grid: bool = True
    """Whether past markups were taken from the grid."""
    grid: tuple[int, ...] = tuple(range(30, 190, 10))

    def chance(self, bookings: pl.DataFrame, markups: Floats) -> Floats:
        """The true chance that each booking accepts. `markups` broadcasts against (bookings,)."""
        return evaluate(self.interest, bookings) * self.curve(markups, evaluate(self.worth, bookings))


def evaluate(expression: pl.Expr, bookings: pl.DataFrame) -> Floats:
    """The expression's value for each booking, even where it is a constant."""
    return np.broadcast_to(bookings.select(expression.cast(pl.Float64)).to_series().to_numpy(), bookings.height)


_DAYS = pl.col("days_to_departure")
_FULL_FARE = pl.col("fare_class").is_in(["Y", "B"])
_WEEKDAY = pl.col("depart_day").is_in(["Mon", "Tue", "Wed", "Thu"])
_WEEKEND_STAY = pl.col("weekend_stay") == "yes"
_WEEK = (pl.col("booked_on") - FIRST_DAY).dt.total_days() / 7

_CONTEXT_EFFECT = (pl.col("economy_fare") / 260) ** 0.25 * (1 + 0.1 * (pl.col("loyalty_tier") == "gold"))
_SMOOTH_WORTH = (
    88
    * _CONTEXT_EFFECT
    * (1 + 0.6 * (-_DAYS / 16).exp())
    * (1 + 0.08 * ((pl.col("depart_hour") - 7) * np.pi / 5.5).cos())
    * (1 + 0.1 * _WEEKDAY)
    * (1 - 0.2 * _WEEKEND_STAY)
    * (1 + 0.06 * (pl.col("trip_type") == "one_way"))
)
_SEGMENT_WORTH = _CONTEXT_EFFECT * (
    pl.when((_DAYS < 14) & _FULL_FARE)
    .then(175)
    .when(_WEEKDAY & ~_WEEKEND_STAY)
    .then(130)
    .when((_DAYS >= 30) & _WEEKEND_STAY)
    .then(52)
    .otherwise(85)
)

# The old rules charge more where demand is stronger, as real ones do, so raw acceptance understates what price does.
_SMOOTH = World(
    worth=_SMOOTH_WORTH,
    old_rules=85 + 15 * (_DAYS < 7) + 15 * _FULL_FARE,
    interest=0.3 + 0.12 * _FULL_FARE + 0.08 * (pl.col("channel") == "app"),
)

WORLDS = {
    "smooth": _SMOOTH,
    "segments": replace(_SMOOTH, worth=_SEGMENT_WORTH, scatter=0.3),
    "linear": replace(_SMOOTH, curve=curves.linear),
    "choked": replace(_SMOOTH, curve=curves.choked),
    "two_types": replace(_SMOOTH, curve=curves.two_types, scatter=0.35),
    "kinked": replace(_SMOOTH, worth=1.25 * _SMOOTH_WORTH, curve=curves.kinked),
    "rare_buyer": replace(_SMOOTH, interest=0.11 * _SMOOTH.interest),
    "fixed_prices": replace(_SMOOTH, old_rules=80 + 20 * _FULL_FARE, scatter=0.035),
    "well_priced": replace(_SMOOTH, old_rules=0.8 * _SMOOTH_WORTH, scatter=0.07),
    "wrong_way": replace(_SMOOTH, old_rules=105 - 30 * (_DAYS < 14) - 20 * _FULL_FARE),
    "drifting": replace(_SMOOTH, worth=_SMOOTH_WORTH * (1 + 0.015 * _WEEK)),
    "continuous": replace(_SMOOTH, old_rules=35 + 0.2 * pl.col("economy_fare"), on_grid=False),
}

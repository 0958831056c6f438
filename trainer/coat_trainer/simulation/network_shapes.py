"""Draws networks as airlines have them: many thin routes, few buyers, and one national table by distance.

The route of rank r has traffic in proportion to 1 / r. For a booking x on route m and flight f:

    best markup     b = t(miles) * exp(contrast * (log(d(miles) / t(miles)) + u_m + s(x)))
    participation   = busy_f * sigmoid(logit(interest) + v_m + i(x))

t is the national table, d grows smoothly with distance, s and i are effects of the booking, and u and v are the route's
random effects. Willingness to pay is whatever makes revenue peak at b on the route's curve.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import logit

from coat_store.policy.features import Feature
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_trainer.simulation.bookings import FARE_CLASS, FIRST_DAY, TRIP_TYPE, WEEKEND_STAY
from coat_trainer.simulation.network import Network, Route
from coat_trainer.simulation.worlds import Curve, World, choked, linear, log_logistic, two_segments


@dataclass(frozen=True)
class Shape:
    """A kind of network."""

    curves: tuple[Curve, ...]
    """The routes take them in turn."""
    interest: float
    """The participation of a typical booking, which sets the take-up."""
    contrast: float
    """Scales how far the best markups lie from the national table. At 0 the table is the best possible."""
    outliers: bool = False
    """Whether every eighth route, from the third, is far from the rest: see `_OUTLIERS`."""


SHAPES = {
    "own_form": Shape((log_logistic,), interest=0.08, contrast=1.1),
    "linear": Shape((linear,), interest=0.07, contrast=1.1),
    "choked": Shape((choked,), interest=0.07, contrast=0.5),
    "two_types": Shape((two_segments,), interest=0.045, contrast=0.85),
    "mixed": Shape((log_logistic, linear, choked, two_segments), interest=0.09, contrast=0.9, outliers=True),
    "well_priced": Shape((log_logistic,), interest=0.065, contrast=0.2),
}
"""`own_form` has the form of COAT's demand model. About 5% buy, or 3% in the shapes that are named for a curve."""

_SHORT_HAUL, _MEDIUM_HAUL, _LONG_HAUL = 65, 100, 140
_NATIONAL_TABLE = pl.DataFrame(
    {
        "market": CATCH_ALL_MARKET,
        "rule": [None, None, None, "default"],
        "miles": ["under 750", "750 to under 1500", "1500 and over", None],
        "markup": [_SHORT_HAUL, _MEDIUM_HAUL, _LONG_HAUL, _MEDIUM_HAUL],
    }
)
_FEATURES = (
    Feature(name="miles", type="number", cuts=(500, 750, 1000, 1500, 2000)),
    Feature(name="days_to_departure", type="number", cuts=(3, 7, 14, 30, 60)),
    FARE_CLASS,
    TRIP_TYPE,
    WEEKEND_STAY,
)
_GRID = (*range(30, 120, 5), *range(120, 310, 10))
_MAX_RULES = 24

_MILES = pl.col("miles")
_TABLE_MARKUP = pl.when(_MILES < 750).then(_SHORT_HAUL).when(_MILES < 1500).then(_MEDIUM_HAUL).otherwise(_LONG_HAUL)
_BY_DISTANCE = 86 * (_MILES / 1000) ** 0.5
_FULL_FARE, _GOLD = pl.col("fare_class").is_in(["Y", "B"]), pl.col("loyalty_tier") == "gold"
_LATENESS = (-pl.col("days_to_departure") / 14).exp() - 0.3
_TRIP_EFFECT = 0.2 * _FULL_FARE - 0.2 * (pl.col("weekend_stay") == "yes") + 0.1 * _GOLD
_INTEREST_EFFECT = 0.4 * _FULL_FARE + 0.4 * _GOLD + 0.2 * (pl.col("channel") == "app") - 0.2

_LATE_PREMIUM, _MARKUP_SPREAD, _INTEREST_SPREAD = 0.55, 0.14, 0.3
"""On a log scale: the effect of booking late, and the standard deviations of u and v."""
_OUTLIERS = ((0.0, -_LATE_PREMIUM), (0.7, _LATE_PREMIUM), (-0.6, 0.0))
"""The u and late premium that outliers take in turn: early bookers pay most, all pay much more, or all much less."""

_OFFERS_A_WEEK, _OFFERS_A_FLIGHT = 1_000, 60
"""A mean route's offers, and a flight's over all its time on sale. They set each route's flights a day."""
_FIRST_HOUR, _HOURS = 5, 18


def draw_routes(shape: Shape, routes: int = 40, seed: int = 0) -> Network:
    """Draw a network of this shape, priced by the national table `*`. A seed gives the same routes in every shape."""
    random = np.random.default_rng([seed, routes])
    names = [f"R{rank:0{len(str(routes))}}" for rank in range(1, routes + 1)]
    traffic = 1 / np.arange(1, routes + 1)
    traffic /= traffic.sum()
    miles = random.triangular(200, 800, 2800, routes).astype(int)
    markup_effect, interest_effect = random.normal(0, [[_MARKUP_SPREAD], [_INTEREST_SPREAD]], (2, routes))
    late_premium = np.full(routes, _LATE_PREMIUM)
    for turn, route in enumerate(range(2, routes, 8) if shape.outliers else ()):
        markup_effect[route], late_premium[route] = _OUTLIERS[turn % len(_OUTLIERS)]
    curves = [shape.curves[route % len(shape.curves)] for route in range(routes)]

    def by_route(values: Iterable[float]) -> pl.Expr:
        return pl.col("market").replace_strict(names, list(map(float, values)), return_dtype=pl.Float64)

    daily_flights = np.rint(traffic * routes * _OFFERS_A_WEEK / 7 / _OFFERS_A_FLIGHT).clip(1, _HOURS)
    day = (pl.col("booked_on") - FIRST_DAY).dt.total_days() + pl.col("days_to_departure")
    departure = (day * _HOURS + (pl.col("depart_hour") - _FIRST_HOUR) * by_route(daily_flights) // _HOURS).cast(int)
    # A hash of the flight, uniform from 0.5 to 1.5: it is the same in every week, and no model can learn it.
    busy = 0.5 + (departure + by_route(random.random(routes))).sin() * 1e5 % 1

    error = (_BY_DISTANCE / _TABLE_MARKUP).log() + by_route(markup_effect) + _TRIP_EFFECT
    best_markup = _TABLE_MARKUP * (shape.contrast * (error + by_route(late_premium) * _LATENESS)).exp()
    world = World(
        willingness_to_pay=best_markup / by_route(map(_revenue_peak, curves)),
        logging_markup=_TABLE_MARKUP,
        participation=busy / (1 + (-logit(shape.interest) - by_route(interest_effect) - _INTEREST_EFFECT).exp()),
        curve=shape.curves[0],
        other_curves=tuple((by_route(each is curve for each in curves) > 0, curve) for curve in shape.curves[1:]),
        grid=_GRID,
    )
    return Network(
        routes=tuple(map(Route, names, miles.tolist(), traffic.tolist())),
        world=world,
        table=_NATIONAL_TABLE,
        features=_FEATURES,
        max_rules=_MAX_RULES,
        flight=pl.format("{}/{}", "market", departure),
    )


def _revenue_peak(curve: Curve) -> float:
    """Return the markup with the most revenue, as a multiple of willingness to pay."""
    markups = np.arange(0.01, 3, 0.01)
    return float(markups[(markups * curve(markups, np.ones(1))).argmax()])

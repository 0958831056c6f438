"""A contextual Thompson-sampling bandit, the closed loop's peer (Chapelle and Li, 2011).

Its model is one Bayesian logistic regression for the whole network, with a Laplace posterior. For the indicators x of a
booking's levels and of its route, and z = (markup / the route's usual markup - 1) / 0.8:

    logit P(accept) = a . (1, z, z^2, z^3) + b . x + z c . x

The prior shrinks b and c, so a thin route is priced as others of its distance are. Each flight draws its own
coefficients, and each booking gets the markup with the most revenue under them. It sees the features that COAT's rules
may test. Unlike COAT it learns every day, and needs neither a short table nor any proof.
"""

import numpy as np
import polars as pl
from scipy.special import expit

from coat.replay.closed_loop import LoopDesign
from coat_trainer.core.arrays import Floats
from coat_trainer.simulation.logs import make_offers
from coat_trainer.simulation.network import Network
from coat_trainer.simulation.worlds import evaluate, revenue

_CURVE_MEAN, _CURVE_DEVIATION = (-2.5, -1.5, 0.0, 0.0), (1.5, 1.0, 0.5, 0.5)
"""The prior of a: upsells mostly go unsold, and sell less as the markup rises."""
_LEVEL_DEVIATION, _ROUTE_DEVIATION = 0.15, 0.35
"""The prior deviation of b and c, and in its place that of a route's b."""
_SCALE = 0.8
"""The relative rise over the usual markup at which z is 1."""
_HIGHEST = 1.25
"""The bandit tries no z above this, which is twice the usual markup, because its cubic curve extrapolates badly."""
_MAX_NEWTON_STEPS, _TOLERANCE = 20, 0.02
_SAMPLE_ROWS = 20_000


class ThompsonBandit:
    """The posterior over the coefficients, and the markups that it chooses."""

    def __init__(self, network: Network) -> None:
        self._grid, self._usual = np.array(network.world.grid, dtype=float), _usual_markups(network)
        features = network.features
        # A step of -1/2 to 1/2 at each cut, so that neighbouring bins stay alike.
        levels = [
            *(pl.col(feature.name) == value for feature in features for value in feature.values or ()),
            *((pl.col(feature.name) >= cut) - 0.5 for feature in features for cut in feature.cuts or ()),
        ]
        routes = [pl.col("market") == route.name for route in network.routes]
        self._indicators = [each.cast(pl.Float64).alias(str(place)) for place, each in enumerate([*levels, *routes])]
        self._cell = [
            pl.col(each.name).cut(each.cuts, left_closed=True) if each.cuts else each.name for each in features
        ]
        self._columns = [feature.name for feature in features]
        shift = np.repeat([_LEVEL_DEVIATION, _ROUTE_DEVIATION], [len(levels), len(routes)])
        self._prior_mean = np.r_[_CURVE_MEAN, np.zeros(2 * len(shift))]
        self._prior_precision = np.diag(np.r_[_CURVE_DEVIATION, shift, np.full_like(shift, _LEVEL_DEVIATION)] ** -2)
        self._mode, self._precision = self._prior_mean, self._prior_precision
        self._counts = pl.DataFrame()

    def explore(self, bookings: pl.DataFrame, random: np.random.Generator) -> Floats:
        """Return the best markups under one posterior draw for each flight."""
        flight = bookings["flight"].rank("dense").to_numpy() - 1
        covariance = np.linalg.inv(self._precision)
        draws = random.multivariate_normal(self._mode, covariance, flight.max() + 1, method="cholesky")
        return self._best_markups(bookings, draws[flight], only_tried=False)

    def exploit(self, bookings: pl.DataFrame, *, only_tried: bool = False) -> Floats:
        """Return the best markups under the posterior mode: with `only_tried`, in the range that each route has had."""
        return self._best_markups(bookings, self._mode[None, :], only_tried)

    def learn(self, offers: pl.DataFrame) -> None:
        """Add the offers, and refit the posterior to all so far."""
        added = offers.select("market", "markup", *self._columns, sold=pl.col("accepted").cast(int), offers=1)
        # Offers that are alike to the model are one binomial row.
        alike = pl.struct("market", "markup", *self._cell)
        counts = self._counts = (
            pl.concat([self._counts, added])
            .with_columns(pl.col("sold", "offers").sum().over(alike))
            .filter(alike.is_first_distinct())
        )
        levels, z = self._levels(counts), self._scaled(counts, counts["markup"].to_numpy()[:, None])
        inputs = np.hstack([z ** np.arange(len(_CURVE_MEAN)), levels, z * levels])
        sold, tries = counts["sold"].to_numpy(), counts["offers"].to_numpy()
        for _ in range(_MAX_NEWTON_STEPS):
            fitted = expit(inputs @ self._mode)
            gradient = inputs.T @ (sold - tries * fitted) - self._prior_precision @ (self._mode - self._prior_mean)
            weighted = inputs * np.sqrt(tries * fitted * (1 - fitted))[:, None]
            self._precision = self._prior_precision + weighted.T @ weighted
            step = np.linalg.solve(self._precision, gradient)
            self._mode = self._mode + step
            if np.abs(step).max() < _TOLERANCE:
                break

    def _best_markups(self, bookings: pl.DataFrame, coefficients: Floats, only_tried: bool) -> Floats:
        levels, z = self._levels(bookings), self._scaled(bookings, self._grid)  # z is (bookings, markups)
        curve, shift, slope = np.split(coefficients, [len(_CURVE_MEAN), -levels.shape[1]], axis=1)
        logits = np.polynomial.polynomial.polyval(z, curve.T[:, :, None], tensor=False)
        logits += (levels * shift).sum(axis=1, keepdims=True) + (levels * slope).sum(axis=1, keepdims=True) * z
        allowed = z <= _HIGHEST
        if only_tried:
            ranges = self._counts.group_by("market").agg(low=pl.min("markup"), high=pl.max("markup"))
            own = bookings.join(ranges, on="market", how="left", maintain_order="left")
            allowed &= (own.select("low").to_numpy() <= self._grid) & (self._grid <= own.select("high").to_numpy())
        return np.asarray(self._grid[(self._grid * expit(logits) * allowed).argmax(axis=1)])

    def _levels(self, bookings: pl.DataFrame) -> Floats:
        return bookings.select(self._indicators).to_numpy()

    def _scaled(self, bookings: pl.DataFrame, markups: Floats) -> Floats:
        usual = bookings["market"].replace_strict(self._usual).to_numpy()
        return np.asarray((markups / usual[:, None] - 1) / _SCALE)


def _usual_markups(network: Network) -> dict[str, float]:
    """Each route's mean markup at the old prices."""
    bookings = network.draw_bookings(_SAMPLE_ROWS, range(1), np.random.default_rng(0))
    old = bookings.with_columns(markup=evaluate(network.world.logging_markup, bookings))
    return dict(old.group_by("market").agg(pl.mean("markup")).rows())


def run_bandit(design: LoopDesign) -> tuple[ThompsonBandit, list[float]]:
    """Let a bandit price the design's bookings. Return it, and each week's true expected revenue per booking."""
    world, bandit, random = design.network.world, ThompsonBandit(design.network), np.random.default_rng(design.seed)
    revenues = []
    for week in range(1, design.weeks + 1):
        days = []
        for bookings in design.draw_week(week).sort("booked_on", maintain_order=True).partition_by("booked_on"):
            days.append(make_offers(world, bookings, bandit.explore(bookings, random), random))
            bandit.learn(days[-1])
        offers = pl.concat(days)
        revenues.append(revenue(world, offers, offers["markup"].to_numpy()))
    return bandit, revenues

"""What markups truly earn in a world: expectations, free of the luck of who accepts."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from trainer.arrays import Floats
from trainer.simulation.worlds import World


@dataclass(frozen=True)
class Score:
    """Expected revenue per booking."""

    revenue: float
    old_revenue: float
    """At the markups in the log."""
    best_revenue: float
    """At each booking's own best markup on the grid. It uses the context too, so no rule table quite reaches it."""

    @property
    def uplift(self) -> float:
        return self.revenue / self.old_revenue - 1

    @property
    def share(self) -> float:
        return self.revenue / self.best_revenue


def score(world: World, log: pl.DataFrame, markups: Floats) -> Score:
    """How the markups, one for each row of the log, compare with the old prices and with the best."""
    return Score(
        revenue=revenue(world, log, markups),
        old_revenue=revenue(world, log, log["markup"].to_numpy()),
        best_revenue=revenue(world, log, best_markups(world, log)),
    )


def revenue(world: World, bookings: pl.DataFrame, markups: Floats) -> float:
    return float(np.mean(markups * world.chance(bookings, markups)))


def best_markups(world: World, bookings: pl.DataFrame) -> Floats:
    grid = np.array(world.grid, dtype=float)
    revenues = grid[:, None] * world.chance(bookings, grid[:, None])  # (markups, bookings)
    return np.asarray(grid[revenues.argmax(axis=0)])

"""A simulated route network: its bookings, the fixed table and config that it starts with, and a randomised log."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from coat_store.experiments.scaled_arms import scale_steps
from coat_store.policy.features import Feature
from coat_trainer.core.arrays import nearest
from coat_trainer.simulation.bookings import FEATURES, FLIGHT, draw_bookings
from coat_trainer.simulation.logs import fixed_table, make_offers, quick_config_text
from coat_trainer.simulation.worlds import World, evaluate


@dataclass(frozen=True)
class Route:
    """One market of a network."""

    name: str
    miles: int
    traffic: float
    """Its share of the network's bookings."""


@dataclass(frozen=True, eq=False)
class Network:
    """Routes, their true demand, and how they are priced before COAT."""

    routes: tuple[Route, ...]
    """From the busiest."""
    world: World
    """The demand of all the routes. Its expressions may use the columns `market` and `miles`."""
    table: pl.DataFrame
    """The fixed table, for `coat import`."""
    features: tuple[Feature, ...] = FEATURES
    max_rules: int = 12
    flight: pl.Expr = FLIGHT
    """Names a booking's flight, which is an experiment's unit."""

    def config_text(self) -> str:
        """Return the TOML config for the network's table and logs."""
        return quick_config_text(self.world, self.features, self.max_rules)

    def table_for_each_route(self) -> pl.DataFrame:
        """Return the fixed table with a copy under each route's name, in place of the catch-all."""
        return pl.concat(self.table.with_columns(market=pl.lit(route.name)) for route in self.routes)

    def draw_bookings(self, rows: int, weeks: range, random: np.random.Generator) -> pl.DataFrame:
        """Draw `rows` bookings in all, route by route, with the columns `miles` and `flight`."""
        ends = np.rint(rows * np.cumsum([route.traffic for route in self.routes])).astype(int)
        return pl.concat(
            draw_bookings(route.name, int(count), weeks, random).with_columns(miles=route.miles)
            for route, count in zip(self.routes, np.diff(ends, prepend=0), strict=True)
            if count
        ).with_columns(flight=self.flight)

    def draw_log(
        self, rows: int, *, seed: int = 0, weeks: range = range(8), vary: float = 0.25, vary_share: float = 0.4
    ) -> pl.DataFrame:
        """Draw the log that an export would hold after an experiment on the world's usual markups.

        A share `vary_share` of the flights have those markups moved by up to `vary`, and rounded to the grid.

        Returns:
            The bookings with `markup`, `accepted`, `quote_unit`, and `quote_propensity`: the chance of that markup.
        """
        random, grid = np.random.default_rng(seed), np.array(self.world.grid, dtype=float)
        bookings = self.draw_bookings(rows, weeks, random)
        steps = [step for (step,) in scale_steps(1)]
        scales = 1 + vary * np.array([0, *steps])
        shares = np.array([1 - vary_share, *[vary_share / len(steps)] * len(steps)])
        scaled = evaluate(self.world.logging_markup, bookings)[:, None] * scales
        by_arm = grid[nearest(grid, scaled)]  # (bookings, arms)
        flight = bookings["flight"].rank("dense").to_numpy() - 1
        markups = by_arm[np.arange(rows), random.choice(len(shares), flight.max() + 1, p=shares)[flight]]
        return (
            make_offers(self.world, bookings, markups, random)
            .with_columns(quote_propensity=((by_arm == markups[:, None]) @ shares).round(12))
            .rename({"flight": "quote_unit"})
        )


def one_market(world: World) -> Network:
    """Return the network of one route with this demand. Its fixed table is its own, and no catch-all."""
    route = Route("JFK-LAX", miles=2475, traffic=1)
    return Network((route,), world, fixed_table(world, route.name))

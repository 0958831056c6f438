"""Offer logs drawn from a world, and the config that trains on them."""

import json
from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy.special import softmax

from policy_store.features import Feature
from trainer.arrays import Floats
from trainer.simulation.bookings import CONTEXT, FEATURES, draw_bookings
from trainer.simulation.worlds import World, evaluate


def draw_log(
    world: World, rows: int, *, seed: int = 0, markets: Sequence[str] = ("JFK-LAX",), weeks: range = range(26)
) -> pl.DataFrame:
    """`rows` offers for each market, at the old prices. On the grid, `offer_chance` is the true propensity."""
    random = np.random.default_rng(seed)
    bookings = pl.concat(draw_bookings(market, rows, weeks, random) for market in markets)
    offers = bookings.hstack(_old_prices(world, bookings, random))
    return make_offers(world, offers, offers["markup"].to_numpy(), random)


def make_offers(world: World, bookings: pl.DataFrame, markups: Floats, random: np.random.Generator) -> pl.DataFrame:
    """The bookings with the `markup` that each was offered and whether it was `accepted`."""
    return bookings.with_columns(
        markup=markups, accepted=random.random(bookings.height) < world.chance(bookings, markups)
    )


def config_text(world: World) -> str:
    """The TOML config for this world's logs. It has no [rules] table, so a caller may append one."""
    features = "\n".join(map(_feature_line, FEATURES))
    return f"""\
[columns]
market = "market"
fare = "economy_fare"
markup = "markup"
accepted = "accepted"
date = "booked_on"
group = "booking_id"

[features]
{features}

[demand]
context = {json.dumps(CONTEXT)}

[prices]
grid = {json.dumps(world.grid)}
"""


def _feature_line(feature: Feature) -> str:
    levels = {"number": f", cuts = {json.dumps(feature.cuts)}", "ordered": f", values = {json.dumps(feature.values)}"}
    return f'{feature.name} = {{ type = "{feature.type}"{levels.get(feature.type, "")} }}'


def _old_prices(world: World, bookings: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    usual = evaluate(world.old_rules, bookings)
    if not world.on_grid:
        return pl.DataFrame({"markup": (usual * random.lognormal(0, world.scatter, len(usual))).round(2)})
    grid = np.array(world.grid, dtype=float)
    chances = softmax(-0.5 * (np.log(grid / usual[:, None]) / world.scatter) ** 2, axis=1)  # (bookings, markups)
    chosen = (chances.cumsum(axis=1)[:, :-1] <= random.random((len(usual), 1))).sum(axis=1)
    return pl.DataFrame({"markup": grid[chosen], "offer_chance": chances[np.arange(len(usual)), chosen]})

"""What a simulated airline starts with: an offer log, the config that trains on it, and a fixed price table."""

import json
from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy.special import softmax

from coat_store.policy.features import Feature
from coat_trainer.core.arrays import Floats
from coat_trainer.simulation.bookings import CONTEXT, FEATURES, draw_bookings
from coat_trainer.simulation.worlds import World, evaluate

_DAYS, _FULL_FARE = pl.col("days_to_departure"), pl.col("fare_class").is_in(["Y", "B"])
_LEAD_TIMES = {"under 14": _DAYS < 14, "14 and over": _DAYS >= 14}
_FARE_CLASSES = {"Y or B": _FULL_FARE, "M or H or Q or V": ~_FULL_FARE}
_SAMPLE_ROWS = 5_000


def draw_log(
    world: World, rows: int, *, seed: int = 0, markets: Sequence[str] = ("JFK-LAX",), weeks: range = range(26)
) -> pl.DataFrame:
    """Draw a simulated offer log under the world's logging policy.

    Args:
        world: The true demand and the logging policy.
        rows: The number of offers in each market.
        seed: The random seed.
        markets: The markets' names.
        weeks: The weeks over which bookings are spread, counted from `FIRST_DAY`.

    Returns:
        The bookings with `markup` and `accepted`. If the world logs on its grid, `offer_chance` holds the true
        propensity of each markup.
    """
    random = np.random.default_rng(seed)
    bookings = pl.concat(draw_bookings(market, rows, weeks, random) for market in markets)
    offers = bookings.hstack(_draw_logged_markups(world, bookings, random))
    return make_offers(world, offers, offers["markup"].to_numpy(), random)


def make_offers(world: World, bookings: pl.DataFrame, markups: Floats, random: np.random.Generator) -> pl.DataFrame:
    """Return the bookings with the columns `markup`, as given, and `accepted`, drawn from the world's true demand."""
    return bookings.with_columns(
        markup=markups, accepted=random.random(bookings.height) < world.purchase_probability(bookings, markups)
    )


def config_text(world: World, features: Sequence[Feature] = FEATURES) -> str:
    """Return the TOML config for this world's logs. It has no [rules] table, so a caller may append one."""
    feature_lines = "\n".join(map(_feature_line, features))
    return f"""\
[columns]
market = "market"
fare = "economy_fare"
markup = "markup"
accepted = "accepted"
date = "booked_on"
group = "booking_id"

[features]
{feature_lines}

[demand]
context = {json.dumps(CONTEXT)}

[prices]
grid = {json.dumps(world.grid)}
"""


def quick_config_text(world: World, features: Sequence[Feature] = FEATURES, max_rules: int = 12) -> str:
    """Return `config_text` for training in seconds: a short table, with at most 3 conditions in a rule."""
    rules = f"[rules]\nmax_rules = {max_rules}\nmax_conditions = 3\nmin_bookings = 100\n"
    return f"{config_text(world, features)}\n{rules}"


def _feature_line(feature: Feature) -> str:
    levels = {"number": f", cuts = {json.dumps(feature.cuts)}", "ordered": f", values = {json.dumps(feature.values)}"}
    return f'{feature.name} = {{ type = "{feature.type}"{levels.get(feature.type, "")} }}'


def _draw_logged_markups(world: World, bookings: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    """Draw each booking's markup from the logging policy, which has centre m(x) and spread sigma.

    Off the grid the markup is lognormal round m(x). On it, the propensity of grid markup p is

        e(p | x)  proportional to  exp(-(log(p / m(x)) / sigma)^2 / 2)
    """
    usual = evaluate(world.logging_markup, bookings)
    if not world.on_grid:
        return pl.DataFrame({"markup": (usual * random.lognormal(0, world.logging_sigma, len(usual))).round(2)})
    grid = np.array(world.grid, dtype=float)
    probabilities = softmax(
        -0.5 * (np.log(grid / usual[:, None]) / world.logging_sigma) ** 2, axis=1
    )  # (bookings, markups)
    chosen = (probabilities.cumsum(axis=1)[:, :-1] <= random.random((len(usual), 1))).sum(axis=1)
    return pl.DataFrame({"markup": grid[chosen], "offer_chance": probabilities[np.arange(len(usual)), chosen]})


def fixed_table(world: World, market: str) -> pl.DataFrame:
    """Return a four-rule table for `coat import`. Each markup is the logging policy's mean, rounded to the grid."""
    bookings, grid = draw_log(world, _SAMPLE_ROWS, markets=[market], weeks=range(1)), np.array(world.grid)

    def markup(covered: pl.DataFrame) -> int:
        return int(grid[np.abs(grid - evaluate(world.logging_markup, covered).mean()).argmin()])

    rules = [
        (market, None, lead_time, fare_class, markup(bookings.filter(booked_then, in_class)))
        for lead_time, booked_then in _LEAD_TIMES.items()
        for fare_class, in_class in _FARE_CLASSES.items()
    ]
    default = (market, "default", None, None, markup(bookings))
    return pl.DataFrame(
        [*rules, default], ["market", "rule", "days_to_departure", "fare_class", "markup"], orient="row"
    )

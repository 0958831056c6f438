"""Many markets, each a world of its own, that feel the same seasons and shocks in different degrees."""

from dataclasses import replace

import numpy as np
import polars as pl

from trainer.arrays import Floats
from trainer.simulation.bookings import FIRST_DAY
from trainer.simulation.worlds import WORLDS, World

_KINDS = ("segments", "smooth", "wrong_way", "choked", "linear", "well_priced")
_WEEK = (pl.col("booked_on") - FIRST_DAY).dt.total_days() // 7
_SEASON, _SHOCK, _PERSISTENCE = 0.15, 0.05, 0.5
# A busy week mostly brings more takers. It also raises what they would pay, by this share of the swing.
_FELT_IN_WORTH = 0.3


def draw_network(markets: int, weeks: int, random: np.random.Generator) -> list[World]:
    """The kinds of world come in turn, so that any run of markets holds a like mix. All share one grid."""
    factors = _factors(weeks, random)
    return [_market(WORLDS[_KINDS[number % len(_KINDS)]], factors, random) for number in range(markets)]


def _factors(weeks: int, random: np.random.Generator) -> Floats:
    """(season, shock, shock) x weeks, in logarithms. The season climbs for half a year, across any pilot's start."""
    season = -_SEASON * np.cos(2 * np.pi * np.arange(weeks) / 52)
    shocks = random.normal(0, _SHOCK, (2, weeks))
    for week in range(1, weeks):
        shocks[:, week] += _PERSISTENCE * shocks[:, week - 1]
    return np.vstack([season, shocks])


def _market(kind: World, factors: Floats, random: np.random.Generator) -> World:
    loadings = random.uniform([0.4, 0.0, -0.5], [1.6, 1.0, 0.5])
    swing = _WEEK.replace_strict(dict(enumerate((loadings @ factors).tolist())), return_dtype=pl.Float64)
    return replace(
        kind,
        worth=kind.worth * random.uniform(0.9, 1.1) * (_FELT_IN_WORTH * swing).exp(),
        interest=(kind.interest * random.uniform(0.85, 1.15) * swing.exp()).clip(upper_bound=1),
    )

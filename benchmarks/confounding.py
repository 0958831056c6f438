"""Hidden drivers: whether a confounded log is kept, and what randomised offers beside it are worth.

Run it with `python -m benchmarks.confounding`. The baseline trains on the same offers with their propensities removed,
so that both kinds are pooled.
"""

import argparse
import tomllib
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.simulated import LOGGED_WEEKS, print_table, quoted
from coat_store.policy.evidence import Provenance
from coat_trainer.config.config import Config
from coat_trainer.offers.levels import bin_offers
from coat_trainer.offers.partitions.market_split import split_log
from coat_trainer.simulation.logs import config_text, draw_log, make_offers
from coat_trainer.simulation.worlds import CONFOUNDED_WORLDS, WORLDS, World, revenue
from coat_trainer.training.market import TrainingInputs, train_market

_SMOOTH = WORLDS["smooth"]
_WORLDS = CONFOUNDED_WORLDS | WORLDS | {"cheap": replace(_SMOOTH, willingness_to_pay=2 * _SMOOTH.willingness_to_pay)}
_DEFAULT_WORLDS = [*CONFOUNDED_WORLDS, "smooth", "cheap", "fixed_prices"]
_SCALES, _SHARES = np.array([0.75, 0.875, 1, 1.125, 1.25]), np.array([0.1, 0.1, 0.6, 0.1, 0.1])  # Of `--vary 0.25`.
_DESIGNS = ("none", "vary", "uniform", "pooled")
_FRESH_ROWS, _OTHER_SEEDS = 50_000, 1_000_000


class TrainingVerdict(NamedTuple):
    """What one training said, and what its table truly earns."""

    promoted: bool
    blocked: bool
    disagreed: bool
    over_logged: float
    """The true uplift over the prices of the offers that decided."""
    of_flat: float
    """The table's revenue as a share of the best flat markup's."""


def experiment(world: World, rows: int, seed: int, *, uniform: bool) -> pl.DataFrame:
    """Draw randomised offers: uniform over the grid, or scaled from a table that has each fare class's old mean."""
    random = np.random.default_rng(seed)
    bookings = draw_log(world, rows, seed=seed, weeks=range(LOGGED_WEEKS.stop, LOGGED_WEEKS.stop + 2))
    if uniform:
        markups, chances = random.choice(np.array(world.grid, dtype=float), rows), np.full(rows, 1 / len(world.grid))
    else:
        table = bookings.select(pl.col("markup").mean().over("fare_class")).to_series().to_numpy().round(-1)
        arms = random.choice(len(_SCALES), rows, p=_SHARES)
        markups, chances = (table * _SCALES[arms]).round(), _SHARES[arms]
    return make_offers(world, bookings, markups, random).with_columns(propensity=chances)


def measure(world: World, rows: int, randomised: int, design: str, seed: int) -> TrainingVerdict:
    """Train on a world's log and one design of experiment, and score the table on fresh bookings."""
    log = draw_log(world, rows, seed=seed, weeks=LOGGED_WEEKS)
    if design != "none":
        added = experiment(world, randomised, _OTHER_SEEDS + seed, uniform=design == "uniform")
        log = pl.concat([log, added.drop("propensity") if design == "pooled" else added], how="diagonal")
    settings = tomllib.loads(config_text(world))
    if "propensity" in log:
        settings["columns"]["propensity"] = "propensity"
    config = Config.model_validate(settings)
    with TemporaryDirectory() as scratch:
        log.write_parquet(file := Path(scratch, "log"))
        with split_log(file, config) as split:
            (partition,) = split.partitions
            offers = bin_offers(partition.market, partition.read(), config)
    policy = train_market(offers, config, Provenance(software="benchmark"), 1, TrainingInputs()).policy
    assert policy.evidence
    assert policy.evidence.identification
    fresh = draw_log(world, _FRESH_ROWS, seed=2 * _OTHER_SEEDS + seed)
    earned, decided = revenue(world, fresh, quoted(policy, fresh)), log.tail(policy.evidence.identification.offers)
    return TrainingVerdict(
        promoted=policy.evidence.recommendation == "promote",
        blocked="confounding" in policy.evidence.objections,
        disagreed=any("disagree" in warning for warning in policy.evidence.warnings),
        over_logged=revenue(world, decided, quoted(policy, decided))
        / revenue(world, decided, decided["markup"].to_numpy())
        - 1,
        of_flat=earned / max(revenue(world, fresh, np.full(len(fresh), float(markup))) for markup in world.grid),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worlds", nargs="+", choices=_WORLDS, default=_DEFAULT_WORLDS)
    parser.add_argument("--designs", nargs="+", choices=_DESIGNS, default=_DESIGNS)
    parser.add_argument("--rows", type=int, default=30_000, help="observed offers")
    parser.add_argument("--randomised", type=int, default=12_000, help="offers in the experiment")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)

    def row(name: str, design: str) -> list[str]:
        outcomes = [measure(_WORLDS[name], arguments.rows, arguments.randomised, design, seed) for seed in seeds]
        *rates, over_logged, of_flat = np.mean(outcomes, axis=0)
        return [name, design, *(f"{rate:.0%}" for rate in rates), f"{over_logged:+.1%}", f"{of_flat:.1%}"]

    header = ["World", "Experiment", "Promoted", "Blocked", "Disagreed", "True uplift", "Of the best flat markup"]
    print_table(header, [row(name, design) for name in arguments.worlds for design in arguments.designs])


if __name__ == "__main__":
    main()

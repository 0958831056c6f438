"""Shared code of the benchmarks on simulated logs: their cases, options, parallel runs and tables."""

import argparse
import tomllib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, TypeVar

import polars as pl

from coat_store.policy.bulk_matching import match_rows
from coat_store.policy.evidence import Provenance
from coat_store.policy.matching import Matcher
from coat_store.policy.policy import Policy
from coat_trainer.config.config import Config
from coat_trainer.core.arrays import Floats
from coat_trainer.offers.levels import bin_offers
from coat_trainer.offers.offers import Offers
from coat_trainer.offers.partitions.market_split import split_log
from coat_trainer.simulation.logs import config_text, draw_log
from coat_trainer.simulation.worlds import STRESS_WORLDS, WORLDS, World
from coat_trainer.training.market import TrainingInputs, train_market

ALL_WORLDS = WORLDS | STRESS_WORLDS
LOGGED_WEEKS, NEXT_WEEK = range(26), range(26, 27)
_FRESH_ROWS = 50_000
_FRESH_SEEDS = 1_000_000  # Far from any log's seed.

Result = TypeVar("Result")


class Case(NamedTuple):
    """One benchmark run: a world, the size of its log, and a seed."""

    world: str
    rows: int
    seed: int

    def __str__(self) -> str:
        return f"{self.world}, {self.rows:,} rows, seed {self.seed}"

    def log(self) -> pl.DataFrame:
        return draw_log(ALL_WORLDS[self.world], self.rows, seed=self.seed, weeks=LOGGED_WEEKS)

    def fresh_bookings(self, weeks: range) -> pl.DataFrame:
        """Draw held-out bookings for `weeks`, independent of the log."""
        return draw_log(ALL_WORLDS[self.world], _FRESH_ROWS, seed=_FRESH_SEEDS + self.seed, weeks=weeks)

    def train(self, offered: pl.DataFrame | None = None, live: Policy | None = None, **rules: int) -> Policy:
        """Train COAT on the case's log or on `offered`, with default settings except for the given keys of [rules]."""
        config = Config.model_validate(tomllib.loads(config_text(ALL_WORLDS[self.world])) | {"rules": rules})
        return train_on(self.log() if offered is None else offered, config, live)


def train_on(offered: pl.DataFrame, config: Config, live: Policy | None = None) -> Policy:
    """Train COAT on one market's offers."""
    offers = read_offers(offered, config, live)
    return train_market(offers, config, Provenance(software="benchmark"), 1, TrainingInputs(live=live)).policy


def read_offers(offered: pl.DataFrame, config: Config, live: Policy | None = None) -> Offers:
    """Return one market's offers as training reads them from a file."""
    with TemporaryDirectory() as scratch:
        offered.write_parquet(file := Path(scratch, "log"))
        with split_log(file, config) as log:
            (partition,) = log.partitions
            return bin_offers(partition.market, partition.read(), config, live)


def quoted(policy: Policy, bookings: pl.DataFrame) -> Floats:
    """Return the markup that `policy` quotes for each booking."""
    return match_rows(Matcher(policy), bookings)["quoted_markup"].cast(pl.Float64).to_numpy()


def lost_by_routes(world: World, bookings: pl.DataFrame, old: Floats, new: Floats) -> float:
    """Return what the routes that earn less at the `new` markups lose together, as a share of all `old` revenue."""
    before, after = (markups * world.purchase_probability(bookings, markups) for markups in (old, new))
    losses = bookings.with_columns(loss=before - after).group_by("market").agg(pl.sum("loss"))["loss"].to_numpy()
    return float(losses.clip(0).sum() / before.sum())


def options(
    description: str | None, sizes: Sequence[int], seeds: int, worlds: Collection[str] = WORLDS
) -> argparse.ArgumentParser:
    """Return a parser with the options that choose the worlds, sizes, seeds and workers."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--worlds", nargs="+", choices=worlds, default=list(worlds))
    parser.add_argument("--sizes", nargs="+", type=int, default=sizes, help="rows in a log")
    parser.add_argument("--seeds", type=int, default=seeds, help="runs for each world and size")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1, help="processes")
    return parser


def run_all(measure: Callable[[Case], Result], arguments: argparse.Namespace) -> Iterator[tuple[Case, Result]]:
    """Yield each case with its measurement. Every case has its own seed, so that the runs are independent."""
    plan = [(world, rows) for _ in range(arguments.seeds) for rows in arguments.sizes for world in arguments.worlds]
    cases = [Case(world, rows, seed) for seed, (world, rows) in enumerate(plan, arguments.first_seed)]
    with ProcessPoolExecutor(arguments.workers, get_context("spawn")) as workers:
        yield from zip(cases, workers.map(measure, cases), strict=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a Markdown table."""
    print()
    for cells in chain([header, ["---"] * len(header)], rows):
        print("|", " | ".join(cells), "|", flush=True)

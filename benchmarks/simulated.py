"""What the benchmarks on simulated logs share: their options, their workers, and COAT's part in them."""

import argparse
import tomllib
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, TypeVar

import polars as pl

from policy_store.bulk_matching import match_rows
from policy_store.evidence import Provenance
from policy_store.matching import Matcher
from policy_store.policy import Policy
from trainer.arrays import Floats
from trainer.config.config import Config
from trainer.market import Aids, train_market
from trainer.offers.binning import bin_offers
from trainer.offers.splitting import split_log
from trainer.simulation.logs import config_text, draw_log
from trainer.simulation.worlds import WORLDS

LOGGED_WEEKS, NEXT_WEEK = range(26), range(26, 27)
_FRESH_ROWS = 50_000
_FRESH_SEEDS = 1_000_000  # Far from any log's seed.

Result = TypeVar("Result")


class Case(NamedTuple):
    world: str
    rows: int
    seed: int

    def __str__(self) -> str:
        return f"{self.world}, {self.rows:,} rows, seed {self.seed}"

    def log(self) -> pl.DataFrame:
        return draw_log(WORLDS[self.world], self.rows, seed=self.seed, weeks=LOGGED_WEEKS)

    def fresh_bookings(self, weeks: range) -> pl.DataFrame:
        return draw_log(WORLDS[self.world], _FRESH_ROWS, seed=_FRESH_SEEDS + self.seed, weeks=weeks)

    def train(self, **rules: int) -> Policy:
        """COAT's policy under the default settings, but for the given keys of [rules]."""
        config = Config.model_validate(tomllib.loads(config_text(WORLDS[self.world])) | {"rules": rules})
        with TemporaryDirectory() as scratch:
            self.log().write_parquet(file := Path(scratch, "log"))
            with split_log(file, config) as log:
                (partition,) = log.partitions
                offers = bin_offers(partition.market, partition.read(), config)
        return train_market(offers, config, Provenance(software="benchmark"), 1, Aids())


def quoted(policy: Policy, bookings: pl.DataFrame) -> Floats:
    return match_rows(Matcher(policy), bookings)["quoted_markup"].cast(pl.Float64).to_numpy()


def options(description: str | None, sizes: Sequence[int], seeds: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--worlds", nargs="+", choices=WORLDS, default=list(WORLDS))
    parser.add_argument("--sizes", nargs="+", type=int, default=sizes, help="rows in a log")
    parser.add_argument("--seeds", type=int, default=seeds, help="runs for each world and size")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1, help="processes")
    return parser


def run_all(measure: Callable[[Case], Result], chosen: argparse.Namespace) -> Iterator[tuple[Case, Result]]:
    """Each run has a seed of its own, so that no two share their luck."""
    plan = [(world, rows) for _ in range(chosen.seeds) for rows in chosen.sizes for world in chosen.worlds]
    cases = [Case(world, rows, seed) for seed, (world, rows) in enumerate(plan, chosen.first_seed)]
    with ProcessPoolExecutor(chosen.workers, get_context("spawn")) as workers:
        yield from zip(cases, workers.map(measure, cases), strict=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print()
    for cells in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(cells), "|")

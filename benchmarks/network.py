"""Measures what one training earns on a simulated route network, beside a plain model of the whole network.

The log is of randomised prices round the national table. COAT refines the live tables and publishes the run with
promotion, so only what it recommends goes live. The peer is the bandit's pooled logistic model: each booking gets its
best markup among those tried on its route, with no rule table and no proof. All are scored on fresh bookings.
"""

import argparse
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import polars as pl

from benchmarks.simulated import lost_by_routes, print_table
from benchmarks.thompson import ThompsonBandit
from coat.admin.release import release_run
from coat.replay.closed_loop import CONFIG, TABLE, LiveTables, live_markups
from coat.replay.in_process import local_installation, train_week
from coat_store.policy.evidence import Estimate
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.workflows.release.records import ReleaseTerms
from coat_trainer.core.arrays import Floats
from coat_trainer.simulation.network import Network
from coat_trainer.simulation.network_shapes import SHAPES, draw_routes
from coat_trainer.simulation.worlds import best_markups, evaluate, revenue

_WEEKS, _FRESH_ROWS = 8, 100_000
_HEADER = (
    *("Network", "Old table", "COAT", "Routes that lose cost", "Routes moved", "Own tables"),
    *("Stated uplift", "True uplift", "Runs that move", "Of those, intervals that hold", "Seconds"),
    *("Peer", "Peer's routes that lose cost"),
)


@dataclass(frozen=True)
class Outcome:
    """What a way of pricing earns on fresh bookings."""

    share: float
    """Of the oracle's revenue."""
    lost: float
    """By the routes that lose, as a share of the network's old revenue."""
    moved: int
    """The number of routes on which any markup changed."""


@dataclass(frozen=True)
class Measurement:
    """One training on one network."""

    old_share: float
    coat: Outcome
    peer: Outcome
    own_tables: int
    """The number of routes whose own trained table is live."""
    stated: Estimate | None
    seconds: float

    @property
    def true_uplift(self) -> float:
        return self.coat.share / self.old_share - 1

    @property
    def holds(self) -> bool:
        return self.stated is not None and self.stated.low <= self.true_uplift <= self.stated.high


def measure(arguments: argparse.Namespace, shape: str, seed: int) -> Measurement:
    """Draw a network and its log, and score COAT and the peer."""
    network = draw_routes(SHAPES[shape], arguments.routes, seed)
    log, world = network.draw_log(arguments.offers, seed=seed, weeks=range(_WEEKS)), network.world
    fresh = network.draw_bookings(_FRESH_ROWS, range(_WEEKS, _WEEKS + 1), np.random.default_rng([seed, 1]))
    old, best = evaluate(world.logging_markup, fresh), revenue(world, fresh, best_markups(world, fresh))

    def outcome(markups: Floats) -> Outcome:
        moved = fresh["market"].filter(markups != old).n_unique()
        return Outcome(revenue(world, fresh, markups) / best, lost_by_routes(world, fresh, old, markups), moved)

    with TemporaryDirectory() as scratch:
        (folder := (arguments.out or Path(scratch)) / f"{shape}-{seed}").mkdir(parents=True)
        live, stated, seconds = _follow_recommendations(network, log, folder, arguments.copies)
    peer = ThompsonBandit(network)
    peer.learn(log)
    return Measurement(
        old_share=outcome(old).share,
        coat=outcome(live_markups(live, fresh)),
        peer=outcome(peer.exploit(fresh, only_tried=True)),
        own_tables=sum(market != CATCH_ALL_MARKET and bool(each.policy.evidence) for market, each in live.items()),
        stated=stated,
        seconds=seconds,
    )


def _follow_recommendations(
    network: Network, log: pl.DataFrame, folder: Path, copies: bool
) -> tuple[LiveTables, Estimate | None, float]:
    """Train and publish. Return the tables that are then live, the run's stated uplift, and the seconds of training."""
    (folder / CONFIG).write_text(network.config_text(), encoding="utf-8")
    (network.table_for_each_route() if copies else network.table).write_csv(folder / TABLE)
    log.write_parquet(file := folder / "offers.parquet")
    with local_installation(folder) as installation:
        installation.go_live()
        fixed, started = [each.policy for each in installation.live().values()], perf_counter()
        run = train_week(folder, file, _WEEKS, fixed, workers=1)
        seconds = perf_counter() - started
        release_run(installation.admin, run, ReleaseTerms(reason="The benchmark"))
        return installation.live(), run.summary.fleet.uplift if run.summary.fleet else None, seconds


def _row(name: str, runs: Sequence[Measurement]) -> list[str]:
    """The means over the runs. A loss is given with its worst, and a single run's uplift with its interval."""

    def lost(shares: list[float]) -> str:
        return f"{mean(shares):.2%}" + (f" (worst {max(shares):.2%})" if len(runs) > 1 else "")

    # A run that changes no price states a gain of exactly zero, which tests no interval.
    moved = [run for run in runs if run.coat.moved]
    estimates = [run.stated for run in runs if run.stated]
    stated = f"{mean(each.estimate for each in estimates):+.1%}" if estimates else "None"
    if len(runs) == 1 and estimates:
        stated += f" ({estimates[0].low:+.1%} to {estimates[0].high:+.1%})"
    return [
        name,
        f"{mean(run.old_share for run in runs):.3f}",
        f"{mean(run.coat.share for run in runs):.3f}",
        lost([run.coat.lost for run in runs]),
        f"{mean(run.coat.moved for run in runs):.3g}",
        f"{mean(run.own_tables for run in runs):.3g}",
        stated,
        f"{mean(run.true_uplift for run in runs):+.1%}",
        f"{len(moved)} of {len(runs)}",
        f"{sum(run.holds for run in moved)}",
        f"{mean(run.seconds for run in runs):.0f}",
        f"{mean(run.peer.share for run in runs):.3f}",
        lost([run.peer.lost for run in runs]),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--routes", type=int, default=40)
    parser.add_argument("--offers", type=int, default=300_000, help="in the log, on all routes together")
    parser.add_argument("--copies", action="store_true", help="start with a copy of the table for each route, not *")
    parser.add_argument("--seeds", type=int, default=1, help="runs of each shape")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1, help="processes")
    parser.add_argument("--out", type=Path, help="a new folder in which to keep the logs, runs and stores")
    arguments = parser.parse_args()
    shapes = arguments.shapes * arguments.seeds
    seeds = range(arguments.first_seed, arguments.first_seed + len(shapes))
    runs: dict[str, list[Measurement]] = {shape: [] for shape in shapes}
    print_table(_HEADER, [])
    with ProcessPoolExecutor(arguments.workers, get_context("spawn")) as workers:
        measured = workers.map(partial(measure, arguments), shapes, seeds)
        for shape, seed, run in zip(shapes, seeds, measured, strict=True):
            runs[shape].append(run)
            print("|", " | ".join(_row(f"{shape}, seed {seed}", [run])), "|", flush=True)
    runs["All"] = [run for own in runs.values() for run in own]
    print_table(_HEADER, (_row(shape, own) for shape, own in runs.items()))


if __name__ == "__main__":
    main()

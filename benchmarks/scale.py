"""The time and memory that `coat train` takes on large simulated logs: `one` market, or a whole `fleet` of them."""

import argparse
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import polars as pl
import psutil

from benchmarks.simulated import LOGGED_WEEKS, NEXT_WEEK, Case, print_table, quoted
from trainer.arrays import Floats
from trainer.runs.folder import read_run
from trainer.runs.run import Run
from trainer.simulation.logs import config_text, draw_log
from trainer.simulation.truth import score
from trainer.simulation.worlds import WORLDS, World

_SAMPLE_SECONDS = 0.2
_FRESH_ROWS, _FRESH_SEED = 50_000, 1_000_000
_LARGEST_TO_SMALLEST = 8
_WARM_UP_ROWS = 2_000
_LEAST_SHARE = 0.02  # Of the offers, for a markup to be one of the peer's choices.


class Training(NamedTuple):
    run: Run
    seconds: float
    cpu_seconds: float
    peak_bytes: int


def train(data: Path, world: World, folder: Path, workers: int | None = None) -> Training:
    """Runs the command as a user would, and samples the summed resident memory of all its processes."""
    config, out = folder / "coat.toml", folder / "run"
    config.write_text(config_text(world))
    command = [sys.executable, "-m", "coat", "train", str(data), "--config", str(config), "--out", str(out)]
    command += ["--scratch", str(folder), *(["--workers", str(workers)] if workers else [])]
    started, cpu, peak = time.perf_counter(), _cpu_seconds(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
            time.sleep(_SAMPLE_SECONDS)
    if process.returncode:
        sys.exit(f"coat train exited with {process.returncode}.")
    return Training(read_run(out), time.perf_counter() - started, _cpu_seconds() - cpu, peak)


def one(chosen: argparse.Namespace) -> None:
    world, table = WORLDS[chosen.world], []
    _warm_up(world)
    for rows in chosen.sizes:
        case = Case(chosen.world, rows, seed=0)
        bookings = case.fresh_bookings(NEXT_WEEK)
        with TemporaryDirectory() as scratch:
            case.log().write_parquet(file := Path(scratch, "log.parquet"))
            own = train(file, world, Path(scratch))
            markups, seconds, cpu_seconds = _doubly_robust_tree(file, world, bookings)
        share = score(world, bookings, quoted(own.run.policies[0], bookings)).share
        times = f"{own.seconds:.1f} s", f"{own.cpu_seconds:.1f} s"
        table.append([f"{rows:,}", "COAT", *times, _gigabytes(own.peak_bytes), f"{share:.3f}"])
        share = score(world, bookings, markups).share
        table.append([f"{rows:,}", "DRPolicyTree", f"{seconds:.1f} s", f"{cpu_seconds:.1f} s", "", f"{share:.3f}"])
    print_table(["Rows", "Method", "Time", "CPU time", "Memory", "Share of the best revenue"], table)


def fleet(chosen: argparse.Namespace) -> None:
    world, data = WORLDS[chosen.world], chosen.folder / "log"
    if data.exists():
        print(f"Training on the log that is already in {data}.")
    else:
        write_fleet(world, chosen.rows, chosen.markets, data, chosen.format)
    _warm_up(world)
    training = train(data, world, chosen.folder, chosen.workers)
    markets, table = {market.market: market for market in training.run.summary.markets}, []
    for policy in training.run.policies:
        bookings = draw_log(world, _FRESH_ROWS, seed=_FRESH_SEED, markets=[policy.market], weeks=NEXT_WEEK)
        market, share = markets[policy.market], score(world, bookings, quoted(policy, bookings)).share
        table.append([market.market, f"{market.rows:,}", f"{market.seconds:.1f} s", f"{share:.3f}"])
    print_table(["Market", "Rows", "Time", "Share of the best revenue"], table)
    print(
        f"\n{sum(market.rows for market in markets.values()):,} rows, {len(table)} of {len(markets)} markets trained: "
        f"{training.seconds / 60:.1f} minutes, at most {_gigabytes(training.peak_bytes)}."
    )


def write_fleet(world: World, rows: int, markets: int, folder: Path, suffix: str) -> None:
    """A file for each week, with every market's rows shuffled together. The folder appears only once it is whole."""
    weights = np.tile(np.geomspace(_LARGEST_TO_SMALLEST, 1, markets), len(LOGGED_WEEKS))
    ends = np.rint(rows * weights.cumsum() / weights.sum()).astype(int)
    sizes = np.diff(ends, prepend=0).reshape(len(LOGGED_WEEKS), markets)
    unfinished = folder.with_suffix(".unfinished")
    unfinished.mkdir(parents=True)
    for week in LOGGED_WEEKS:
        offers = pl.concat(
            draw_log(world, size, seed=week * markets + at, markets=[f"M{at + 1:02}"], weeks=range(week, week + 1))
            for at, size in enumerate(sizes[week])
        ).sample(fraction=1, shuffle=True, seed=week)
        write = offers.write_csv if suffix == "csv" else offers.write_parquet
        write(unfinished / f"week-{week:02}.{suffix}")
    unfinished.rename(folder)


def _doubly_robust_tree(file: Path, world: World, bookings: pl.DataFrame) -> tuple[Floats, float, float]:
    # Imported here so that the fleet needs no EconML.
    from benchmarks.revenue import doubly_robust_tree

    started, cpu = time.perf_counter(), _cpu_seconds()
    log = pl.read_parquet(file)
    offered = np.array([(log["markup"] == markup).mean() for markup in world.grid])
    markups = doubly_robust_tree(log, np.array(world.grid, dtype=float)[offered >= _LEAST_SHARE], bookings)
    return markups, time.perf_counter() - started, _cpu_seconds() - cpu


def _cpu_seconds() -> float:
    """Of this process and of those that it has waited for."""
    times = os.times()
    return times.user + times.system + times.children_user + times.children_system


def _warm_up(world: World) -> None:
    """The optimiser's kernels are compiled on their first use after an install, which is not what is measured."""
    with TemporaryDirectory() as scratch:
        draw_log(world, _WARM_UP_ROWS).write_parquet(file := Path(scratch, "log.parquet"))
        train(file, world, Path(scratch))


def _gigabytes(size: int) -> str:
    return f"{size / 1e9:.2f} GB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--world", choices=[name for name in WORLDS if WORLDS[name].on_grid], default="smooth")
    trials = parser.add_subparsers(required=True)
    single = trials.add_parser("one", help="one market, beside EconML's DRPolicyTree")
    single.add_argument("--sizes", nargs="+", type=int, default=[100_000, 1_000_000], help="rows in a log")
    single.set_defaults(trial=one)
    many = trials.add_parser("fleet", help="many markets of unequal size in one log")
    many.add_argument("folder", type=Path, help="for the log, the scratch files and the run")
    many.add_argument("--rows", type=int, default=43_000_000)
    many.add_argument("--markets", type=int, default=42)
    many.add_argument("--format", choices=["parquet", "csv"], default="parquet")
    many.add_argument("--workers", type=int)
    many.set_defaults(trial=fleet)
    chosen = parser.parse_args()
    chosen.trial(chosen)


if __name__ == "__main__":
    main()

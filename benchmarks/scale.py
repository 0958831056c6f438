"""Measures the time and memory of `coat train` on simulated logs, beside a `peer` or for a large `fleet`."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import polars as pl
import psutil

from benchmarks.simulated import LOGGED_WEEKS, NEXT_WEEK, print_table, quoted
from coat_store.policy.policy import Policy
from coat_trainer.runs.folder import read_run
from coat_trainer.simulation.logs import config_text, draw_log
from coat_trainer.simulation.worlds import WORLDS, World, score

_SAMPLE_SECONDS = 0.5  # Sampling more often would take time from a program that uses every core.
_FRESH_ROWS, _FRESH_SEED = 50_000, 1_000_000
_LARGEST_TO_SMALLEST = 8
_WARM_UP_ROWS = 2_000


class Cost(NamedTuple):
    """The wall time, CPU time and peak memory of a program."""

    seconds: float
    cpu_seconds: float
    peak_bytes: int


def measure(*arguments: object, **variables: str) -> Cost:
    """Run a Python module with some more environment variables, sampling the resident memory of its processes."""
    command = [sys.executable, "-m", *map(str, arguments)]
    started, cpu, peak = time.perf_counter(), _cpu_seconds(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | variables) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
            with suppress(psutil.TimeoutExpired):
                process.wait(_SAMPLE_SECONDS)
    if process.returncode:
        sys.exit(f"{arguments[0]} exited with {process.returncode}.")
    return Cost(time.perf_counter() - started, _cpu_seconds() - cpu, peak)


def train(data: Path, world: World, folder: Path, *options: object, **variables: str) -> Cost:
    """Run `coat train` into the folder's `run`."""
    (config := folder / "coat.toml").write_text(config_text(world))
    paths = "--config", config, "--out", folder / "run", "--scratch", folder
    return measure("coat", "train", data, *paths, *options, **variables)


def peer(arguments: argparse.Namespace) -> None:
    """Compare COAT with DRPolicyTree, as whole processes that take turns, on each shape of log."""
    world, table = WORLDS[arguments.world], []
    _warm_up(world)
    for shape in arguments.logs:
        count, rows = map(int, shape.split("x"))
        markets = [f"M{number + 1:02}" for number in range(count)]
        fresh = draw_log(world, _FRESH_ROWS // count, seed=_FRESH_SEED, markets=markets, weeks=NEXT_WEEK)
        with TemporaryDirectory() as scratch:
            log, bookings, priced = (Path(scratch, f"{name}.parquet") for name in ("log", "bookings", "priced"))
            draw_log(world, rows, markets=markets, weeks=LOGGED_WEEKS).write_parquet(log)
            fresh.write_parquet(bookings)
            turns = [
                (train(log, world, Path(scratch)), measure("benchmarks.learners", log, bookings, priced))
                for _ in range(arguments.runs)
            ]
            own = np.concatenate([quoted(each, fresh.filter(market=each.market)) for each in _policies(Path(scratch))])
            costs, others = zip(*turns, strict=True)
            results = [("COAT", costs, own), ("DRPolicyTree", others, pl.read_parquet(priced)["markup"].to_numpy())]
            if arguments.first_run and shape == arguments.logs[0]:
                cold = train(log, world, Path(scratch), NUMBA_CACHE_DIR=str(Path(scratch, "empty")))
                results.append(("COAT, first run", (cold,), own))
        for method, costs, markups in results:
            seconds, cpu_seconds, peak_bytes = np.median(costs, axis=0)
            figures = f"{seconds:.1f} s", f"{cpu_seconds:.1f} s", _gigabytes(peak_bytes)
            table.append([f"{count} x {rows:,}", method, *figures, f"{score(world, fresh, markups).share:.3f}"])
    print_table(["Markets x rows", "Method", "Time", "CPU time", "Memory", "Share of the best revenue"], table)


def fleet(arguments: argparse.Namespace) -> None:
    """Train many markets from one log, and print each one's time and share of the oracle's revenue."""
    world, data = WORLDS[arguments.world], arguments.folder / "log"
    if data.exists():
        print(f"Training on the log that is already in {data}.")
    else:
        write_fleet(world, arguments.rows, arguments.markets, data, arguments.format)
    _warm_up(world)
    training = train(data, world, arguments.folder, *(["--workers", arguments.workers] if arguments.workers else []))
    run = read_run(arguments.folder / "run")
    markets, table = {market.market: market for market in run.summary.markets}, []
    for policy in run.policies:
        bookings = draw_log(world, _FRESH_ROWS, seed=_FRESH_SEED, markets=[policy.market], weeks=NEXT_WEEK)
        market, share = markets[policy.market], score(world, bookings, quoted(policy, bookings)).share
        table.append([market.market, f"{market.rows:,}", f"{market.seconds:.1f} s", f"{share:.3f}"])
    print_table(["Market", "Rows", "Time", "Share of the best revenue"], table)
    print(
        f"\n{sum(market.rows for market in markets.values()):,} rows, {len(table)} of {len(markets)} markets trained: "
        f"{training.seconds / 60:.1f} minutes, at most {_gigabytes(training.peak_bytes)}."
    )


def write_fleet(world: World, rows: int, markets: int, folder: Path, suffix: str) -> None:
    """Write a log of unequal markets, as one shuffled file for each week. The folder appears only when complete."""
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


def _policies(folder: Path) -> Sequence[Policy]:
    return read_run(folder / "run").policies


def _cpu_seconds() -> float:
    """Return the CPU time of this process and of the children that it has waited for."""
    times = os.times()
    return times.user + times.system + times.children_user + times.children_system


def _warm_up(world: World) -> None:
    """Train once on a small log, so that compiling the optimiser's kernels is not part of the measurement."""
    with TemporaryDirectory() as scratch:
        draw_log(world, _WARM_UP_ROWS).write_parquet(file := Path(scratch, "log.parquet"))
        train(file, world, Path(scratch))


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:.2f} GB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--world", choices=[name for name in WORLDS if WORLDS[name].on_grid], default="smooth")
    trials = parser.add_subparsers(required=True)
    race = trials.add_parser("peer", help="beside EconML's DRPolicyTree")
    race.add_argument("--logs", nargs="+", default=["1x100000", "16x2500", "1x1000000"], help="markets x rows of each")
    race.add_argument("--runs", type=int, default=3)
    race.add_argument("--first-run", action="store_true", help="time the first log with nothing compiled, too")
    race.set_defaults(trial=peer)
    many = trials.add_parser("fleet", help="many markets of unequal size in one log")
    many.add_argument("folder", type=Path, help="for the log, the scratch files and the run")
    many.add_argument("--rows", type=int, default=43_000_000)
    many.add_argument("--markets", type=int, default=42)
    many.add_argument("--format", choices=["parquet", "csv"], default="parquet")
    many.add_argument("--workers", type=int)
    many.set_defaults(trial=fleet)
    arguments = parser.parse_args()
    arguments.trial(arguments)


if __name__ == "__main__":
    main()

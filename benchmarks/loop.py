"""Measures the closed loop from a fixed table, beside a Thompson-sampling bandit and the loop without exploration."""

import argparse
import tomllib
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from benchmarks.simulated import print_table
from benchmarks.thompson import run_bandit
from coat import ActionTree
from coat.replay.closed_loop import (
    ExplorationSettings,
    LoopDesign,
    LoopWeek,
    gain_over_old_prices,
    run_loop,
    table_revenue,
)
from coat.replay.in_process import local_installation
from coat_trainer.simulation.bookings import DEPART_DAY, FEATURES
from coat_trainer.simulation.logs import quick_config_text
from coat_trainer.simulation.worlds import LOOP_WORLDS, best_markups, revenue

_WEEKS, _BOOKINGS = 6, 8_000
_COUNTS = ("Promotions", "Lost")
"""The figures that are summed over runs. The others are averaged."""

Figures = dict[str, float]


def measure(name: str, seed: int, dated: bool, unexplored: bool) -> tuple[Figures, list[LoopWeek]]:
    """Return one run's figures, and its weeks. Shares are of the oracle's revenue in the week after the last."""
    world = LOOP_WORLDS[name]
    design = LoopDesign(world, _WEEKS, _BOOKINGS, seed, ExplorationSettings(), dated)
    later = design.draw_week(_WEEKS + 1)
    best = revenue(world, later, best_markups(world, later))
    with threadpool_limits(1):
        weeks, final = _run(design, later)
        bandit, bandit_revenues = run_bandit(design)
        figures = {
            "Fixed table": weeks[-1].old_revenue / weeks[-1].best_revenue,
            "Best table": _best_table_revenue(design, later) / best,
            "COAT": final / best,
            "COAT gain": gain_over_old_prices(weeks),
            "Promotions": sum(week.promoted for week in weeks),
            "Lost": sum(week.promoted and week.next_revenue < week.live_revenue for week in weeks),
            "Bandit": revenue(world, later, bandit.exploit(later)) / best,
            "Bandit gain": sum(bandit_revenues) / sum(week.old_revenue for week in weeks) - 1,
        }
        if unexplored:
            fixed_weeks, final = _run(replace(design, exploration=None), later)
            figures |= {"No exploration": final / best, "No exploration gain": gain_over_old_prices(fixed_weeks)}
    return figures, weeks


def _run(design: LoopDesign, later: pl.DataFrame) -> tuple[list[LoopWeek], float]:
    """Run the loop. Return its weeks, and what the table that it leaves live earns on the `later` bookings."""
    with TemporaryDirectory() as scratch, local_installation(Path(scratch)) as installation:
        weeks = list(run_loop(design, installation))
        return weeks, table_revenue(design.world, later, installation.live().policy)


def _best_table_revenue(design: LoopDesign, later: pl.DataFrame) -> float:
    """What a table within the loop's limits earns on `later`, when it is optimised on those bookings' true demand."""
    world, rules = design.world, tomllib.loads(quick_config_text(design.world))["rules"]
    grid, features = np.array(world.grid, dtype=float), later.select(feature.name for feature in FEATURES)
    tree = ActionTree(
        max_rules=rules["max_rules"],
        max_conditions=rules["max_conditions"],
        cuts={feature.name: feature.cuts for feature in FEATURES if feature.cuts},
        ordered={DEPART_DAY.name: DEPART_DAY.values},
    ).fit(features, grid * world.purchase_probability(later, grid[:, None]).T)
    return revenue(world, later, grid[tree.predict(features)])


def _cell(figure: str, runs: list[Figures]) -> str:
    values = [run[figure] for run in runs if figure in run]
    if not values:
        return ""
    if figure in _COUNTS:
        return f"{sum(values):.0f}"
    return f"{mean(values):+.1%}" if figure.endswith("gain") else f"{mean(values):.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worlds", nargs="+", choices=LOOP_WORLDS, default=list(LOOP_WORLDS))
    parser.add_argument("--seeds", type=int, default=1, help="runs for each world")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1, help="processes")
    parser.add_argument("--undated", action="store_true", help="hide the simulated dates from training")
    parser.add_argument(
        "--unexplored",
        nargs="*",
        choices=LOOP_WORLDS,
        default=["segments"],
        help="worlds to run without exploration too",
    )
    arguments = parser.parse_args()
    plan = [world for _ in range(arguments.seeds) for world in arguments.worlds]
    runs: dict[str, list[Figures]] = {world: [] for world in arguments.worlds}
    with ProcessPoolExecutor(arguments.workers, get_context("spawn")) as workers:
        cases = {
            workers.submit(measure, world, seed, not arguments.undated, world in arguments.unexplored): (world, seed)
            for seed, world in enumerate(plan, arguments.first_seed)
        }
        for done in as_completed(cases):
            (world, seed), (figures, weeks) = cases[done], done.result()
            runs[world].append(figures)
            print(f"{world}, seed {seed}:", ", ".join(f"{figure} {_cell(figure, [figures])}" for figure in figures))
            shares = (f"{week.next_revenue / week.best_revenue:.3f}{'*' * week.promoted}" for week in weeks)
            print("  Live table after each week, with * for a promotion:", *shares, flush=True)
    runs["All"] = [run for own in runs.values() for run in own]
    header = list(max(runs["All"], key=len))
    print_table(["World", *header], ([world, *(_cell(each, own) for each in header)] for world, own in runs.items()))


if __name__ == "__main__":
    main()

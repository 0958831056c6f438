"""Measures the closed loop from a fixed table, beside a Thompson-sampling bandit and the loop without exploration.

A single market runs for six weeks of 8,000 bookings. A network starts from the national table `*` alone, and runs for
eight weeks of 1,000 bookings on a mean route.
"""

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

from benchmarks.simulated import lost_by_routes, print_table
from benchmarks.thompson import run_bandit
from coat import ActionTree
from coat.replay.closed_loop import (
    ExplorationSettings,
    LiveTables,
    LoopDesign,
    LoopWeek,
    gain_over_old_prices,
    live_markups,
    run_loop,
)
from coat.replay.in_process import local_installation
from coat_trainer.core.arrays import Floats
from coat_trainer.simulation.network import Network, one_market
from coat_trainer.simulation.network_shapes import SHAPES, draw_routes
from coat_trainer.simulation.worlds import LOOP_WORLDS, best_markups, evaluate, revenue

_MARKET_WEEKS, _MARKET_BOOKINGS = 6, 8_000
_NETWORK_WEEKS, _ROUTE_BOOKINGS = 8, 1_000
_NETWORK = "network:"
"""Begins the name of a network's case, since some shapes are named as worlds are."""
_COUNTS = ("Promotions", "Lost")
"""The figures that are summed over runs. The others are averaged."""

Figures = dict[str, float]


def _design(name: str, seed: int, arguments: argparse.Namespace) -> LoopDesign:
    if name.startswith(_NETWORK):
        network = draw_routes(SHAPES[name.removeprefix(_NETWORK)], arguments.routes, seed)
        weeks, bookings = _NETWORK_WEEKS, _ROUTE_BOOKINGS * arguments.routes
    else:
        network, weeks, bookings = one_market(LOOP_WORLDS[name]), _MARKET_WEEKS, _MARKET_BOOKINGS
    return LoopDesign(network, arguments.weeks or weeks, bookings, seed, ExplorationSettings(), not arguments.undated)


def measure(name: str, seed: int, arguments: argparse.Namespace) -> tuple[Figures, list[LoopWeek]]:
    """Return one run's figures, and its weeks. Shares are of the oracle's revenue in the week after the last."""
    design = _design(name, seed, arguments)
    world, later = design.network.world, design.draw_week(design.weeks + 1)
    best = revenue(world, later, best_markups(world, later))

    def share(markups: Floats) -> float:
        return revenue(world, later, markups) / best

    with threadpool_limits(1):
        weeks, live = _run(design)
        bandit, bandit_revenues = run_bandit(design)
        coat_markups, bandit_markups = live_markups(live, later), bandit.exploit(later)
        figures = {
            "Fixed table": weeks[-1].old_revenue / weeks[-1].best_revenue,
            "Best table": share(_best_table_markups(design.network, later)),
            "COAT": share(coat_markups),
            "COAT gain": gain_over_old_prices(weeks),
            "Promotions": sum(week.promoted for week in weeks),
            "Lost": sum(week.promoted and week.next_revenue < week.live_revenue for week in weeks),
            "Bandit": share(bandit_markups),
            "Bandit gain": sum(bandit_revenues) / sum(week.old_revenue for week in weeks) - 1,
        }
        if name.startswith(_NETWORK):
            old = evaluate(world.logging_markup, later)
            figures |= {
                "Live tables": len(live),
                "COAT's losing routes cost": lost_by_routes(world, later, old, coat_markups),
                "Bandit's losing routes cost": lost_by_routes(world, later, old, bandit_markups),
            }
        if name in arguments.unexplored:
            fixed_weeks, live = _run(replace(design, exploration=None))
            figures["No exploration"] = share(live_markups(live, later))
            figures["No exploration gain"] = gain_over_old_prices(fixed_weeks)
    return figures, weeks


def _run(design: LoopDesign) -> tuple[list[LoopWeek], LiveTables]:
    """Run the loop. Return its weeks, and the tables that it leaves live."""
    with TemporaryDirectory() as scratch, local_installation(Path(scratch)) as installation:
        return list(run_loop(design, installation)), installation.live()


def _best_table_markups(network: Network, later: pl.DataFrame) -> Floats:
    """The markups of one table for all routes, within the loop's limits, optimised on the true demand of `later`."""
    world, rules = network.world, tomllib.loads(network.config_text())["rules"]
    grid, features = np.array(world.grid, dtype=float), later.select(feature.name for feature in network.features)
    tree = ActionTree(
        max_rules=rules["max_rules"],
        max_conditions=rules["max_conditions"],
        cuts={feature.name: feature.cuts for feature in network.features if feature.cuts},
        ordered={feature.name: feature.values for feature in network.features if feature.type == "ordered"},
    ).fit(features, grid * world.purchase_probability(later, grid[:, None]).T)
    return np.asarray(grid[tree.predict(features)])


def _cell(figure: str, runs: list[Figures]) -> str:
    values = [run[figure] for run in runs if figure in run]
    if not values:
        return ""
    if figure in _COUNTS:
        return f"{sum(values):.0f}"
    if figure == "Live tables":
        return f"{mean(values):.3g}"
    if figure.endswith("cost"):
        return f"{mean(values):.2%}"
    return f"{mean(values):+.1%}" if figure.endswith("gain") else f"{mean(values):.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worlds", nargs="+", choices=LOOP_WORLDS, default=[], help="default: all, unless --networks")
    parser.add_argument("--networks", nargs="+", choices=SHAPES, default=[], help="shapes of network")
    parser.add_argument("--routes", type=int, default=40, help="in a network")
    parser.add_argument("--weeks", type=int, help="in place of six, or a network's eight")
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
    names = [*arguments.worlds, *(_NETWORK + shape for shape in arguments.networks)] or list(LOOP_WORLDS)
    runs: dict[str, list[Figures]] = {name: [] for name in names}
    with ProcessPoolExecutor(arguments.workers, get_context("spawn")) as workers:
        cases = {
            workers.submit(measure, world, seed, arguments): (world, seed)
            for seed, world in enumerate(names * arguments.seeds, arguments.first_seed)
        }
        for done in as_completed(cases):
            (world, seed), (figures, weeks) = cases[done], done.result()
            runs[world].append(figures)
            print(f"{world}, seed {seed}:", ", ".join(f"{figure} {_cell(figure, [figures])}" for figure in figures))
            shares = (f"{week.next_revenue / week.best_revenue:.3f}{'*' * week.promoted}" for week in weeks)
            print("  Live table after each week, with * for a promotion:", *shares, flush=True)
    runs["All"] = [run for own in runs.values() for run in own]
    header = list(dict.fromkeys(figure for run in runs["All"] for figure in run))
    print_table(["World", *header], ([world, *(_cell(each, own) for each in header)] for world, own in runs.items()))


if __name__ == "__main__":
    main()

"""Benchmarks the optimiser against its peers, under constraints and at scale: `python -m benchmarks.optimiser`."""

import argparse
import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.problems import against_demand, airline, empty_segment, many_values, twenty_features
from coat_store.errors import CoatError
from coat_trainer.core.cells import Aggregation, Axis
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.solve import solve

DEPTHS = {8: 4, 16: 5, 32: 6, 50: 6}  # of the peers' trees, by number of rules
PYSTREED_TIME_LIMIT = 150  # seconds


@dataclass(frozen=True)
class OptimiserCase:
    """One row of the benchmark: a problem, the limits on its table, and the learner to run."""

    name: str
    make: Callable[[], ProblemData]
    rules: int = 50
    conditions: int = 4
    learner: str = "COAT"
    time_limit: float = 60


def peers() -> Iterator[OptimiserCase]:
    """COAT against pystreed's optimal trees and EconML's greedy trees, at several sizes."""
    for rules, depth in DEPTHS.items():
        yield OptimiserCase("airline", airline, rules, depth, "pystreed", PYSTREED_TIME_LIMIT)
        yield OptimiserCase("airline", airline, rules, depth, "EconML")
    for rules, depth in DEPTHS.items():
        yield from (OptimiserCase("airline", airline, rules, conditions) for conditions in sorted({4, depth}))


def constraints() -> Iterator[OptimiserCase]:
    """The simulated airline with and without constraints, and under a short time limit."""
    yield OptimiserCase("airline", airline)
    yield OptimiserCase("airline, six constraints", partial(airline, constrained=True))
    yield OptimiserCase("airline, six constraints, 5 s limit", partial(airline, constrained=True), time_limit=5)
    yield OptimiserCase("airline, constraints against demand", against_demand)
    yield OptimiserCase("the same, with tight caps", partial(against_demand, tight=True))
    yield OptimiserCase("noisy rewards, an empty segment", empty_segment)


def size() -> Iterator[OptimiserCase]:
    """Problems with too many features or values for a complete policy graph."""
    for name, make in {
        "20 binary features": partial(twenty_features, 2),
        "20 features of 8 bins": partial(twenty_features, 8),
        "a category of 500": partial(many_values, 1),
        "two categories of 500": partial(many_values, 2),
    }.items():
        yield from (OptimiserCase(name, make, conditions=depth, learner="EconML") for depth in (4, 6))
        yield OptimiserCase(name, make, time_limit=20)
    yield OptimiserCase("20 binary features", partial(twenty_features, 2), conditions=6, time_limit=20)
    yield OptimiserCase(
        "20 features of 8 bins, constrained", partial(twenty_features, 8, constrained=True), time_limit=20
    )
    yield OptimiserCase("20 features of 8 bins, constrained, 60 s limit", partial(twenty_features, 8, constrained=True))
    yield OptimiserCase("two categories of 500, constrained", partial(many_values, 2, constrained=True), time_limit=20)


def measure(case: OptimiserCase) -> str:
    """Run one case and return its Markdown row.

    Imports, compiling and drawing the problem are not timed, but count towards memory.
    """
    problem = replace(case.make(), max_rules=case.rules, max_conditions=case.conditions)
    learn = _learner(case, problem)
    with threadpool_limits(1):
        cpu, wall = time.process_time(), time.perf_counter()
        objective, remark = learn()
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    figures = f"{objective:.4f} | {cpu:.1f} | {wall:.1f} | {peak:.0f}"
    return f"| {case.name} | {case.rules} | {case.learner} | {case.conditions} | {figures} | {remark} |"


def _learner(case: OptimiserCase, problem: ProblemData) -> Callable[[], tuple[float, str]]:
    """A function that runs the case's learner, already loaded, and returns its objective and a remark."""
    if case.learner == "COAT":
        tiny = Aggregation.of([Axis("x", 4, ordered=True)], np.arange(4)[:, None]).cells(np.eye(4))
        solve(ProblemData(tiny, max_rules=3, max_conditions=1), time_limit=60)  # Loads the compiled loops.
        return partial(_run_coat, problem, case.time_limit)
    others = import_module("benchmarks.peers")  # Only here, so that they add nothing to COAT's memory.
    if case.learner == "pystreed":
        return partial(others.optimal_tree, problem.cells, case.rules, case.conditions, case.time_limit)
    return partial(others.greedy_tree, problem.cells, case.rules, case.conditions)


def _run_coat(problem: ProblemData, time_limit: float) -> tuple[float, str]:
    try:
        solution = solve(problem, time_limit)
    except CoatError as error:
        return np.nan, type(error).__name__
    return (
        solution.objective,
        f"{len(solution.table)} rules, gap {solution.gap:.2%}" + solution.timed_out * ", timed out",
    )


def main() -> None:
    parts = {part.__name__: part for part in (peers, constraints, size)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="run only this part")
    chosen = parser.parse_args().part
    for name in [chosen] if chosen else parts:
        print(f"\n## {name}\n\n| Problem | Rules | Learner | Conditions | Objective | CPU s | Clock s | Peak MB | |")
        print("|---" * 9 + "|", flush=True)
        for case in parts[name]():
            # A process for each case, so that its peak memory is its own.
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                print(process.submit(measure, case).result(), flush=True)


if __name__ == "__main__":
    main()

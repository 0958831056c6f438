"""The optimiser beside its peers, under constraints, and on large problems: `python -m benchmarks.optimiser`."""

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

from benchmarks.problems import airline, many_values, twenty_features
from policy_store.errors import CoatError
from trainer.cells import Aggregation, Axis
from trainer.optimiser.problem import Problem
from trainer.optimiser.solve import solve

DEPTHS = {8: 4, 16: 5, 32: 6, 50: 6}  # of the peers' trees, by number of rules
PYSTREED_CAP = 150


@dataclass(frozen=True)
class Trial:
    name: str
    make: Callable[[], Problem]
    rules: int = 50
    conditions: int = 4
    learner: str = "COAT"
    time_limit: float = 60


def peers() -> Iterator[Trial]:
    for rules, depth in DEPTHS.items():
        yield Trial("airline", airline, rules, depth, "pystreed", PYSTREED_CAP)
        yield Trial("airline", airline, rules, depth, "EconML")
    for rules, depth in DEPTHS.items():
        yield from (Trial("airline", airline, rules, conditions) for conditions in sorted({4, depth}))


def constraints() -> Iterator[Trial]:
    yield Trial("airline", airline)
    yield Trial("airline, six constraints", partial(airline, constrained=True))
    yield Trial("airline, six constraints, 5 s limit", partial(airline, constrained=True), time_limit=5)


def size() -> Iterator[Trial]:
    for name, make in {
        "20 binary features": partial(twenty_features, 2),
        "20 features of 8 bins": partial(twenty_features, 8),
        "a category of 500": partial(many_values, 1),
        "two categories of 500": partial(many_values, 2),
    }.items():
        yield from (Trial(name, make, conditions=depth, learner="EconML") for depth in (4, 6))
        yield Trial(name, make, time_limit=20)
    yield Trial("20 binary features", partial(twenty_features, 2), conditions=6, time_limit=20)
    yield Trial("20 features of 8 bins, constrained", partial(twenty_features, 8, constrained=True), time_limit=20)
    yield Trial("20 features of 8 bins, constrained, 60 s limit", partial(twenty_features, 8, constrained=True))
    yield Trial("two categories of 500, constrained", partial(many_values, 2, constrained=True), time_limit=20)


def measure(trial: Trial) -> str:
    """One row of the table. Imports, compiling and drawing the problem are not timed, but count towards memory."""
    problem = replace(trial.make(), max_rules=trial.rules, max_conditions=trial.conditions)
    learn = _learner(trial, problem)
    with threadpool_limits(1):
        cpu, wall = time.process_time(), time.perf_counter()
        objective, remark = learn()
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    figures = f"{objective:.4f} | {cpu:.1f} | {wall:.1f} | {peak:.0f}"
    return f"| {trial.name} | {trial.rules} | {trial.learner} | {trial.conditions} | {figures} | {remark} |"


def _learner(trial: Trial, problem: Problem) -> Callable[[], tuple[float, str]]:
    if trial.learner == "COAT":
        tiny = Aggregation.of([Axis("x", 4, ordered=True)], np.arange(4)[:, None]).cells(np.eye(4))
        solve(Problem(tiny, max_rules=3, max_conditions=1), time_limit=60)  # Loads the compiled loops.
        return partial(_ours, problem, trial.time_limit)
    others = import_module("benchmarks.peers")  # Only here, so that they add nothing to COAT's memory.
    if trial.learner == "pystreed":
        return partial(others.optimal_tree, problem.cells, trial.rules, trial.conditions, trial.time_limit)
    return partial(others.greedy_tree, problem.cells, trial.rules, trial.conditions)


def _ours(problem: Problem, time_limit: float) -> tuple[float, str]:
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
        for trial in parts[name]():
            # A process for each trial, so that its peak memory is its own.
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                print(process.submit(measure, trial).result(), flush=True)


if __name__ == "__main__":
    main()

"""Measures what each part of the `demand` model and each phase of the `optimiser` earns, by leaving it out.

Parts may cover for each other, so `--together` leaves several out at once.
"""

import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pkgutil import resolve_name
from statistics import mean
from typing import Any, Self
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.problems import against_demand, airline, empty_segment, medium_problem, small_problem
from benchmarks.simulated import ALL_WORLDS, NEXT_WEEK, Case, options, print_table, read_offers, run_all
from coat_store.errors import CoatError
from coat_trainer.config.config import Config
from coat_trainer.core.arrays import Floats
from coat_trainer.core.cells import Aggregation, total_under_actions
from coat_trainer.demand.cross_fitting import Demand, fit_demand
from coat_trainer.demand.rewards import RewardModel, Rewards, forecast_shares
from coat_trainer.evaluation.cross_fitted_policy import sampling_noise
from coat_trainer.offers.offers import Offers
from coat_trainer.optimiser.heuristic import HeuristicSolution
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.solve import solve
from coat_trainer.simulation.logs import config_text
from coat_trainer.training.guardrails import Guardrails

_DEMAND, _SEARCH = "coat_trainer.demand", "coat_trainer.optimiser.search"
# Each part's function, and what stands in for it when it is left out.
FITTED_PARTS: dict[str, tuple[str, Any]] = {
    "Segments": (f"{_DEMAND}.parametric.model.find_segments", lambda *_: {}),
    "The second search for them": (f"{_DEMAND}.parametric.model._rises", lambda *_: False),
    "Price steps": (f"{_DEMAND}.parametric.model.find_steps", lambda *_: []),
    "The spline in the markup": (f"{_DEMAND}.parametric.basis.Term.hinge_loadings", lambda *_: np.zeros(0)),
    "The linear price scale": (f"{_DEMAND}.parametric.model._on_linear_scale", lambda *_: []),
    "Two latent classes": (f"{_DEMAND}.parametric.model.fit_two_classes", lambda *_: None),
}
REWARD_PARTS: dict[str, tuple[str, Any]] = {
    "The doubly robust correction": (f"{_DEMAND}.rewards.RewardModel.method", "outcome_only"),
    "Monotonicity": (f"{_DEMAND}.rewards.bound_elasticity", lambda curves, *_: curves),
    "The extrapolation penalty": (
        f"{_DEMAND}.extrapolation_penalty.ExtrapolationPenalty.revenue",
        lambda _, probabilities, margins, *__: margins * probabilities,
    ),
}
PHASES: dict[str, tuple[str, Any]] = {
    "Dual ascent": (f"{_SEARCH}.Search._ascend", lambda *_: None),
    "Cutting planes over trees": (f"{_SEARCH}.Search._cutting_plane_search", lambda _, __, solution: solution),
    "Ties": (f"{_SEARCH}.Search._contract_ties", lambda *_: None),
    "Message passing": (f"{_SEARCH}.Search._message_passing_search", lambda _, __, solution: solution),
    "Corridors": (f"{_SEARCH}.improve_within_corridors", lambda *_: None),
    "Subgradient steps": (f"{_SEARCH}.Search._subgradient_search", lambda *_: None),
    "Edge moves": (f"{_SEARCH}.move_edges", lambda *_: None),
    "Column generation": (f"{_SEARCH}.generate_columns", lambda *_: []),
    "Reduced-cost fixing": (f"{_SEARCH}.close_gap", lambda *_: None),
}
_CONSTRAINTS = """
monotone = [{ feature = "days_to_departure", markup = "falls" }]
relations = [{ feature = "weekend_stay", this = "no", that = "yes", gap = 10 }]
limits = [{ metric = "price_increases", max = 0.4 }, { metric = "price_decreases", max = 0.7 }]
"""
_SMALL_PROBLEMS, _MEDIUM_PROBLEMS, _TIME_LIMIT = 20, 4, 600


@dataclass(frozen=True)
class Market:
    """A case's log and config, on which the steps of training are taken one by one."""

    case: Case
    config: Config
    offers: Offers
    threads: Executor

    @classmethod
    def of(cls, case: Case, threads: Executor) -> Self:
        config = Config.model_validate(tomllib.loads(config_text(ALL_WORLDS[case.world])))
        return cls(case, config, read_offers(case.log(), config), threads)

    def fit(self) -> Demand:
        grid = np.array(self.config.prices.grid, dtype=float)
        return fit_demand(self.offers, grid, self.config.demand, self.threads)

    def problem(self, demand: Demand, constraints: str = "") -> tuple[ProblemData, Rewards]:
        offers, aggregation = self.offers, self.offers.aggregation()
        config = Config.model_validate(tomllib.loads(constraints + config_text(ALL_WORLDS[self.case.world])))
        shares = forecast_shares(offers, aggregation, demand.data.today, config.mix.smoothing)
        rewards = RewardModel(demand, aggregation, shares, config.demand).final(self.threads)
        return Guardrails(offers, aggregation, demand.grid, config).problem(rewards.revenue, rewards.sales), rewards

    def share(self, demand: Demand) -> float:
        """The share of the best revenue, in points, of the heuristic table: nearly the final one's, and quicker."""
        problem, _ = self.problem(demand)
        actions = problem.cells.actions(HeuristicSolution.of(problem).table)
        return 100 * total_under_actions(self.true_shares, actions)

    @cached_property
    def true_shares(self) -> Floats:
        """Cells x markups: the true revenue in the next week, as a share of the best."""
        world, bookings = ALL_WORLDS[self.case.world], self.case.fresh_bookings(NEXT_WEEK)
        grid, features = np.array(world.grid, dtype=float), self.offers.features
        revenue = grid * world.purchase_probability(bookings, grid[:, None]).T
        levels = [[*map(cache(each.level), bookings[each.name])] for each in features]
        by_cell = Aggregation.of(self.offers.aggregation().axes, np.column_stack(levels)).total(revenue)
        return np.asarray(by_cell / revenue.max(axis=1).sum())


def demand_gains(case: Case, together: Sequence[str]) -> dict[str, float]:
    """The points of share that each part of the demand model earns on a case, or that some earn together."""
    with threadpool_limits(1), ThreadPoolExecutor(1) as threads:
        market = Market.of(case, threads)
        with _watching(FITTED_PARTS) as results:
            demand = market.fit()
        whole, gains = market.share(demand), {}
        # A part that found nothing in any fold changed nothing.
        used = {name for name, own in results.items() if any(isinstance(each, np.ndarray) or each for each in own)}
        for label, names in _groups(FITTED_PARTS | REWARD_PARTS, together).items():
            with _leaving_out(names):
                gains[label] = whole - market.share(demand if used.isdisjoint(names) else market.fit())
    return gains


def optimiser_gains(case: Case, together: Sequence[str]) -> dict[str, float]:
    """What each phase of the optimiser earns on a case's rewards, with or without constraints, whichever is more."""
    with threadpool_limits(1), ThreadPoolExecutor(1) as threads:
        market = Market.of(case, threads)
        demand = market.fit()
        problems = [market.problem(demand, constraints) for constraints in ("", _CONSTRAINTS)]
        gains = [phase_gains(each, together, sampling_noise(demand, rewards.revenue)) for each, rewards in problems]
    return {label: max(each[label] for each in gains) for label in gains[0]}


def phase_gains(problem: ProblemData, together: Sequence[str], noise: float = 0.0) -> dict[str, float]:
    """The points by which each phase, or some together, narrow the proven gap. No table counts as a gap of 100."""

    def gap() -> float:
        try:
            return 100 * min(solve(problem, _TIME_LIMIT, noise=noise).gap, 1)
        except CoatError:
            return 100

    with _watching(PHASES) as results:
        whole, gains = gap(), {}
    for label, names in _groups(PHASES, together).items():
        with _leaving_out(names):
            gains[label] = gap() - whole if any(results[name] for name in names) else 0.0
    return gains


def _groups(parts: Iterable[str], together: Sequence[str]) -> dict[str, Sequence[str]]:
    """By label, the parts to leave out at once: those of `together` if there are any, or else each alone."""
    return {" + ".join(together): together} if together else {name: [name] for name in parts}


@contextmanager
def _leaving_out(names: Iterable[str]) -> Iterator[None]:
    with ExitStack() as stack:
        for name in names:
            stack.enter_context(patch(*(FITTED_PARTS | REWARD_PARTS | PHASES)[name]))
        yield


@contextmanager
def _watching(parts: Mapping[str, tuple[str, Any]]) -> Iterator[dict[str, list[Any]]]:
    """Yield the lists to which the results of each part's function are added while the block runs."""

    def watched(function: Callable[..., Any], results: list[Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            results.append(result := function(*arguments))
            return result

        return call

    results: dict[str, list[Any]] = {name: [] for name in parts}
    with ExitStack() as stack:
        for name, (target, _) in parts.items():
            stack.enter_context(patch(target, watched(resolve_name(target), results[name])))
        yield results


def _hard_problems(together: Sequence[str]) -> Iterator[tuple[str, dict[str, float]]]:
    """The phases' gains on the optimiser's own benchmark problems."""
    makers: dict[str, Callable[[], ProblemData]] = {
        "Six constraints": partial(airline, constrained=True),
        "Tight caps": partial(against_demand, tight=True),
        "An empty segment": empty_segment,
    }
    yield from ((name, phase_gains(make(), together)) for name, make in makers.items())
    yield "Small problems", _mean_gains(small_problem, _SMALL_PROBLEMS, together)
    yield "Medium problems", _mean_gains(medium_problem, _MEDIUM_PROBLEMS, together)


def _mean_gains(make: Callable[[int], ProblemData], seeds: int, together: Sequence[str]) -> dict[str, float]:
    gains = [phase_gains(make(seed), together) for seed in range(seeds)]
    return {label: mean(each[label] for each in gains) for label in gains[0]}


def _cell(gains: Mapping[Case, Mapping[str, float]], part: str, rows: int) -> str:
    """A part's mean gain over the worlds at one size, and its gain in the world where that is greatest."""
    by_world: dict[str, list[float]] = {}
    for case, own in gains.items():
        if case.rows == rows and part in own:
            by_world.setdefault(case.world, []).append(own[part])
    if not (means := {world: mean(values) for world, values in by_world.items()}):
        return ""
    best = max(means, key=means.__getitem__)
    return f"{mean(means.values()):+z.2f}" + (f" ({best} {means[best]:+.2f})" if means[best] >= 0.005 else "")


def main() -> None:
    parser = options(__doc__, sizes=[3_000, 100_000], seeds=1, worlds=ALL_WORLDS)
    parser.add_argument("half", choices=["demand", "optimiser"])
    parser.add_argument("--together", nargs="+", default=[], metavar="PART", help="parts to leave out at once")
    arguments = parser.parse_args()
    measure, parts = (
        (demand_gains, FITTED_PARTS | REWARD_PARTS) if arguments.half == "demand" else (optimiser_gains, PHASES)
    )
    if not set(arguments.together) <= set(parts):
        parser.error(f"the parts are: {', '.join(parts)}")
    gains = {}
    for case, own in run_all(partial(measure, together=arguments.together), arguments):
        gains[case] = own
        print(f"{case}:", ", ".join(f"{part} {gain:+z.2f}" for part, gain in own.items()), flush=True)
    hard = dict(_hard_problems(arguments.together)) if arguments.half == "optimiser" else {}
    table = (
        [
            part,
            *(_cell(gains, part, rows) for rows in arguments.sizes),
            *(f"{own[part]:+z.2f}" for own in hard.values()),
        ]
        for part in dict.fromkeys(part for own in gains.values() for part in own)
    )
    print_table(["Part", *(f"{rows:,} rows" for rows in arguments.sizes), *hard], table)


if __name__ == "__main__":
    main()

"""Measures what following the recommendations earns in simulated fleets of thin markets, pooled and not."""

import argparse
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from benchmarks.simulated import LOGGED_WEEKS, print_table, quoted
from coat_trainer.config.config import Config
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.evaluation.pooling.pools import is_promoted, judged_alone
from coat_trainer.runs.folder import Run
from coat_trainer.simulation.logs import config_text, draw_log
from coat_trainer.simulation.worlds import CONFOUNDED_WORLDS, WORLDS, Score, World, score
from coat_trainer.training.fleet import train

_POORLY_PRICED = ("smooth", "segments", "wrong_way", "linear", "choked")
FLEETS = {
    "poorly_priced": _POORLY_PRICED,
    "well_priced": ("well_priced",),
    "mixed": tuple(world for poor in _POORLY_PRICED for world in (poor, "well_priced")),
    "hidden_driver": ("peak_days", "mild_peak_days", "busy_days"),
}
"""The worlds of each fleet, which its markets take in turn."""
_FRESH_ROWS = 20_000
_HEADER = (
    *("Fleet", "Old prices", "Every table", "Each judged alone", "Pooled", "Promoted alone; pooled"),
    *("Promotions that lose", "Stated uplift", "True uplift"),
)


def draw_fleet(kinds: Sequence[str], markets: int, random: np.random.Generator) -> dict[str, World]:
    """A world for each market, with its own level of prices and of demand."""
    worlds = {}
    for number in range(markets):
        kind = kinds[number % len(kinds)]
        world, (prices, demand) = (WORLDS | CONFOUNDED_WORLDS)[kind], random.uniform(0.85, 1.15, 2)
        worlds[f"{kind}-{number}"] = replace(
            world,
            willingness_to_pay=world.willingness_to_pay * prices,
            logging_markup=world.logging_markup * prices,
            participation=world.participation * demand,
        )
    return worlds


def measure(fleet: str, seed: int, arguments: argparse.Namespace, folder: Path) -> list[str]:
    """Train one fleet, and return its row of the table."""
    random = np.random.default_rng([seed, list(FLEETS).index(fleet)])
    worlds = draw_fleet(FLEETS[fleet], arguments.markets, random)

    def draw(market: str, rows: int) -> pl.DataFrame:
        return draw_log(worlds[market], rows, seed=int(random.integers(2**32)), markets=[market], weeks=LOGGED_WEEKS)

    log = folder / f"{fleet}-{seed}.parquet"
    pl.concat(draw(market, arguments.rows) for market in worlds).write_parquet(log)
    settings = tomllib.loads(config_text(next(iter(worlds.values()))))
    run = train(log, Config.model_validate(settings), log.with_suffix(""), workers=arguments.workers)
    fresh = [draw(policy.market, _FRESH_ROWS) for policy in run.policies]
    scores = [
        score(worlds[policy.market], bookings, quoted(policy, bookings))
        for policy, bookings in zip(run.policies, fresh, strict=True)
    ]
    return [fleet, *_cells(run, scores)]


def _cells(run: Run, scores: Sequence[Score]) -> list[str]:
    """The share of the best revenue under each way of choosing tables, then how pooling's claims held up."""
    new, old, best = np.array([(each.revenue, each.old_revenue, each.best_revenue) for each in scores]).T
    alone = np.array([is_promoted(judged_alone(policy, DecisionParameters())) for policy in run.policies])
    pooled = np.array([is_promoted(policy) for policy in run.policies])
    assert run.summary.fleet is not None
    stated = run.summary.fleet.uplift
    return [
        *(f"{np.where(chosen, new, old).sum() / best.sum():.3f}" for chosen in (False, True, alone, pooled)),
        f"{alone.sum()}; {pooled.sum()}",
        f"{(new < old)[pooled].sum()} of {pooled.sum()}",
        f"{stated.estimate:+.1%} ({stated.low:+.1%} to {stated.high:+.1%})",
        f"{(new - old)[pooled].sum() / old.sum():+.1%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", nargs="+", choices=FLEETS, default=list(FLEETS))
    parser.add_argument("--markets", type=int, default=20)
    parser.add_argument("--rows", type=int, default=2500, help="rows in each market's log")
    parser.add_argument("--seeds", type=int, default=1, help="runs of each fleet")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1, help="processes")
    parser.add_argument("--out", type=Path, help="a folder in which to keep the logs and runs")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    with TemporaryDirectory() as scratch:
        (folder := arguments.out or Path(scratch)).mkdir(parents=True, exist_ok=True)
        print_table(_HEADER, (measure(fleet, seed, arguments, folder) for fleet in arguments.fleets for seed in seeds))


if __name__ == "__main__":
    main()

"""Hidden drivers of every strength: what the recommended tables truly earn, and how many honest logs still get one.

Run it with `python -m benchmarks.confounding`. Each run draws its own driver and level of prices. The baseline
recommends every table whose gain is proven with no bias.
"""

import tomllib
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.simulated import ALL_WORLDS, LOGGED_WEEKS, Case, options, print_table, quoted, run_all, train_on
from coat_trainer.config.config import Config
from coat_trainer.decision.verdict import is_proven
from coat_trainer.simulation.logs import config_text, draw_log
from coat_trainer.simulation.worlds import BUSY, WORLDS, World, score

# Where all bookings are alike, no gain from pricing them apart can hide the loss from a wrong level of prices.
_ALIKE = {
    f"{name}_alike": replace(WORLDS[name], willingness_to_pay=pl.lit(105.0), logging_markup=pl.lit(90.0))
    for name in ("smooth", "choked", "linear")
}
_WORLDS = {name: world for name, world in ALL_WORLDS.items() if name != "fixed_prices"} | _ALIKE
_SHAPES = ((BUSY - 0.5) * 12**0.5, ((BUSY > 0.7) - 0.3) / 0.21**0.5)  # Uniform and binary, with variance 1.
_LEVELS = (0.75, 1.35)  # Of the old prices, as a multiple of the world's own.
_ON_MARKUP = (0.05, 0.25)
_OTHER_VARIATION = (0.04, 0.2)  # So the driver explains from 6% to 98% of the variance of like bookings' log markups.
_STRENGTHS = (0, 0.03, 0.06, 0.12, 0.24)
_TOLERATED_LOSS, _LARGE_GAIN = 0.02, 0.1
_FRESH_ROWS, _FRESH_SEEDS = 50_000, 1_000_000


class Outcome(NamedTuple):
    """What one training said, and its table's true uplift over the logged prices."""

    is_proven: bool
    is_recommended: bool
    uplift: float


def draw_driver(world: World, strength: float, random: np.random.Generator) -> World:
    """The world with a random hidden driver of its old prices, and of willingness to pay, participation or both.

    One standard deviation of the driver adds `strength` to the log of willingness to pay, or twice that to the log of
    participation, or half of each.
    """
    driver, on_willingness = _SHAPES[random.integers(2)], random.choice([0, 0.5, 1])
    on_markup = (random.uniform(*_ON_MARKUP) * driver).exp()
    participation = world.participation * (2 * (1 - on_willingness) * strength * driver).exp()
    return replace(
        world,
        logging_markup=world.logging_markup * random.uniform(*_LEVELS) * on_markup,
        logging_sigma=random.uniform(*_OTHER_VARIATION),
        willingness_to_pay=world.willingness_to_pay * (on_willingness * strength * driver).exp(),
        participation=participation.clip(upper_bound=1),
    )


def measure(strength: float | None, case: Case) -> Outcome:
    """Train on a log with a driver of this strength, or with None on the world's own, and score on fresh bookings."""
    world = _WORLDS[case.world]
    if strength is not None:
        world = draw_driver(world, strength, np.random.default_rng([case.seed, round(1000 * abs(strength))]))
    config = Config.model_validate(tomllib.loads(config_text(world)))
    policy = train_on(draw_log(world, case.rows, seed=case.seed, weeks=LOGGED_WEEKS), config)
    assert policy.evidence
    fresh = draw_log(world, _FRESH_ROWS, seed=_FRESH_SEEDS + case.seed, weeks=LOGGED_WEEKS)
    uplift = score(world, fresh, quoted(policy, fresh)).uplift
    return Outcome(is_proven(policy.evidence.uplift), policy.evidence.recommendation == "promote", uplift)


def _summary(outcomes: list[Outcome]) -> list[str]:
    def promotions(uplifts: list[float]) -> list[str]:
        losses = sum(uplift < -_TOLERATED_LOSS for uplift in uplifts)
        return [f"{losses} of {len(uplifts)}", f"{min(uplifts):+.0%}" if uplifts else ""]

    large = [each.is_recommended for each in outcomes if each.uplift > _LARGE_GAIN]
    return [
        *promotions([each.uplift for each in outcomes if each.is_proven]),
        *promotions([each.uplift for each in outcomes if each.is_recommended]),
        f"{sum(large)} of {len(large)}",
    ]


def main() -> None:
    parser = options(__doc__, sizes=[30_000], seeds=1, worlds=_WORLDS)
    parser.add_argument("--strengths", nargs="*", type=float, default=_STRENGTHS, help="below 0, quiet days were dear")
    arguments = parser.parse_args()

    def row(strength: float | None) -> list[str]:
        outcomes = [outcome for _, outcome in run_all(partial(measure, strength), arguments)]
        return ["No driver" if strength is None else f"{strength:g}", *_summary(outcomes)]

    header = ["Strength", "Proven, and lose over 2%", "Worst", "Recommended, and lose over 2%", "Worst"]
    print_table([*header, "Gains over 10% recommended"], map(row, [None, *arguments.strengths]))


if __name__ == "__main__":
    main()

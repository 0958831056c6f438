"""How often the placebo test rejects, and how near the estimate comes, on simulated panels of the paper's shape."""

import numpy as np

from policy_store.pilot import SIGNIFICANCE, PilotResult
from trainer.pilot.measuring import measure_pilot
from trainer.pilot.panel import Panel
from trainer.pilot.planning import plan_pilot
from trainer.pilot.synthetic import Fit, PlaceboTest

PANELS, CONTROLS, BEFORE, AFTER, LIFT = 200, 30, 9, 17, 0.07
HISTORY = 34


def simulated_panel(seed: int, tests: int = 12, lift: float = 0, noise: float = 0.04, before: int = BEFORE) -> Panel:
    """Markets share a season and a drifting shock, each with its own loadings. The first ones are lifted."""
    rng, markets, weeks = np.random.default_rng(seed), tests + CONTROLS, before + AFTER
    season = 0.08 * np.sin(2 * np.pi * (np.arange(weeks) / 26 + rng.random()))
    shock = rng.normal(0, 0.02, weeks).cumsum()
    shared = rng.uniform(0.5, 1.5, (markets, 2)) @ np.array([season, shock])
    values = rng.lognormal(np.log(15), 0.25, (markets, 1)) * np.exp(shared + rng.normal(0, noise, shared.shape))
    values[:tests, before:] *= 1 + lift
    return Panel(tuple(f"M{row:02}" for row in range(markets)), tuple(range(1, weeks + 1)), values, "revenue")


def _evaluate(panel: Panel, tests: int) -> PilotResult:
    return measure_pilot(panel, panel.markets[:tests], BEFORE + 1)


def _p_value_without_floor(panel: Panel, tests: int) -> float:
    test = PlaceboTest.of(panel.values[tests:], BEFORE)
    return test.rank(Fit.of(panel.values[:tests].mean(axis=0), panel.values[tests:], BEFORE)) / test.units


def _planned(seed: int, tests: int, noise: float) -> tuple[float, float]:
    """The effect planned from a history, and the p-value of a pilot that follows it with just that effect."""
    quiet = simulated_panel(seed, tests, 0, noise, HISTORY)
    history = Panel(quiet.markets, quiet.times[:HISTORY], quiet.values[:, :HISTORY])
    lift = plan_pilot(history, quiet.markets[:tests]).detectable_effect
    lifted = simulated_panel(seed, tests, lift, noise, HISTORY)
    return lift, measure_pilot(lifted, lifted.markets[:tests], HISTORY + 1).p_value


def _rejected(p_values: list[float | None]) -> str:
    return "-" if None in p_values else f"{np.mean(np.array(p_values) <= SIGNIFICANCE):.1%}"


def _row(tests: int, noise: float) -> list[str]:
    panels = [simulated_panel(seed, tests, 0, noise) for seed in range(PANELS)]
    quiet = [_evaluate(panel, tests) for panel in panels]
    lifted = [_evaluate(simulated_panel(seed, tests, LIFT, noise), tests) for seed in range(PANELS)]
    estimates = np.array([result.relative_effect for result in lifted])
    planned, p_values = zip(*(_planned(seed, tests, noise) for seed in range(PANELS // 2)), strict=True)
    return [
        f"{tests}, {noise:.0%}",
        f"{estimates.mean():.2%} (sd {estimates.std():.1%})",
        *(
            " / ".join(_rejected([getattr(result, test) for result in results]) for results in (quiet, lifted))
            for test in ("p_value", "regrouped_p_value")
        ),
        _rejected([_p_value_without_floor(panel, tests) for panel in panels]),
        f"{np.median(planned):.1%} / {_rejected(list(p_values))}",
    ]


def main() -> None:
    print("| Test markets, noise | Estimate of 7% | Placebo test | Random groups | No floor | Planned / found |")
    print("|---" * 6 + "|")
    for tests, noise in ((12, 0.02), (12, 0.04), (12, 0.08), (1, 0.04)):
        print(f"| {' | '.join(_row(tests, noise))} |", flush=True)


if __name__ == "__main__":
    main()

"""How often the placebo test rejects, and how near the estimate comes, on simulated panels of the paper's shape."""

import numpy as np

from policy_store.pilot import SIGNIFICANCE, PilotResult
from trainer.pilot.evaluation import evaluate_pilot
from trainer.pilot.panel import Panel
from trainer.pilot.planning import plan_pilot
from trainer.pilot.synthetic import Fit, PlaceboTest

PANELS, CONTROLS, WEEKS, BEFORE, LIFT = 200, 30, 26, 9, 0.07


def simulated_panel(seed: int, tests: int = 12, lift: float = 0, noise: float = 0.04) -> Panel:
    """Markets share a season and a drifting shock, each with its own loadings. The first ones are lifted."""
    rng, markets = np.random.default_rng(seed), tests + CONTROLS
    season = 0.08 * np.sin(2 * np.pi * (np.arange(WEEKS) / 26 + rng.random()))
    shock = rng.normal(0, 0.02, WEEKS).cumsum()
    shared = rng.uniform(0.5, 1.5, (markets, 2)) @ np.array([season, shock])
    values = rng.lognormal(np.log(15), 0.25, (markets, 1)) * np.exp(shared + rng.normal(0, noise, shared.shape))
    values[:tests, BEFORE:] *= 1 + lift
    return Panel(tuple(f"M{row:02}" for row in range(markets)), tuple(range(1, WEEKS + 1)), values, "revenue")


def _evaluate(panel: Panel, tests: int) -> PilotResult:
    return evaluate_pilot(panel, panel.markets[:tests], BEFORE + 1)


def _p_value_without_floor(panel: Panel, tests: int) -> float:
    test = PlaceboTest.of(panel.values[tests:], BEFORE)
    return test.rank(Fit.of(panel.values[:tests].mean(axis=0), panel.values[tests:], BEFORE)) / test.units


def _row(tests: int, noise: float) -> list[str]:
    def rejected(p_values: list[float]) -> str:
        return f"{np.mean(np.array(p_values) <= SIGNIFICANCE):.1%}"

    quiet = [simulated_panel(seed, tests, 0, noise) for seed in range(PANELS)]
    lifted = [_evaluate(simulated_panel(seed, tests, LIFT, noise), tests) for seed in range(PANELS)]
    estimates = np.array([result.relative_effect for result in lifted])
    planned = np.median([plan_pilot(panel, panel.markets[:tests]).detectable_effect for panel in quiet[:20]])
    at_plan = [_evaluate(simulated_panel(seed, tests, planned, noise), tests) for seed in range(PANELS)]
    return [
        str(tests),
        f"{noise:.0%}",
        rejected([_evaluate(panel, tests).p_value for panel in quiet]),
        rejected([_p_value_without_floor(panel, tests) for panel in quiet]),
        f"{estimates.mean():.2%} (sd {estimates.std():.2%})",
        rejected([result.p_value for result in lifted]),
        f"{planned:.1%}, found in {rejected([result.p_value for result in at_plan])}",
    ]


def main() -> None:
    print("| Test markets | Noise | False alarms | Without the floor | Estimate of 7% | 7% found | Planned effect |")
    print("|---" * 7 + "|")
    for tests, noise in ((12, 0.02), (12, 0.04), (12, 0.08), (3, 0.04), (1, 0.04)):
        print(f"| {' | '.join(_row(tests, noise))} |", flush=True)


if __name__ == "__main__":
    main()

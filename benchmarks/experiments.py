"""Measures the error rate and power of experiments that are looked at every day: `python -m benchmarks.experiments`.

The peers are a z-test at a fixed horizon, that test at every look, and the pilot.
"""

from collections.abc import Iterable
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from benchmarks.pilot import AFTER, BEFORE, simulated_panel
from coat_store.stats.confidence_sequences import ERROR_RATE, compare
from coat_store.stats.power import POWER, Noise, offers_needed
from coat_trainer.pilot.effect import measure_pilot
from coat_trainer.pilot.result import SIGNIFICANCE
from tests.flights import Flights, Look, daily_looks

EXPERIMENTS, DAYS, LIFT = 1000, 7 * AFTER, 0.07
PILOTS, PILOT_MARKETS = 100, 12
MARKET = Flights()


class Calls(NamedTuple):
    """What each method says on each day of each experiment: 1 for better, -1 for worse, 0 for neither."""

    sequence: np.ndarray
    """COAT's first verdict, kept from then on."""
    z_test: np.ndarray
    offers: np.ndarray
    """The mean number so far, for each day."""


def z_test(look: Look, arms: int) -> np.ndarray:
    """The calls of the usual z-test of a ratio, clustered by unit, with Bonferroni's correction for the arms."""
    shares = np.array(look.shares)
    weights = shares / shares.sum(axis=1, keepdims=True)
    own, live = weights[:, 1] @ look.totals[:, 1:], weights[:, 0] @ look.totals[:, :1]
    with np.errstate(all="ignore"):
        means = [side[..., 0] / side[..., 1] for side in (own, live)]
        slopes = 1 / own[..., 1], -means[0] / own[..., 1], -1 / live[..., 1], means[1] / live[..., 1]
        gradient = np.stack(np.broadcast_arrays(*slopes), axis=-1)
        scores = (means[0] - means[1]) / np.sqrt(np.einsum("eai,eaij,eaj->ea", gradient, look.products, gradient))
    scores[look.units.min(axis=-1) < 10] = 0  # Nobody would trust it sooner.
    critical = NormalDist().inv_cdf(1 - ERROR_RATE / arms / 2)
    return np.where((scores > critical).any(axis=1), 1, -1 * (scores < -critical).any(axis=1))


def watch(looks: Iterable[Look], arms: int = 1) -> Calls:
    """Apply both methods at every look."""
    verdicts, days = np.zeros(EXPERIMENTS, int), []
    for look in looks:
        for experiment in np.flatnonzero(verdicts == 0).tolist():
            said = {compare(look.moments(experiment, arm), arms).verdict for arm in range(1, arms + 1)}
            verdicts[experiment] = 1 if "better" in said else -("worse" in said)
        days.append((verdicts.copy(), z_test(look, arms), look.offers.mean()))
    return Calls(*map(np.array, zip(*days, strict=True)))


def error_rates() -> None:
    print("| A/A test | COAT | Fixed horizon | Fixed horizon, looked at daily |\n|---|---|---|---|")
    slow, few = replace(MARKET, per_day=5, selling_days=14), replace(MARKET, per_day=1)
    wild = replace(MARKET, size_sigma=1, conversion_sigma=1, markup_sigma=0.6)
    steps = np.repeat([0.05, 0.2, 0.5], 40)[:DAYS].tolist()
    for name, flights, shares, arms in (
        ("Half each", MARKET, [0.5] * DAYS, 1),
        ("A share of 10%", MARKET, [0.1] * DAYS, 1),
        ("A share of 5%", MARKET, [0.05] * DAYS, 1),
        ("Half each, 100 flights in all", few, [0.5] * 100, 1),
        ("A share of 20%, 100 flights in all", few, [0.2] * 100, 1),
        ("A share of 10%, sigmas about doubled", wild, [0.1] * DAYS, 1),
        ("A share of 10%, one sale in 500 offers", replace(MARKET, conversion=0.002), [0.1] * DAYS, 1),
        ("Five arms of 10%", MARKET, [0.1] * DAYS, 5),
        ("Flights sell for 14 days", slow, [0.5] * DAYS, 1),
        ("The same, with a season, and shares of 5, 20 and 50%", replace(slow, season=0.4), steps, 1),
    ):
        calls = watch(daily_looks(flights, shares, experiments=EXPERIMENTS, arms=arms), arms)
        rates = calls.sequence[-1] != 0, calls.z_test[-1] != 0, calls.z_test.any(axis=0)
        print(f"| {name} | {' | '.join(f'{rate.mean():.1%}' for rate in rates)} |", flush=True)


def offers_until_found(found: np.ndarray, offers: np.ndarray) -> str:
    """The offers by the first day on which four experiments in five have found the lift."""
    enough = np.flatnonzero(found.mean(axis=1) >= POWER)
    return _rounded(offers[enough[0]]) if enough.size else f"over {_rounded(offers[-1])}"


def measured_noise(flights: Flights) -> list[Noise]:
    """The noise that each of some earlier A/A tests of 1,000 flights would give a plan."""
    (look,) = daily_looks(replace(flights, per_day=1000), [0.5], experiments=101, seed=1)
    return [noise for experiment in range(101) if (noise := Noise.measured(look.moments(experiment)))]


def power() -> None:
    print("\n| Lift, share | COAT | Fixed horizon | Looked at daily | Planned: assumed | Planned: measured |")
    print("|---" * 6 + "|")
    alike = replace(MARKET, conversion_sigma=0.2, markup_sigma=0.1)
    for name, flights, lift, share in (
        ("7%, half", replace(MARKET, per_day=100), LIFT, 0.5),
        ("15%, a fifth", replace(MARKET, per_day=40), 0.15, 0.2),
        ("30%, half", replace(MARKET, per_day=8), 0.3, 0.5),
        ("7%, half, similar flights", replace(alike, per_day=25), LIFT, 0.5),
        ("20%, half, similar flights", replace(alike, per_day=4), 0.2, 0.5),
    ):
        calls = watch(daily_looks(flights, [share] * DAYS, experiments=EXPERIMENTS, lift=lift))
        methods = calls.sequence > 0, calls.z_test > 0, np.maximum.accumulate(calls.z_test > 0)
        planned = [
            np.median([offers_needed(noise, lift, share=share, live_share=1 - share, arms=1) for noise in noises])
            for noises in ([Noise.assumed(flights.conversion, flights.offers)], measured_noise(flights))
        ]
        cells = [*(offers_until_found(found, calls.offers) for found in methods), *map(_rounded, planned)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def pilot() -> None:
    """The pilot's power where each market's weekly noise is only that of its own flights, which flatters it."""
    print("\n| Offers in the pilot's test markets | Placebo test | Random groups |\n|---|---|---|")
    dispersion = np.median([noise.dispersion for noise in measured_noise(MARKET)])
    for offers in (1e6, 2e6, 50e6):
        noise = np.sqrt(dispersion * PILOT_MARKETS * AFTER / offers)
        panels = (simulated_panel(seed, PILOT_MARKETS, LIFT, noise) for seed in range(PILOTS))
        results = [measure_pilot(panel, panel.markets[:PILOT_MARKETS], BEFORE + 1) for panel in panels]
        found = np.array([(result.p_value, result.regrouped_p_value) for result in results]) <= SIGNIFICANCE
        print(f"| {_rounded(offers)} | {' | '.join(f'{share:.0%}' for share in found.mean(axis=0))} |", flush=True)


def _rounded(offers: float) -> str:
    return f"{round(offers, -3):,.0f}"


if __name__ == "__main__":
    error_rates()
    power()
    pilot()

"""Pilot planning: matched controls for each test market, and a power calculation for the placebo test.

The minimum detectable effect comes from backdating. At several starts s in the history, the treated group's outcome
y is scaled by (1 + L) from s on. That leaves the weights and the pre-period fit as they were, so the placebo test
(Abadie, Diamond and Hainmueller, 2010) rejects once

    mean over t >= s of (gap_t + L y_t)^2  >  r_(k) * pre-period MSPE

where r_(k) is the k-th largest placebo ratio and k = max(1, floor(SIGNIFICANCE * units)). With L_s the lift at which
the two sides are equal, the minimum detectable effect is the `POWER` quantile of L_s.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from coat_store.document import Document
from coat_store.errors import InputError
from coat_trainer.core.arrays import Floats
from coat_trainer.pilot.effect import too_few_controls
from coat_trainer.pilot.panel import BOOKINGS, CONVERSION, Arms, Panel, choose_arms
from coat_trainer.pilot.result import SIGNIFICANCE
from coat_trainer.pilot.synthetic_control import PlaceboTest, SyntheticControl

MIN_HISTORY = 6
"""The fewest periods to plan from: each half of the history then has three."""
POWER = 0.8
"""The share of backdated pilots in which the minimum detectable effect must be significant."""

# How many controls are suggested for each test market.
_USUAL_MATCHES = 3
# The most start dates that are tried. More steady the quantile, and each costs a whole placebo test.
_BACKDATED_STARTS = 8
# A fourth control is suggested if it is at most this many times as far away as the third.
_EXTRA_MATCH_DISTANCE = 1.25


class MarketProfile(Document):
    """The covariates on which markets are matched. Volume and conversion are means, or None if the data lacks them."""

    market: str
    level: float
    """The outcome's mean."""
    variation: float
    """The outcome's standard deviation over its mean."""
    volume: float | None
    conversion: float | None


class ControlMatch(MarketProfile):
    """A control suggested for a test market."""

    distance: float
    """The Euclidean distance from the test market, in covariates standardised across markets."""


class MarketPlan(MarketProfile):
    """A test market, with its suggested controls, nearest first."""

    controls: tuple[ControlMatch, ...]


class PilotPlan(Document):
    """The result of `coat.plan`: suggested controls, and the smallest effect that a pilot would detect.

    Attributes:
        outcome: The name of the measure planned on.
        markets: Each test market's `level`, `variation`, `volume` and `conversion`, with its three or four nearest
            `controls`.
        units: The number of units that the placebo test ranks: the controls, plus one.
        significance: The test's level: 5%, or the smallest p-value that this many controls allow if that is larger.
        detectable_effect: The minimum detectable effect, as a relative lift. The placebo test would have found it in
            four of five pilots backdated into the history.
        warnings: Problems with the data or the design, in plain words.
    """

    outcome: str
    markets: tuple[MarketPlan, ...]
    units: int
    significance: float
    detectable_effect: float
    warnings: tuple[str, ...]


def plan_pilot(panel: Panel, treated: Iterable[str], *, controls: Iterable[str] = ()) -> PilotPlan:
    """Match controls to each treated market, and compute the minimum detectable effect against all controls.

    Raises:
        InputError: The markets do not fit the panel, the history is too short, or the outcome is not positive.
    """
    arms = choose_arms(panel, treated, controls)
    if len(panel.times) < MIN_HISTORY:
        raise InputError(f"The history has {len(panel.times)} periods. Give at least {MIN_HISTORY} to plan from.")
    if (panel.values[arms.treated].mean(axis=0) <= 0).any():
        raise InputError(f"The test markets' {panel.outcome} is not always above zero. Plan on an outcome that is.")
    units = len(arms.controls) + 1
    rank = max(1, int(SIGNIFICANCE * units))
    return PilotPlan(
        outcome=panel.outcome,
        markets=tuple(_match_controls(panel, arms)),
        units=units,
        significance=max(SIGNIFICANCE, 1 / units),
        detectable_effect=float(np.quantile(list(_backdated_detectable_lifts(panel, arms, rank)), POWER)),
        warnings=(*arms.warnings, *too_few_controls(units)),
    )


def _profile(panel: Panel, row: int) -> MarketProfile:
    def mean(name: str) -> float | None:
        values = ({panel.outcome: panel.values} | dict(panel.measures)).get(name)
        return None if values is None or np.isnan(values[row]).all() else float(np.nanmean(values[row]))

    level = float(panel.values[row].mean())
    return MarketProfile(
        market=panel.markets[row],
        level=level,
        variation=float(panel.values[row].std()) / (abs(level) or 1),
        volume=mean(BOOKINGS),
        conversion=mean(CONVERSION),
    )


def _match_controls(panel: Panel, arms: Arms) -> Iterator[MarketPlan]:
    """Yield each treated market with its nearest neighbours among the controls, on standardised covariates."""
    profiles = [_profile(panel, row) for row in (*arms.treated, *arms.controls)]
    covariates = np.array(
        [(each.level, each.variation, each.conversion, each.volume) for each in profiles], dtype=float
    )
    covariates[:, -1] = np.log1p(np.abs(covariates[:, -1]))  # Volumes are compared on a log scale.
    covariates = covariates[:, ~np.isnan(covariates).any(axis=0)]
    # Standardise, with a floor on the scale so that floating-point noise in a constant covariate is not magnified.
    covariates /= np.maximum(covariates.std(axis=0), 1e-6 * np.abs(covariates).max(axis=0) + 1e-12)
    tests = len(arms.treated)
    for profile, own in zip(profiles[:tests], covariates, strict=False):
        distances = np.linalg.norm(covariates[tests:] - own, axis=1)
        nearest = np.argsort(distances, kind="stable")[: _USUAL_MATCHES + 1]
        caliper = _EXTRA_MATCH_DISTANCE * distances[nearest[:_USUAL_MATCHES]].max()
        matches = (ControlMatch(**dict(profiles[tests + at]), distance=distances[at]) for at in nearest)
        yield MarketPlan(**dict(profile), controls=tuple(match for match in matches if match.distance <= caliper))


def _backdated_detectable_lifts(panel: Panel, arms: Arms, rank: int) -> Iterator[float]:
    """Yield the lift needed to reach `rank` in the placebo test, for starts across the history's second half."""
    donors, group = panel.values[arms.controls], panel.values[arms.treated].mean(axis=0)
    starts = np.linspace(len(group) // 2, len(group) - 2, _BACKDATED_STARTS).round().astype(int)
    for pre_periods in np.unique(starts).tolist():
        test = PlaceboTest.of(donors, pre_periods).for_group(len(arms.treated))
        fit = SyntheticControl.of(group, donors, pre_periods)
        critical_ratio = sorted(map(test.ratio, test.placebos))[-rank]
        yield _lift_to_reach(
            fit.gaps[pre_periods:], group[pre_periods:], critical_ratio * max(fit.pre_rmse, test.pre_rmse_floor) ** 2
        )


def _lift_to_reach(gaps: Floats, observed: Floats, mean_square: float) -> float:
    """Return the lift L beyond which mean((gaps + L * observed)^2) exceeds `mean_square`.

    It is the larger root of a L^2 + 2 b L + c = 0, and at least zero.
    """
    a, b, c = np.mean(observed**2), np.mean(gaps * observed), np.mean(gaps**2) - mean_square
    return max(0.0, float((np.sqrt(max(b**2 - a * c, 0)) - b) / a))

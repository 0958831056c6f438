"""Before a pilot: which controls resemble each test market, and how small an effect could be seen."""

from collections.abc import Iterable, Iterator

import numpy as np

from policy_store.document import Document
from policy_store.errors import InputError
from policy_store.pilot import SIGNIFICANCE
from trainer.arrays import Floats
from trainer.pilot.cautions import too_few_controls
from trainer.pilot.panel import BOOKINGS, CONVERSION, Arms, Panel, choose_arms
from trainer.pilot.synthetic import Fit, PlaceboTest

MIN_HISTORY = 6
POWER = 0.8

_USUAL_MATCHES = 3
_REHEARSALS = 8
# A fourth control is suggested if it is at most this many times as far away as the third.
_NEARLY_AS_NEAR = 1.25


class Profile(Document):
    market: str
    level: float
    """The outcome's mean."""
    variation: float
    """The outcome's standard deviation over its mean."""
    volume: float | None
    conversion: float | None


class Match(Profile):
    distance: float
    """From the test market, in standard deviations across markets."""


class MarketPlan(Profile):
    controls: tuple[Match, ...]


class PilotPlan(Document):
    outcome: str
    markets: tuple[MarketPlan, ...]
    units: int
    significance: float
    """5%, or the smallest p-value that this many controls allow."""
    detectable_effect: float
    """The relative lift that the placebo test would have found in four of five rehearsals on the history."""
    warnings: tuple[str, ...]


def plan_pilot(panel: Panel, treated: Iterable[str], *, controls: Iterable[str] = ()) -> PilotPlan:
    arms = choose_arms(panel, treated, controls)
    if len(panel.times) < MIN_HISTORY:
        raise InputError(f"The history has {len(panel.times)} periods. Give at least {MIN_HISTORY} to plan from.")
    if (panel.values[arms.treated].mean(axis=0) <= 0).any():
        raise InputError(f"The test markets' {panel.outcome} is not always above zero. Plan on an outcome that is.")
    units = len(arms.controls) + 1
    rank = max(1, int(SIGNIFICANCE * units))
    return PilotPlan(
        outcome=panel.outcome,
        markets=tuple(_match(panel, arms)),
        units=units,
        significance=max(SIGNIFICANCE, 1 / units),
        detectable_effect=float(np.quantile(list(_rehearse(panel, arms, rank)), POWER)),
        warnings=(*arms.warnings, *too_few_controls(units)),
    )


def _profile(panel: Panel, row: int) -> Profile:
    def mean(name: str) -> float | None:
        values = ({panel.outcome: panel.values} | dict(panel.measures)).get(name)
        return None if values is None or np.isnan(values[row]).all() else float(np.nanmean(values[row]))

    level = float(panel.values[row].mean())
    return Profile(
        market=panel.markets[row],
        level=level,
        variation=float(panel.values[row].std()) / (abs(level) or 1),
        volume=mean(BOOKINGS),
        conversion=mean(CONVERSION),
    )


def _match(panel: Panel, arms: Arms) -> Iterator[MarketPlan]:
    profiles = [_profile(panel, row) for row in (*arms.treated, *arms.controls)]
    traits = np.array([(each.level, each.variation, each.conversion, each.volume) for each in profiles], dtype=float)
    traits[:, -1] = np.log1p(np.abs(traits[:, -1]))  # Volumes differ by factors.
    traits = traits[:, ~np.isnan(traits).any(axis=0)]
    # A trait that differs only by rounding would otherwise count as much as a real one.
    traits /= np.maximum(traits.std(axis=0), 1e-6 * np.abs(traits).max(axis=0) + 1e-12)
    tests = len(arms.treated)
    for profile, own in zip(profiles[:tests], traits, strict=False):
        distances = np.linalg.norm(traits[tests:] - own, axis=1)
        nearest = np.argsort(distances, kind="stable")[: _USUAL_MATCHES + 1]
        reach = _NEARLY_AS_NEAR * distances[nearest[:_USUAL_MATCHES]].max()
        matches = (Match(**dict(profiles[tests + at]), distance=distances[at]) for at in nearest)
        yield MarketPlan(**dict(profile), controls=tuple(match for match in matches if match.distance <= reach))


def _rehearse(panel: Panel, arms: Arms, rank: int) -> Iterator[float]:
    """Pretend that the pilot began at several points of the history's second half."""
    donors, group = panel.values[arms.controls], panel.values[arms.treated].mean(axis=0)
    starts = np.linspace(len(group) // 2, len(group) - 2, _REHEARSALS).round().astype(int)
    for before in np.unique(starts).tolist():
        test = PlaceboTest.of(donors, before).for_group(len(arms.treated))
        fit = Fit.of(group, donors, before)
        rival = sorted(map(test.ratio, test.placebos))[-rank]
        yield _lift_to_reach(fit.gaps[before:], group[before:], rival * max(fit.pre_rmse, test.floor) ** 2)


def _lift_to_reach(gaps: Floats, observed: Floats, mean_square: float) -> float:
    """The lift beyond which the mean of (gaps + lift * observed)^2 exceeds `mean_square`: a quadratic's larger root."""
    size, cross, excess = np.mean(observed**2), np.mean(gaps * observed), np.mean(gaps**2) - mean_square
    return max(0.0, float((np.sqrt(max(cross**2 - size * excess, 0)) - cross) / size))

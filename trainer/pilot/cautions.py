"""Reasons to doubt a pilot's estimate."""

from collections.abc import Iterator, Sequence

import numpy as np

from policy_store.pilot import SIGNIFICANCE
from trainer.arrays import Floats
from trainer.pilot.synthetic import Fit, PlaceboTest

_POOR_FIT_SHARE = 0.1
_POOR_FIT_MULTIPLE = 2
_DOMINANT_WEIGHT = 0.8


def cautions(fit: Fit, test: PlaceboTest, donors: Floats, names: Sequence[str]) -> Iterator[str]:
    if fit.pre_rmse <= test.rounding:
        yield (
            f"The {fit.before} periods before the pilot are fitted perfectly, so other weights may fit as well and the "
            "fit says little about accuracy. The most even weights were taken, and the error ratio was given a floor. "
            "A longer history would settle them."
        )
    else:
        yield from _poor_fit(fit, test)
    yield from _one_donor(fit, test, donors, names)
    yield from too_few_controls(test.units)


def too_few_controls(units: int) -> Iterator[str]:
    if 1 / units > SIGNIFICANCE:
        yield (
            f"With {units - 1} controls the p-value cannot fall below {1 / units:.3f}. "
            f"It takes {round(1 / SIGNIFICANCE) - 1} to reach {SIGNIFICANCE}."
        )


def _poor_fit(fit: Fit, test: PlaceboTest) -> Iterator[str]:
    level = float(np.abs(fit.observed[: fit.before]).mean())
    typical = float(np.median([placebo.pre_rmse for placebo in test.placebos]))
    # Where controls fit perfectly any error is a multiple of theirs, so it must also be large enough to matter.
    unusual = fit.pre_rmse > max(_POOR_FIT_MULTIPLE * typical, _POOR_FIT_SHARE**2 * level)
    if unusual or fit.pre_rmse > _POOR_FIT_SHARE * level:
        yield (
            f"The fit before the pilot is poor: an error of {fit.pre_rmse:.3g} on a level of {level:.3g}, where the "
            f"median control's is {typical:.3g}. The gap may not be an effect. Add controls like the test markets."
        )


def _one_donor(fit: Fit, test: PlaceboTest, donors: Floats, names: Sequence[str]) -> Iterator[str]:
    top = int(fit.weights.argmax())
    without = Fit.of(fit.observed, np.delete(donors, top, axis=0), fit.before)
    effect, other = (float(each.gaps[fit.before :].mean()) for each in (fit, without))
    # An effect within the noise moves by half of itself at any touch.
    moved = abs(other - effect) > max(abs(effect) / 2, test.floor, fit.pre_rmse)
    if moved or fit.weights[top] >= _DOMINANT_WEIGHT:
        yield (
            f"The estimate rests on one control: {names[top]} has {fit.weights[top]:.0%} of the weight, and without it "
            f"the effect is {other:+.4g}, not {effect:+.4g}. Check that nothing else changed there."
        )

"""Estimates a pilot's effect from a panel, and assembles its `PilotResult`, with warnings for the analyst."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from coat_store.errors import InputError
from coat_trainer.core.arrays import Floats
from coat_trainer.pilot.panel import BOOKINGS, REVENUE, YIELD, Arms, Panel, choose_arms
from coat_trainer.pilot.result import (
    SIGNIFICANCE,
    Comparison,
    OtherOutcome,
    PilotResult,
    Placebo,
    PlainAverage,
    Time,
    Window,
)
from coat_trainer.pilot.synthetic_control import PlaceboTest, SyntheticControl, permutation_p_value

MIN_PERIODS_BEFORE = 2
"""The shortest pre-period accepted. A single period could be matched by almost any donors."""

# Reported weights are rounded, to hide the solver's floating-point noise.
_WEIGHT_DECIMALS = 9

# Tightening any of these thresholds flags more weak estimates, and more sound ones with them.
# A fit is poor if its pre-period RMSE exceeds this share of the outcome's level,
_POOR_FIT_SHARE = 0.1
# or this multiple of the median placebo's.
_POOR_FIT_MULTIPLE = 2
# A donor with at least this weight dominates the synthetic control.
_DOMINANT_WEIGHT = 0.8


def measure_pilot(
    panel: Panel,
    treated: Iterable[str],
    start: Time,
    *,
    controls: Iterable[str] = (),
    windows: Mapping[str, tuple[Time, Time]] | None = None,
) -> PilotResult:
    """Estimate the effect on the treated markets' mean outcome, and on each market alone, by synthetic control.

        effect = mean over t >= start of (observed_t - synthetic_t)

    Args:
        panel: The outcome by market and period.
        treated: The names of the test markets.
        start: The first treated period.
        controls: The donor pool. By default every other market.
        windows: Named spans to measure as well, each as its first and last period.

    Raises:
        InputError: The markets, the start or a window do not fit the panel.
    """
    arms = choose_arms(panel, treated, controls)
    pre_periods = _periods_before(panel, start)
    donors, names = panel.values[arms.controls], [panel.markets[row] for row in arms.controls]
    spans = {name: _span(panel, name, *ends) for name, ends in (windows or {}).items()}

    def compare(name: str, fit: SyntheticControl, test: PlaceboTest) -> Comparison:
        weights = zip(names, fit.weights.round(_WEIGHT_DECIMALS).tolist(), strict=True)
        return Comparison(
            name=name,
            **_effect(fit),
            pre_rmse=fit.pre_rmse,
            ratio=test.ratio(fit),
            rank=(rank := test.rank(fit)),
            p_value=rank / test.units,
            weights=dict(sorted(weights, key=lambda pair: -pair[1])),
            windows=tuple(
                Window(name=window, first=panel.times[span][0], last=panel.times[span][-1], **_effect(fit, span))
                for window, span in spans.items()
            ),
            observed=fit.observed.tolist(),
            synthetic=fit.synthetic.tolist(),
            gaps=fit.gaps.tolist(),
        )

    single_market_test = PlaceboTest.of(donors, pre_periods)
    test = single_market_test.for_group(len(arms.treated))
    treated_values = panel.values[arms.treated]
    group = SyntheticControl.of(treated_values.mean(axis=0), donors, pre_periods)
    plain = SyntheticControl(np.full(len(donors), 1 / len(donors)), group.observed, donors.mean(axis=0), pre_periods)
    markets = tuple(
        compare(panel.markets[row], SyntheticControl.of(panel.values[row], donors, pre_periods), single_market_test)
        for row in arms.treated
    )
    name = markets[0].name if len(markets) == 1 else f"the {len(markets)} test markets"
    return PilotResult(
        **dict(compare(name, group, test)),
        outcome=panel.outcome,
        times=panel.times,
        start=panel.times[pre_periods],
        units=test.units,
        smallest_p_value=1 / test.units,
        regrouped_p_value=permutation_p_value(treated_values, donors, pre_periods) if len(markets) > 1 else None,
        plain_average=PlainAverage(**_effect(plain), pre_rmse=plain.pre_rmse, values=plain.synthetic.tolist()),
        markets=markets,
        placebos=tuple(
            Placebo(name=name, pre_rmse=fit.pre_rmse, ratio=test.ratio(fit), gaps=fit.gaps.tolist())
            for name, fit in zip(names, test.placebos, strict=True)
        ),
        other_outcomes=tuple(_other_outcomes(panel, arms, pre_periods)),
        warnings=(*arms.warnings, *diagnostic_warnings(group, test, donors, names)),
    )


def _effect(fit: SyntheticControl, span: slice | None = None) -> dict[str, Any]:
    """Return the mean gap over `span`, by default the pilot, and that gap relative to the synthetic control's mean."""
    span = span or slice(fit.pre_periods, None)
    level = float(fit.synthetic[span].mean())
    effect = float(fit.observed[span].mean()) - level
    return {"effect": effect, "relative_effect": effect / abs(level) if level else None}


def _other_outcomes(panel: Panel, arms: Arms, pre_periods: int) -> Iterator[OtherOutcome]:
    """Yield the effect on each secondary measure that has no missing values, each with its own donor weights.

    Amounts of money are left out if the markets differ in currency.
    """
    skipped = {BOOKINGS, REVENUE, YIELD} if panel.foreign(arms.treated + arms.controls) else {BOOKINGS}
    for name, values in panel.measures.items():
        # A week without a sale has no yield.
        if name not in skipped and not np.isnan(values[arms.treated + arms.controls]).any():
            fit = SyntheticControl.of(values[arms.treated].mean(axis=0), values[arms.controls], pre_periods)
            test = PlaceboTest.of(values[arms.controls], pre_periods).for_group(len(arms.treated))
            yield OtherOutcome(outcome=name, **_effect(fit), p_value=test.rank(fit) / test.units)


def _periods_before(panel: Panel, start: Time) -> int:
    """Return the length of the pre-period, or raise if it is too short or no period follows it."""
    pre_periods = _position(panel, start)
    if not MIN_PERIODS_BEFORE <= pre_periods < len(panel.times):
        raise InputError(
            f"The start is {start}, and the data runs from {panel.times[0]} to {panel.times[-1]}. "
            f"Give a start within it, with at least {MIN_PERIODS_BEFORE} periods before."
        )
    return pre_periods


def _span(panel: Panel, name: str, first: Time, last: Time) -> slice:
    """Return the slice of periods from `first` to `last` inclusive, or raise if it is empty."""
    span = slice(_position(panel, first), _position(panel, last) + (last in panel.times))
    if not panel.times[span]:
        raise InputError(
            f'The window "{name}", {first} to {last}, holds no period. '
            f"Give its first and last, from {panel.times[0]} to {panel.times[-1]}."
        )
    return span


def _position(panel: Panel, time: Time) -> int:
    """Return the number of periods earlier than `time`."""
    if any(isinstance(time, kind) != isinstance(panel.times[0], kind) for kind in (date, str)):
        raise InputError(f"{time} is not the kind of time that the data has. Write it like {panel.times[-1]}.")
    return int(np.searchsorted(np.array(panel.times), np.array(time)))


def diagnostic_warnings(
    fit: SyntheticControl, test: PlaceboTest, donors: Floats, names: Sequence[str]
) -> Iterator[str]:
    """Yield warnings of a perfect or poor pre-period fit, a dominant donor, and too few controls."""
    if fit.pre_rmse <= test.tolerance:
        yield (
            f"The {fit.pre_periods} periods before the pilot are fitted perfectly, so other weights may fit as well "
            "and the fit says little about accuracy. The most even weights were taken, and the error ratio was given "
            "a floor. A longer history would settle them."
        )
    else:
        yield from _poor_fit(fit, test)
    yield from _dominant_donor(fit, test, donors, names)
    yield from too_few_controls(test.units)


def too_few_controls(units: int) -> Iterator[str]:
    """Yield a warning if the smallest possible p-value, 1 / `units`, is above the significance level."""
    if 1 / units > SIGNIFICANCE:
        yield (
            f"With {units - 1} controls the p-value cannot fall below {1 / units:.3f}. "
            f"It takes {round(1 / SIGNIFICANCE) - 1} to reach {SIGNIFICANCE}."
        )


def _poor_fit(fit: SyntheticControl, test: PlaceboTest) -> Iterator[str]:
    """Yield a warning if the pre-period RMSE is large against the outcome's level or against the placebos'."""
    level = float(np.abs(fit.observed[: fit.pre_periods]).mean())
    median_rmse = float(np.median([placebo.pre_rmse for placebo in test.placebos]))
    # If the placebos fit perfectly, any error exceeds a multiple of theirs, so it must also exceed 1% of the level.
    unusual = fit.pre_rmse > max(_POOR_FIT_MULTIPLE * median_rmse, _POOR_FIT_SHARE**2 * level)
    if unusual or fit.pre_rmse > _POOR_FIT_SHARE * level:
        yield (
            f"The fit before the pilot is poor: an error of {fit.pre_rmse:.3g} on a level of {level:.3g}, where the "
            f"median control's is {median_rmse:.3g}. The gap may not be an effect. Add controls like the test markets."
        )


def _dominant_donor(fit: SyntheticControl, test: PlaceboTest, donors: Floats, names: Sequence[str]) -> Iterator[str]:
    """Yield a warning if one donor has most of the weight, or if leaving out the heaviest changes the effect much."""
    heaviest = int(fit.weights.argmax())
    without = SyntheticControl.of(fit.observed, np.delete(donors, heaviest, axis=0), fit.pre_periods)
    effect, effect_without = (float(each.gaps[fit.pre_periods :].mean()) for each in (fit, without))
    # A small effect is easily halved, so the change must also exceed the pre-period error.
    sensitive = abs(effect_without - effect) > max(abs(effect) / 2, test.pre_rmse_floor, fit.pre_rmse)
    if sensitive or fit.weights[heaviest] >= _DOMINANT_WEIGHT:
        yield (
            f"The estimate rests on one control: {names[heaviest]} has {fit.weights[heaviest]:.0%} of the weight, "
            f"and without it the effect is {effect_without:+.4g}, not {effect:+.4g}. "
            "Check that nothing else changed there."
        )

"""From a panel, its test markets and a start to the pilot's result."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from policy_store.errors import InputError
from policy_store.pilot import Comparison, OtherOutcome, PilotResult, Placebo, PlainAverage, Time, Window
from trainer.arrays import Floats
from trainer.pilot.cautions import cautions
from trainer.pilot.panel import BOOKINGS, Arms, Panel, choose_arms
from trainer.pilot.synthetic import Fit, PlaceboTest, regrouped_p_value, root_mean_square

MIN_PERIODS_BEFORE = 2

_WEIGHT_DECIMALS = 9


def measure_pilot(
    panel: Panel,
    treated: Iterable[str],
    start: Time,
    *,
    controls: Iterable[str] = (),
    windows: Mapping[str, tuple[Time, Time]] | None = None,
) -> PilotResult:
    """The effect from `start` on. `windows` names parts of the timeline by their first and last period."""
    arms = choose_arms(panel, treated, controls)
    before = _periods_before(panel, start)
    donors, names = panel.values[arms.controls], panel.names(arms.controls)
    spans = {name: _span(panel, name, *ends) for name, ends in (windows or {}).items()}
    describe = _Describer(panel.times, names, spans)

    single = PlaceboTest.of(donors, before)
    test = single.for_group(len(arms.treated))
    group = Fit.of(panel.values[arms.treated].mean(axis=0), donors, before)
    markets = tuple(
        describe(panel.markets[row], Fit.of(panel.values[row], donors, before), single) for row in arms.treated
    )
    name = markets[0].name if len(markets) == 1 else f"the {len(markets)} test markets"
    return PilotResult(
        **dict(describe(name, group, test)),
        outcome=panel.outcome,
        times=panel.times,
        start=panel.times[before],
        units=test.units,
        smallest_p_value=1 / test.units,
        regrouped_p_value=regrouped_p_value(panel.values[arms.treated], donors, before) if len(markets) > 1 else None,
        plain_average=_plain_average(group, donors.mean(axis=0)),
        markets=markets,
        placebos=tuple(
            Placebo(name=name, pre_rmse=fit.pre_rmse, ratio=test.ratio(fit), gaps=fit.gaps.tolist())
            for name, fit in zip(names, test.placebos, strict=True)
        ),
        other_outcomes=tuple(_other_outcomes(panel, arms, before)),
        warnings=(*arms.warnings, *cautions(group, test, donors, names)),
    )


@dataclass(frozen=True)
class _Describer:
    times: tuple[Time, ...]
    controls: list[str]
    spans: Mapping[str, slice]

    def __call__(self, name: str, fit: Fit, test: PlaceboTest) -> Comparison:
        effect, relative = _effect(fit.observed, fit.synthetic, slice(fit.before, None))
        weights = zip(self.controls, fit.weights.round(_WEIGHT_DECIMALS).tolist(), strict=True)
        rank = test.rank(fit)
        return Comparison(
            name=name,
            effect=effect,
            relative_effect=relative,
            pre_rmse=fit.pre_rmse,
            ratio=test.ratio(fit),
            rank=rank,
            p_value=rank / test.units,
            weights=dict(sorted(weights, key=lambda pair: -pair[1])),
            windows=tuple(self._window(window, span, fit) for window, span in self.spans.items()),
            observed=fit.observed.tolist(),
            synthetic=fit.synthetic.tolist(),
            gaps=fit.gaps.tolist(),
        )

    def _window(self, name: str, span: slice, fit: Fit) -> Window:
        effect, relative = _effect(fit.observed, fit.synthetic, span)
        times = self.times[span]
        return Window(name=name, first=times[0], last=times[-1], effect=effect, relative_effect=relative)


def _effect(observed: Floats, baseline: Floats, span: slice) -> tuple[float, float | None]:
    level = float(baseline[span].mean())
    effect = float(observed[span].mean()) - level
    return effect, effect / abs(level) if level else None


def _plain_average(group: Fit, average: Floats) -> PlainAverage:
    effect, relative = _effect(group.observed, average, slice(group.before, None))
    error = root_mean_square((group.observed - average)[: group.before])
    return PlainAverage(effect=effect, relative_effect=relative, pre_rmse=error, values=average.tolist())


def _other_outcomes(panel: Panel, arms: Arms, before: int) -> Iterator[OtherOutcome]:
    for name, values in panel.measures.items():
        # A week without a sale has no yield.
        if name != BOOKINGS and not np.isnan(values[arms.treated + arms.controls]).any():
            fit = Fit.of(values[arms.treated].mean(axis=0), values[arms.controls], before)
            test = PlaceboTest.of(values[arms.controls], before).for_group(len(arms.treated))
            effect, relative = _effect(fit.observed, fit.synthetic, slice(before, None))
            yield OtherOutcome(
                outcome=name, effect=effect, relative_effect=relative, p_value=test.rank(fit) / test.units
            )


def _periods_before(panel: Panel, start: Time) -> int:
    before = _position(panel, start)
    if not MIN_PERIODS_BEFORE <= before < len(panel.times):
        raise InputError(
            f"The start is {start}, and the data runs from {panel.times[0]} to {panel.times[-1]}. "
            f"Give a start within it, with at least {MIN_PERIODS_BEFORE} periods before."
        )
    return before


def _span(panel: Panel, name: str, first: Time, last: Time) -> slice:
    span = slice(_position(panel, first), _position(panel, last) + (last in panel.times))
    if not panel.times[span]:
        raise InputError(
            f'The window "{name}", {first} to {last}, holds no period. '
            f"Give its first and last, from {panel.times[0]} to {panel.times[-1]}."
        )
    return span


def _position(panel: Panel, time: Time) -> int:
    """How many periods are earlier."""
    if isinstance(time, date) != isinstance(panel.times[0], date):
        raise InputError(f"{time} is not the kind of time that the data has. Write it like {panel.times[-1]}.")
    return int(np.searchsorted(np.array(panel.times), np.array(time)))

"""Panel data (markets by periods), and its division into treated and control markets."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

import numpy as np

from coat_store.errors import InputError
from coat_store.text.values import value_key
from coat_trainer.core.arrays import Floats
from coat_trainer.core.names import suggestion
from coat_trainer.pilot.result import Time
from coat_trainer.pilot.timeline import calendar_periods

MAX_CELLS = 2_000_000
"""Bounds a panel's memory. A larger one usually means that the wrong unit or time column was named."""
MAX_CONTROLS = 300
"""Bounds the time of the placebo test, which fits every control from all the others."""
MIN_CONTROLS = 2
"""A placebo needs at least one other control to be fitted from."""

# A step this many times the shortest means that a period is missing. It is above 1 because months differ in length.
_SKIPPED_STEP = 1.5

BOOKINGS, CONVERSION, YIELD, REVENUE = "bookings", "conversion", "yield", "revenue_per_booking"


@dataclass(frozen=True)
class Panel:
    """An outcome for each market and period, with any secondary measures and the warnings from reading them."""

    markets: tuple[str, ...]
    times: tuple[Time, ...]
    """In order; all numbers, all dates or all labels."""
    values: Floats
    """Markets x times, with NaN where there is none."""
    outcome: str = "outcome"
    measures: Mapping[str, Floats] = field(default_factory=dict)
    """Secondary measures by name, each shaped like `values`: bookings, conversion and so on."""
    notes: tuple[str, ...] = ()
    currencies: Mapping[str, str] = field(default_factory=dict)
    """The currency of each market's amounts, where the data states one."""

    @classmethod
    def of(
        cls,
        cells: Mapping[tuple[str, Time], Sequence[float | None]],
        names: Sequence[str],
        notes: Iterable[str] = (),
        currencies: Mapping[str, str] | None = None,
    ) -> "Panel":
        """Build a panel from each (market, period)'s values of the measures `names`. The first is the outcome."""
        markets = {market: row for row, market in enumerate(sorted({market for market, _ in cells}))}
        times = {time: column for column, time in enumerate(sorted({time for _, time in cells}))}
        require_size(len(markets) * len(times))
        table = np.full((len(names), len(markets), len(times)), np.nan)
        for (market, time), values in cells.items():
            table[:, markets[market], times[time]] = values
        measures = dict(zip(names[1:], table[1:], strict=True))
        return cls(tuple(markets), tuple(times), table[0], names[0], measures, tuple(notes), currencies or {})

    def rows(self, names: Iterable[str]) -> list[int]:
        """Return the sorted, distinct row indices of the named markets, or raise if a name is unknown."""
        known = {value_key(market): row for row, market in enumerate(self.markets)}
        found = []
        for name in names:
            if value_key(name) not in known:
                raise InputError(f'The data has no market "{name}"; {suggestion(name, self.markets)}')
            found.append(known[value_key(name)])
        return sorted(set(found))

    def foreign(self, rows: Sequence[int]) -> dict[int, str]:
        """Return a description of each of `rows` whose currency is not that of the first."""
        if len(set(self.currencies.values())) <= 1:
            return {}
        stated = {row: self.currencies.get(self.markets[row], "no stated currency") for row in rows}
        return {
            row: f"{self.markets[row]} is in {currency} and {self.markets[rows[0]]} in {stated[rows[0]]}"
            for row, currency in stated.items()
            if currency != stated[rows[0]]
        }


@dataclass(frozen=True)
class Arms:
    """The row indices of the treated and the control markets. Each has a value in every period."""

    treated: list[int]
    controls: list[int]
    warnings: tuple[str, ...]


def require_size(cells: int) -> None:
    """Raise `InputError` if a panel of this many cells is over the limit."""
    if cells > MAX_CELLS:
        raise InputError(
            f"The panel has more than {MAX_CELLS:,} market-periods. Check the unit and time columns, or sum it by week."
        )


def choose_arms(panel: Panel, treated: Iterable[str], controls: Iterable[str] = ()) -> Arms:
    """Return the treated markets and the donor pool, which is every other market unless `controls` names some.

    A control with a missing period is dropped with a warning. A treated market with one is an error. So it is with an
    outcome in another currency, except that a control that was named is an error too.
    """
    treated_rows = panel.rows(treated)
    if not treated_rows:
        raise InputError("No test market is named. Give at least one with --treated.")
    named = panel.rows(controls)
    donor_pool = named or [row for row in range(len(panel.markets)) if row not in treated_rows]
    if both := set(treated_rows) & set(donor_pool):
        raise InputError(f"{panel.markets[min(both)]} is named as a test market and as a control. Choose one.")
    foreign = {} if panel.outcome == CONVERSION else panel.foreign([*treated_rows, *donor_pool])
    if clash := [foreign[row] for row in (*treated_rows, *named) if row in foreign]:
        raise InputError(f"{clash[0]}. Measure each currency's markets apart, or convert the amounts to one.")
    missing_by_row = {
        row: _describe_missing(panel, row) for row in (*treated_rows, *donor_pool) if np.isnan(panel.values[row]).any()
    }
    if incomplete := [missing_by_row[row] for row in treated_rows if row in missing_by_row]:
        raise InputError(f"The test market {incomplete[0]}. Fill it in, or remove that period from every market.")
    unusable = missing_by_row | foreign
    complete, left_out = [row for row in donor_pool if row not in unusable], list(unusable.values())
    if len(complete) < MIN_CONTROLS:
        cause = f" {left_out[0]}." if left_out else ""
        raise InputError(
            f"A pilot needs at least {MIN_CONTROLS} controls with a value in every period, and has {len(complete)}."
            f"{cause} Add markets that kept the old prices, or mend those left out."
        )
    if len(complete) > MAX_CONTROLS:
        raise InputError(
            f"There are {len(complete):,} controls; the limit is {MAX_CONTROLS}. Name some with --control."
        )
    dropped = (f"{description}, so it is not used as a control." for description in left_out)
    return Arms(treated_rows, complete, (*panel.notes, *dropped, *_skipped_periods(panel.times)))


def _describe_missing(panel: Panel, row: int) -> str:
    missing = np.flatnonzero(np.isnan(panel.values[row]))
    more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
    return f"{panel.markets[row]} has no {panel.outcome} for period {panel.times[missing[0]]}{more}"


def _skipped_periods(times: Sequence[Time]) -> list[str]:
    """Return a warning about the first break in the timeline, if there is one."""
    positions = [period.first_day for period in calendar_periods(times)] or times
    steps = np.diff([time.toordinal() if isinstance(time, date) else float(time) for time in positions])
    return [
        f"No market has a period between {earlier} and {later}. The periods that are there count equally."
        for (earlier, later), step in zip(pairwise(times), steps, strict=True)
        if step > _SKIPPED_STEP * steps.min()
    ][:1]

"""Markets by periods, and the choice of test and control markets among them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from policy_store.errors import InputError
from policy_store.pilot import Time
from policy_store.values import value_key
from trainer.arrays import Floats
from trainer.suggestions import suggestion

MAX_CELLS = 2_000_000
MAX_CONTROLS = 300
MIN_CONTROLS = 2

BOOKINGS, CONVERSION, YIELD, REVENUE = "bookings", "conversion", "yield", "revenue_per_booking"


@dataclass(frozen=True)
class Panel:
    markets: tuple[str, ...]
    times: tuple[Time, ...]
    """In order; all numbers or all dates."""
    values: Floats
    """Markets x times, with NaN where there is none."""
    outcome: str = "outcome"
    measures: Mapping[str, Floats] = field(default_factory=dict)
    """Whatever else is known, shaped like `values`: bookings, conversion and so on."""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, cells: Mapping[tuple[str, Time], Sequence[float | None]], names: Sequence[str], notes: Iterable[str] = ()
    ) -> "Panel":
        """From each market and time's value of the named measures. The first is the outcome."""
        markets = {market: row for row, market in enumerate(sorted({market for market, _ in cells}))}
        times = {time: column for column, time in enumerate(sorted({time for _, time in cells}))}
        require_size(len(markets) * len(times))
        table = np.full((len(names), len(markets), len(times)), np.nan)
        for (market, time), values in cells.items():
            table[:, markets[market], times[time]] = values
        measures = dict(zip(names[1:], table[1:], strict=True))
        return cls(tuple(markets), tuple(times), table[0], names[0], measures, tuple(notes))

    def rows(self, names: Iterable[str]) -> list[int]:
        known = {value_key(market): row for row, market in enumerate(self.markets)}
        found = []
        for name in names:
            if value_key(name) not in known:
                raise InputError(f'The data has no market "{name}"; {suggestion(name, self.markets)}')
            found.append(known[value_key(name)])
        return sorted(set(found))

    def names(self, rows: Iterable[int]) -> list[str]:
        return [self.markets[row] for row in rows]


@dataclass(frozen=True)
class Arms:
    """Rows of a panel that have a value in every period."""

    treated: list[int]
    controls: list[int]
    warnings: tuple[str, ...]


def require_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"The panel has more than {MAX_CELLS:,} market-periods. Check the unit and time columns, or sum it by week."
        )


def choose_arms(panel: Panel, treated: Iterable[str], controls: Iterable[str] = ()) -> Arms:
    """Every other market is a control, unless some are named. A control with a hole is left out."""
    tests = panel.rows(treated)
    if not tests:
        raise InputError("No test market is named. Give at least one with --treated.")
    pool = panel.rows(controls) or [row for row in range(len(panel.markets)) if row not in tests]
    if both := set(tests) & set(pool):
        raise InputError(f"{panel.markets[min(both)]} is named as a test market and as a control. Choose one.")
    holes = {row: _hole(panel, row) for row in (*tests, *pool) if np.isnan(panel.values[row]).any()}
    if broken := [holes[row] for row in tests if row in holes]:
        raise InputError(f"The test market {broken[0]}. Fill it in, or remove that period from every market.")
    whole, left_out = [row for row in pool if row not in holes], list(holes.values())
    if len(whole) < MIN_CONTROLS:
        cause = f" {left_out[0]}." if left_out else ""
        raise InputError(
            f"A pilot needs at least {MIN_CONTROLS} controls with a value in every period, and has {len(whole)}."
            f"{cause} Add markets that kept the old prices, or fill the holes."
        )
    if len(whole) > MAX_CONTROLS:
        raise InputError(f"There are {len(whole):,} controls; the limit is {MAX_CONTROLS}. Name some with --control.")
    dropped = (f"{hole}, so it is not used as a control." for hole in left_out)
    return Arms(tests, whole, (*panel.notes, *dropped, *_skipped_periods(panel.times)))


def _hole(panel: Panel, row: int) -> str:
    missing = np.flatnonzero(np.isnan(panel.values[row]))
    more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
    return f"{panel.markets[row]} has no {panel.outcome} for period {panel.times[missing[0]]}{more}"


def _skipped_periods(times: Sequence[Time]) -> list[str]:
    steps = np.diff([time if isinstance(time, int | float) else time.toordinal() for time in times])
    # Months differ in length, so only a step half as long again as the shortest is a hole.
    return [
        f"No market has a period between {before} and {after}. The periods that are there count equally."
        for (before, after), step in zip(pairwise(times), steps, strict=True)
        if step > 1.5 * steps.min()
    ][:1]

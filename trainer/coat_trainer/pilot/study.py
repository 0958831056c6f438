"""`coat.pilot` and `coat.plan`: each reads a panel or an offer log, and runs its analysis."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from coat_store.errors import InputError
from coat_trainer.config.config import Config
from coat_trainer.pilot.effect import measure_pilot
from coat_trainer.pilot.panel import BOOKINGS, CONVERSION, REVENUE, Panel
from coat_trainer.pilot.panel_reader import read_panel, weekly_panel
from coat_trainer.pilot.power import PilotPlan, plan_pilot
from coat_trainer.pilot.result import PilotResult, Time
from coat_trainer.pilot.timeline import read_day, read_time


def pilot(
    data: str | Path,
    config: Config | None = None,
    *,
    treated: str | Iterable[str],
    start: Time,
    unit: str | None = None,
    time: str | None = None,
    outcome: str | None = None,
    controls: str | Iterable[str] = (),
    windows: Mapping[str, tuple[Time, Time]] | None = None,
    skip_bad_rows: bool = False,
) -> PilotResult:
    """Measure a pilot's effect in the test markets by synthetic control, with a placebo test.

    Args:
        data: A panel with one row for each market and period, or an offer log, which is summed by week.
        config: The offer log's config. For a panel, only its `[file]` table is used.
        treated: The test market, or several, which are averaged with equal weights.
        start: The pilot's first period. An offer log's weeks begin on the weekday of its first day.
        unit: The panel's column of markets.
        time: The panel's column of periods, as numbers, dates, months, quarters or ISO weeks.
        outcome: The panel's column to measure. For an offer log, `revenue_per_booking` (the default), `conversion`
            or `yield`.
        controls: The markets from which the synthetic control is made. By default all the others.
        windows: Named spans to measure as well, each as its first and last period.
        skip_bad_rows: Leave out rows with bad cells, with a warning, in place of raising.

    Returns:
        The effect, its p-value, the weights and the series behind them.

    Raises:
        InputError: The data cannot be read, a market is unknown, a test market lacks a period, there are fewer than
            2 or more than 300 controls, or the start or a window does not fit the data.

    Example:
        ```python
        result = coat.pilot("weeks.csv", unit="market", time="week", outcome="revenue", treated="JFK-LAX", start=10)
        print(result.verdict)
        ```
    """
    if config and not (unit or time):
        panel = weekly_panel(data, config, read_day(start), outcome or REVENUE, skip_bad_rows=skip_bad_rows)
    else:
        panel = _read(data, config, unit, time, outcome, {}, skip_bad_rows=skip_bad_rows)
    spans = {
        name: (read_time(first, panel.times), read_time(last, panel.times, last=True))
        for name, (first, last) in (windows or {}).items()
    }
    return measure_pilot(
        panel, _names(treated), read_time(start, panel.times), controls=_names(controls), windows=spans
    )


def plan(
    data: str | Path,
    config: Config | None = None,
    *,
    treated: str | Iterable[str],
    unit: str | None = None,
    time: str | None = None,
    outcome: str | None = None,
    volume: str | None = None,
    conversion: str | None = None,
    controls: str | Iterable[str] = (),
    skip_bad_rows: bool = False,
) -> PilotPlan:
    """Plan a pilot from history: suggest controls for each test market, and find the minimum detectable effect.

    Args:
        data: A panel with one row for each market and period, or an offer log, which is summed by week from Monday.
        config: The offer log's config. For a panel, only its `[file]` table is used.
        treated: The intended test market, or several.
        unit: The panel's column of markets.
        time: The panel's column of periods, as numbers, dates, months, quarters or ISO weeks.
        outcome: The panel's column to plan on. For an offer log, `revenue_per_booking` (the default), `conversion`
            or `yield`.
        volume: The panel's column of bookings, to match markets on. An offer log gives its own.
        conversion: The panel's column of conversion, to match markets on. An offer log gives its own.
        controls: The candidate controls. By default all the other markets.
        skip_bad_rows: Leave out rows with bad cells, with a warning, in place of raising.

    Returns:
        The suggested controls, and the smallest relative lift that the placebo test would find with 80% power.

    Raises:
        InputError: The data cannot be read, a market is unknown, a test market lacks a period, there are fewer than
            2 or more than 300 controls, the history has fewer than 6 periods, or the test markets' mean outcome is
            not always positive.
    """
    columns = {name: column for name, column in ((BOOKINGS, volume), (CONVERSION, conversion)) if column}
    if config and not (unit or time or columns):
        panel = weekly_panel(data, config, None, outcome or REVENUE, skip_bad_rows=skip_bad_rows)
    else:
        panel = _read(data, config, unit, time, outcome, columns, skip_bad_rows=skip_bad_rows)
    return plan_pilot(panel, _names(treated), controls=_names(controls))


def _read(
    data: str | Path,
    config: Config | None,
    unit: str | None,
    time: str | None,
    outcome: str | None,
    others: Mapping[str, str],
    *,
    skip_bad_rows: bool,
) -> Panel:
    """Read `data` as a panel, with the secondary measures `others`, or raise if a column is not named."""
    if not (unit and time and outcome):
        raise InputError("Give --unit, --time and --outcome for a panel, or --config for an offer log.")
    measures = {outcome: outcome} | {name: column for name, column in others.items() if name != outcome}
    return read_panel(data, unit, time, measures, config.file if config else None, skip_bad_rows=skip_bad_rows)


def _names(markets: str | Iterable[str]) -> Iterable[str]:
    return [markets] if isinstance(markets, str) else markets

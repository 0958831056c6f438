"""From a file, whether a panel or an offer log, to a pilot's result or its plan."""

from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path

from policy_store.errors import InputError
from policy_store.pilot import PilotResult, Time
from trainer.config.config import Config
from trainer.pilot.measuring import measure_pilot
from trainer.pilot.panel import BOOKINGS, CONVERSION, REVENUE, Panel
from trainer.pilot.planning import PilotPlan, plan_pilot
from trainer.pilot.reading import read_panel, read_time
from trainer.pilot.weekly import weekly_panel


def pilot(
    data: str | Path,
    config: Config | None = None,
    *,
    treated: str | Iterable[str],
    start: Time | str,
    unit: str | None = None,
    time: str | None = None,
    outcome: str | None = None,
    controls: str | Iterable[str] = (),
    windows: Mapping[str, tuple[Time | str, Time | str]] | None = None,
    skip_bad_rows: bool = False,
) -> PilotResult:
    """Measure the effect in the `treated` markets from `start` on, by synthetic control.

    `data` is a panel with the columns `unit`, `time` and `outcome`, or else an offer log that `config` describes.
    `windows` names parts of the timeline by their first and last period.
    """
    if config and not (unit or time):
        first_day = read_time(start, date(2026, 3, 30))
        if not isinstance(first_day, date):
            raise InputError(f"An offer log is cut by date, and the start is {start}. Write it like 2026-03-30.")
        panel = weekly_panel(data, config, first_day, outcome or REVENUE, skip_bad_rows=skip_bad_rows)
    else:
        panel = _read(data, config, unit, time, outcome, {}, skip_bad_rows=skip_bad_rows)
    like = panel.times[-1]
    spans = {name: (read_time(first, like), read_time(last, like)) for name, (first, last) in (windows or {}).items()}
    return measure_pilot(panel, _names(treated), read_time(start, like), controls=_names(controls), windows=spans)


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
    """From history alone, suggest controls for each test market, and find the smallest effect that would show.

    `data` is as in `pilot`. A panel may also have columns for `volume` and `conversion`; an offer log gives both.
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
    if not (unit and time and outcome):
        raise InputError("Give --unit, --time and --outcome for a panel, or --config for an offer log.")
    measures = {outcome: outcome} | {name: column for name, column in others.items() if name != outcome}
    return read_panel(data, unit, time, measures, config.file if config else None, skip_bad_rows=skip_bad_rows)


def _names(markets: str | Iterable[str]) -> Iterable[str]:
    return [markets] if isinstance(markets, str) else markets

"""`coat pilot` and `coat plan`: measure a pilot by synthetic control, and plan one."""

import re
from pathlib import Path
from typing import Annotated

import typer

from coat.cli.options import AsJson, SkipBadRows
from coat.cli.output import answer, warn
from coat_store.errors import InputError

Data = Annotated[str, typer.Argument(help="A panel with a row for each market and period, or an offer log.")]
Treated = Annotated[list[str], typer.Option(help="A test market. Repeat it for several.")]
Controls = Annotated[list[str] | None, typer.Option(help="A control. Repeat it. Default: every other market.")]
Unit = Annotated[str | None, typer.Option(help="The panel's column of markets.")]
Period = Annotated[
    str | None, typer.Option(help="The panel's column of periods: numbers, dates, months, quarters or ISO weeks.")
]
Outcome = Annotated[
    str | None, typer.Option(help="The panel's column to measure. For a log: revenue_per_booking, conversion or yield.")
]
LogConfig = Annotated[Path | None, typer.Option(help="The offer log's config, in place of --unit and --time.")]


def pilot(
    data: Data,
    treated: Treated,
    start: Annotated[str, typer.Option(help="The pilot's first period, such as 10, 2026-03-30, 2026-03 or 2026-W14.")],
    unit: Unit = None,
    time: Period = None,
    outcome: Outcome = None,
    config: LogConfig = None,
    control: Controls = None,
    window: Annotated[
        list[str] | None, typer.Option(metavar="NAME=FIRST..LAST", help="Also measure these periods. Repeat it.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for report.html and pilot.json.")] = None,
    skip_bad_rows: SkipBadRows = False,
    as_json: AsJson = False,
) -> None:
    """Measure a pilot: test markets against a synthetic control, with a placebo test.

    Example: coat pilot weeks.csv --unit market --time week --outcome revenue --treated JFK-LAX --start 10
    """
    from coat.reports.pilot_report import write_pilot
    from coat.reports.pilot_text import pilot_in_words
    from coat_trainer.config.loader import load_config
    from coat_trainer.pilot import study

    result = study.pilot(
        data,
        load_config(config) if config else None,
        treated=treated,
        start=start,
        unit=unit,
        time=time,
        outcome=outcome,
        controls=control or (),
        windows=_windows(window or []),
        skip_bad_rows=skip_bad_rows,
    )
    warn(result.warnings)
    if out:
        typer.echo(f"The report is {write_pilot(result, out)}.", err=True)
    answer(result, pilot_in_words(result), as_json)


def plan(
    data: Data,
    treated: Treated,
    unit: Unit = None,
    time: Period = None,
    outcome: Outcome = None,
    volume: Annotated[str | None, typer.Option(help="The panel's column of bookings, if it has one.")] = None,
    conversion: Annotated[str | None, typer.Option(help="The panel's column of conversion, if it has one.")] = None,
    config: LogConfig = None,
    control: Controls = None,
    skip_bad_rows: SkipBadRows = False,
    as_json: AsJson = False,
) -> None:
    """Plan a pilot from history: controls like each test market, and the smallest effect that would show.

    Example: coat plan offers.csv --config coat.toml --treated JFK-LAX --treated BOS-SFO
    """
    from coat.reports.pilot_text import plan_in_words
    from coat_trainer.config.loader import load_config
    from coat_trainer.pilot import study

    result = study.plan(
        data,
        load_config(config) if config else None,
        treated=treated,
        unit=unit,
        time=time,
        outcome=outcome,
        volume=volume,
        conversion=conversion,
        controls=control or (),
        skip_bad_rows=skip_bad_rows,
    )
    warn(result.warnings)
    answer(result, plan_in_words(result), as_json)


def _windows(arguments: list[str]) -> dict[str, tuple[str, str]]:
    """Parse `--window NAME=FIRST..LAST` arguments into each name's first and last period."""
    windows = {}
    for argument in arguments:
        found = re.fullmatch(r"([^=]+)=(.+?)\.\.(.+)", argument)
        if not found or found[1] in windows:
            raise InputError(f'--window "{argument}" needs a name of its own and two periods, like early=10..15.')
        windows[found[1]] = (found[2], found[3])
    return windows

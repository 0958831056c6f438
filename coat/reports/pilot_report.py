"""A pilot's HTML report: the verdict, charts of the trajectories, gaps, weights and placebos, and their numbers."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from coat.reports.pilot_text import plain_average_in_words
from coat_service.pages.charts import AMBER, BLUE, FAINT, INK, MUTED, Json, figure, label, titled, vertical_line
from coat_service.pages.rendering import render
from coat_store.errors import InputError
from coat_trainer.files.atomic_write import write_atomically
from coat_trainer.pilot.result import PilotResult, effect_in_words
from coat_trainer.pilot.timeline import calendar_periods

# The most controls in the chart of weights. More would show ever smaller weights on an ever longer page.
_MAX_BARS = 30


def pilot_report(result: PilotResult) -> str:
    """Return the HTML of a pilot's report, as one self-contained file."""
    figures = {
        "trajectories": _trajectories(result),
        "effect": _effect(result),
        "weights": _weights(result),
        "placebos": _placebos(result),
    }
    return render(
        "coat.reports",
        "pilot.html",
        result=result,
        figures=figures,
        plain_average=plain_average_in_words(result),
        effect_in_words=effect_in_words,
    )


def write_pilot(result: PilotResult, folder: Path) -> Path:
    """Write `pilot.json` and `report.html` to `folder`, and return the report's path."""
    if (folder / "report.html").exists() and not (folder / "pilot.json").exists():
        raise InputError(f"{folder} holds a report.html that is not a pilot's. Give --out another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Give --out a folder that can be written to.") from error
    write_atomically(folder / "pilot.json", result.model_dump_json(indent=2))
    return write_atomically(folder / "report.html", pilot_report(result))


def _trajectories(result: PilotResult) -> Json:
    """Chart the observed outcome beside its synthetic control and the plain average of the controls."""
    lines = [
        _line(result, "Observed", result.observed, color=BLUE, width=3),
        _line(result, "Synthetic control", result.synthetic, color=AMBER, dash="dash"),
        _line(result, "Plain average of controls", result.plain_average.values, color=MUTED, dash="dot"),
    ]
    return _timeline(result, lines, result.outcome, hovermode="x unified")


def _effect(result: PilotResult) -> Json:
    """Chart the gap in each period, with the pre-period faint."""
    pre_periods = result.times.index(result.start)
    colours = [FAINT] * pre_periods + [BLUE] * (len(result.times) - pre_periods)
    bars = {"type": "bar", "name": "Gap", "x": _times(result), "y": result.gaps, "marker": {"color": colours}}
    return _timeline(result, [bars], "Observed less synthetic")


def _weights(result: PilotResult) -> Json:
    """Chart the largest donor weights."""
    used = [(label(name), weight) for name, weight in result.weights.items() if round(weight, 3)][:_MAX_BARS]
    names, weights = zip(*used, strict=True)
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": weights,
        "y": names,
        "marker": {"color": BLUE},
        "texttemplate": "%{x:.1%}",
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "skip",
    }
    x_axis = {"tickformat": ".0%", "range": [0, 1.3 * weights[0]]}
    y_axis = {"type": "category", "autorange": "reversed", "ticklabelstandoff": 8}
    return figure([bars], x_axis, y_axis, height=80 + 26 * len(used))


def _placebos(result: PilotResult) -> Json:
    """Chart the test markets' gaps over those of every placebo."""
    lines = [
        _line(result, placebo.name, placebo.gaps, color=FAINT, width=1) | {"showlegend": False}
        for placebo in result.placebos
    ]
    treated = _line(result, result.name, result.gaps, color=INK, width=3)
    return _timeline(result, [*lines, treated], "Observed less synthetic", showlegend=True)


def _line(result: PilotResult, name: str, values: Sequence[float], **style: object) -> Json:
    return {"mode": "lines", "name": label(name), "x": _times(result), "y": values, "line": style}


def _timeline(result: PilotResult, traces: list[Json], title: str, **layout: object) -> Json:
    """Return a Plotly figure of `traces` over time, with a dashed line at the pilot's start."""
    start = _times(result)[result.times.index(result.start)]
    note = {"text": "Pilot starts", "x": start, "yref": "paper", "y": 1, "yanchor": "bottom", "showarrow": False}
    return figure(
        traces,
        {"showgrid": False, "zeroline": False},
        titled(title) | {"hoverformat": ".4~r"},
        shapes=[vertical_line(start, dash="dash")],
        annotations=[note],
        **layout,
    )


def _times(result: PilotResult) -> list[str | float]:
    """Return each period's place on the time axis. A month, quarter or week is placed at its first day."""
    times = [period.first_day for period in calendar_periods(result.times)] or result.times
    return [time.isoformat() if isinstance(time, date) else time for time in times]

"""The shared style of charts, and the chart of figures by day.

Figures are built as Plotly's JSON, so its Python classes are never loaded.
"""

import html
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby
from typing import Any, Literal, NamedTuple, TypeAlias

from coat_service.wording.changes import deed
from coat_store.versions.records import AuditEntry

Json: TypeAlias = dict[str, Any]

INK, MUTED, FAINT, GRID = "#1c2733", "#5b6875", "#c3cad2", "#e9ecf0"
BLUE, AMBER = "#1f5fa8", "#b8650f"
FEWEST_DAYS = 7
"""A chart spans at least this many days, so that one day's figures do not fill it."""
_LABELS = {
    "promote": "\N{BLACK UP-POINTING TRIANGLE}v{}",
    "rollback": "\N{BLACK DOWN-POINTING TRIANGLE}v{}",
    "retire": "\N{BLACK SQUARE}",
    "change_experiment": "Changed",
    "close_arm": "Closed",
}
_DAY_MILLISECONDS = 86_400_000
_MOST_TICKS = 5
"""As many dates as fit across a phone."""
_MOST_DOTS = 45
"""On a longer line, dots would run together."""
_MOST_LABELS = 6
"""Earlier changes keep their line and lose their label, or the labels would overlap."""
_PROVISIONAL_OPACITY = 0.4
_BAR_COLOUR = BLUE + "99"
"""Pale enough for a dashed line to show across the bars."""


class Axis(NamedTuple):
    """The axis that a table's intervals are drawn on, so that its rows compare by eye."""

    low: float
    high: float

    def place(self, value: float) -> str:
        """A value's position along the axis, for SVG. One beyond an end is put at that end."""
        return f"{min(max((value - self.low) / (self.high - self.low), 0), 1):.1%}"


def label(text: str) -> str:
    """Escape text for a chart. Plotly reads tags and entities in every label, so users' text must pass through here."""
    return html.escape(text, quote=False)


def wrapped(text: str) -> str:
    """Escape long text and break it into lines, which Plotly does not do by itself."""
    return "<br>".join(map(label, textwrap.wrap(text, 44, max_lines=6)))


def figure(traces: Iterable[Json], x_axis: Json, y_axis: Json, **layout: object) -> Json:
    """A Plotly figure in the shared style. The axes and `layout` override its defaults."""
    axis = {"automargin": True, "gridcolor": GRID, "zerolinecolor": MUTED, "fixedrange": True}
    return {
        "data": list(traces),
        "layout": {
            "height": 340,
            "margin": {"l": 48, "r": 12, "t": 28, "b": 32},
            "font": {"family": "system-ui, sans-serif", "size": 13, "color": MUTED},
            "legend": {"orientation": "h", "x": 0, "y": 1.08, "yanchor": "bottom"},
            "hoverlabel": {"namelength": -1},
            "xaxis": axis | x_axis,
            "yaxis": axis | y_axis,
            **layout,
        },
    }


def titled(text: str) -> Json:
    """The axis settings that give it an escaped title."""
    return {"title": {"text": label(text), "standoff": 12}}


def vertical_line(x: str | float, **style: object) -> Json:
    """The shape of a line across the whole height of a chart."""
    line = {"color": MUTED, "width": 1, **style}
    return {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": line}


@dataclass(frozen=True)
class Series:
    """One figure for each day of a chart. None leaves a gap."""

    name: str
    values: Sequence[float | None]
    style: Literal["line", "bars", "reference"] = "line"
    """A reference, such as an expectation, is dashed and grey, and does not fade on provisional days."""
    intervals: Sequence[tuple[float, float] | None] = ()
    """Each value's low and high end, drawn as a band."""


def days_between(first: date, last: date) -> list[date]:
    """Every day from the first to the last, both included."""
    return [first + timedelta(days=offset) for offset in range((last - first).days + 1)]


def time_series_chart(
    days: Sequence[date],
    series: Sequence[Series],
    y_axis: Json,
    changes: Sequence[AuditEntry] = (),
    provisional_from: date | None = None,
    height: int = 280,
) -> Json:
    """Plot series against consecutive days. One with no values is left out.

    Args:
        days: At least one, in order.
        series: Later ones are drawn on top.
        y_axis: Plotly's settings for it, such as its formats. It includes zero.
        changes: To the live version or the experiment, in order, each drawn as a mark if it is within the days.
        provisional_from: The first day whose figures may still change. From it on they are faded, over a shade.
        height: In pixels.
    """
    dates = [day.isoformat() for day in days]
    final = sum(provisional_from is None or day < provisional_from for day in days)
    drawn = [each for each in series if any(value is not None for value in each.values)]
    traces = [trace for each in drawn for trace in (*_bands(dates, each), *_traces(dates, each, final))]
    shapes, annotations = _marks([each for each in changes if days[0] <= each.at.date() <= days[-1]])
    start, end = _noon(days[0] - timedelta(days=1)), _noon(days[-1])
    if final < len(days):
        shade = {"type": "rect", "layer": "below", "fillcolor": MUTED + "1c", "line": {"width": 0}}
        span = {"x0": _noon(days[final] - timedelta(days=1)), "x1": end, "yref": "paper", "y0": 0, "y1": 1}
        shapes.append(shade | span | {"name": "Still filling", "showlegend": True})
    x_axis = {
        "type": "date",
        "range": [start, end],
        "tick0": dates[-1 - len(days) // (2 * _MOST_TICKS)],
        "dtick": -(-len(days) // _MOST_TICKS) * _DAY_MILLISECONDS,
        "tickformat": "%-d %b",
        "tickangle": 0,
        "ticklabelstandoff": 4,
        "hoverformat": "%a %-d %b %Y",
        "showgrid": False,
    }
    return figure(
        traces,
        x_axis,
        {"rangemode": "tozero", "ticklabelstandoff": 4} | y_axis,
        height=height,
        margin={"l": 40, "r": 12, "t": 24 if annotations else 8, "b": 28},
        legend={"orientation": "h", "x": 0, "xref": "container", "y": 0, "yref": "container", "yanchor": "bottom"},
        showlegend=len(series) > 1 or final < len(days),
        hovermode="x unified",
        shapes=shapes,
        annotations=annotations,
    )


def _traces(dates: Sequence[str], series: Series, final: int) -> list[Json]:
    """The line or bars of a series, whose first `final` values will not change."""
    values = [value if value is None else round(value, 6) for value in series.values]
    trace = {"name": label(series.name), "x": dates, "y": values}
    opacity = [1 if index < final else _PROVISIONAL_OPACITY for index in range(len(dates))]
    if series.style == "bars":
        return [trace | {"type": "bar", "marker": {"color": _BAR_COLOUR, "opacity": opacity}}]
    # A value between two gaps has no line, so it needs its mark.
    alone = [
        before is None and after is None for before, after in zip([None, *values], [*values[1:], None], strict=False)
    ]
    if series.style == "reference":
        dash = {"symbol": "line-ew", "size": [14 * each for each in alone], "line": {"color": INK, "width": 1.5}}
        line = {"color": INK, "width": 1.5, "dash": "4px,3px", "shape": "hvh"}
        return [trace | {"mode": "lines+markers" if any(alone) else "lines", "line": line, "marker": dash}]
    sizes = [6 * (each or len(dates) <= _MOST_DOTS) for each in alone]
    dots = {"color": BLUE, "size": sizes, "opacity": opacity, "line": {"width": 0}}
    stroke = {"mode": "lines", "line": {"color": BLUE, "width": 2}, "hoverinfo": "skip", "showlegend": False}
    joint = max(final - 1, 0)
    return [
        stroke | {"x": dates[:final], "y": values[:final]},
        stroke | {"x": dates[joint:], "y": values[joint:], "opacity": _PROVISIONAL_OPACITY},
        trace | {"mode": "markers", "marker": dots},
    ]


def _bands(dates: Sequence[str], series: Series) -> list[Json]:
    """A filled outline for each run of days that have an interval. That of a lone day is a bar."""
    known = zip(dates, series.intervals, strict=False)
    runs = ([(day, *ends) for day, ends in run if ends] for _, run in groupby(known, key=lambda each: each[1] is None))
    return [
        {
            "x": [day for day, _, _ in run + run[::-1]],
            "y": [round(low, 6) for _, low, _ in run] + [round(high, 6) for _, _, high in run[::-1]],
            "mode": "lines",
            "fill": "toself",
            "fillcolor": BLUE + "22",
            "line": {"color": BLUE + "22", "width": 0 if len(run) > 1 else 12},
            "hoverinfo": "skip",
            "showlegend": False,
        }
        for run in runs
        if run
    ]


def _marks(changes: Sequence[AuditEntry]) -> tuple[list[Json], list[Json]]:
    """A vertical line for each day with changes, and above it a label for the last. Pointing at that tells them all."""
    lines, labels = [], []
    for day, same_day in groupby(changes, key=lambda each: each.at.date().isoformat()):
        entries = list(same_day)[-_MOST_LABELS:]
        last = entries[-1]
        action = "retire" if last.action == "rollback" and not last.version else last.action
        deeds = (": ".join(filter(None, [f"{deed(each)}, {each.at:%H:%M} UTC", each.details])) for each in entries)
        words = {"text": _LABELS[action].format(last.version), "hovertext": "<br>".join(map(wrapped, deeds))}
        place = {"x": day, "yref": "paper", "y": 1, "yanchor": "bottom", "showarrow": False}
        lines.append(vertical_line(day))
        labels.append(words | place | {"font": {"color": INK, "size": 12}})
    return lines, labels[-_MOST_LABELS:]


def _noon(day: date) -> str:
    """The edge between a day's place on the axis and the next day's."""
    return f"{day.isoformat()} 12:00"

"""The report of a pilot: its verdict, the paper's four figures, and the numbers behind them."""

from collections.abc import Sequence
from datetime import date

from policy_store.pilot import PilotResult, Time, effect_in_words
from service.pages.charts import AMBER, BLUE, FAINT, INK, MUTED, Json, figure, label, titled
from service.pages.rendering import render

_MOST_BARS = 30


def pilot_report(result: PilotResult) -> str:
    figures = {
        "trajectories": _trajectories(result),
        "effect": _effect(result),
        "weights": _weights(result),
        "placebos": _placebos(result),
    }
    return render("pilot.html", result=result, figures=figures, effect_in_words=effect_in_words)


def _trajectories(result: PilotResult) -> Json:
    lines = [
        _line(result, "Observed", result.observed, color=BLUE, width=3),
        _line(result, "Synthetic control", result.synthetic, color=AMBER, dash="dash"),
        _line(result, "Plain average of controls", result.plain_average.values, color=MUTED, dash="dot"),
    ]
    return _timeline(result, lines, result.outcome, hovermode="x unified")


def _effect(result: PilotResult) -> Json:
    before = result.times.index(result.start)
    colours = [FAINT] * before + [BLUE] * (len(result.times) - before)
    bars = {"type": "bar", "name": "Gap", "x": _times(result), "y": result.gaps, "marker": {"color": colours}}
    return _timeline(result, [bars], "Observed less synthetic")


def _weights(result: PilotResult) -> Json:
    used = [(label(name), weight) for name, weight in result.weights.items() if round(weight, 3)][:_MOST_BARS]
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
    lines = [
        _line(result, placebo.name, placebo.gaps, color=FAINT, width=1) | {"showlegend": False}
        for placebo in result.placebos
    ]
    own = _line(result, result.name, result.gaps, color=INK, width=3)
    return _timeline(result, [*lines, own], "Observed less synthetic", showlegend=True)


def _line(result: PilotResult, name: str, values: Sequence[float], **style: object) -> Json:
    return {"mode": "lines", "name": label(name), "x": _times(result), "y": values, "line": style}


def _timeline(result: PilotResult, traces: list[Json], title: str, **layout: object) -> Json:
    start = _position(result.start)
    rule = {"type": "line", "x0": start, "x1": start, "yref": "paper", "y0": 0, "y1": 1}
    note = {"text": "Pilot starts", "x": start, "yref": "paper", "y": 1, "yanchor": "bottom", "showarrow": False}
    return figure(
        traces,
        {"showgrid": False, "zeroline": False},
        titled(title) | {"hoverformat": ".4~r"},
        shapes=[rule | {"line": {"color": MUTED, "width": 1, "dash": "dash"}}],
        annotations=[note],
        **layout,
    )


def _times(result: PilotResult) -> list[str | float]:
    return [_position(time) for time in result.times]


def _position(time: Time) -> str | float:
    return time.isoformat() if isinstance(time, date) else time

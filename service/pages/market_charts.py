"""A market's figures: who pays more and who less, and how each rule's bookings respond to price."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from policy_store.evidence import DemandCurve
from policy_store.policy import Policy
from policy_store.words import money_in_words
from service.pages.charts import AMBER, BLUE, INK, MUTED, Json, figure, label, titled, wrapped

_LARGEST_BUBBLE, _LARGEST_DOT = 56, 20  # pixels across


@dataclass(frozen=True)
class Bubbles:
    figure: Json
    pay_more: float
    """The share of logged bookings that were offered less than their new markup, as `price_increases` counts it."""
    pay_less: float
    left_out: int
    """Rules whose bookings had no positive mean markup, from which to measure a relative change."""


@dataclass(frozen=True)
class Curves:
    """Each figure has a frame for each of `rules`, which are numbers, the rule with most bookings first."""

    rules: tuple[int, ...]
    demand: Json
    revenue: Json


class _Segment(NamedTuple):
    rule: int
    bookings: int
    conversion: float
    old: float
    new: float

    @property
    def direction(self) -> int:
        move = round(self.new - self.old, 6)
        return (move > 0) - (move < 0)


def bubbles(policy: Policy, conditions: Sequence[str]) -> Bubbles | None:
    segments = [
        _Segment(number, logged.bookings, logged.logged_conversion, logged.logged_markup, float(rule.markup))
        for number, rule in enumerate(policy.rules, 1)
        if (logged := rule.evidence)
        and logged.bookings
        and logged.logged_conversion is not None
        and logged.logged_markup is not None
    ]
    drawn = [segment for segment in segments if segment.old > 0]
    if not drawn:
        return None
    largest = max(each.bookings for each in drawn)

    def hover(segment: _Segment) -> str:
        old, new = (money_in_words(amount, policy.currency) for amount in (segment.old, segment.new))
        heading = wrapped(f"Rule {segment.rule}: {conditions[segment.rule - 1]}")
        return f"{heading}<br>{segment.bookings:,} bookings, {label(old)} to {label(new)}"

    def trace(name: str, colour: str, own: Sequence[_Segment]) -> Json:
        return {
            "name": name,
            "mode": "markers+text",
            "x": [round(each.conversion, 4) for each in own],
            "y": [round(each.new / each.old - 1, 4) for each in own],
            "text": [str(each.rule) for each in own],
            "textfont": {"color": INK, "size": 11},
            "hovertext": [hover(each) for each in own],
            "hoverinfo": "text",
            "marker": _sized([each.bookings for each in own], largest, _LARGEST_BUBBLE) | _wash(colour),
        }

    kinds = (("Markup rises", BLUE, 1), ("Markup falls", AMBER, -1), ("Unchanged", MUTED, 0))
    traces = [trace(name, colour, [each for each in drawn if each.direction == way]) for name, colour, way in kinds]
    x_axis = titled("Logged conversion") | {"tickformat": ".1~%", "rangemode": "tozero", "zeroline": False}
    y_axis = titled("Change in markup") | {"tickformat": "+.1~%", "rangemode": "tozero"}
    counts = [(own.bookings, own.pay_more or 0, own.pay_less or 0) for rule in policy.rules if (own := rule.evidence)]
    total, more, less = map(sum, zip(*counts, strict=True))
    chart = figure(traces, x_axis, y_axis, height=400, showlegend=True)
    return Bubbles(chart, more / total, less / total, len(segments) - len(drawn))


def curves(policy: Policy) -> Curves | None:
    if not (policy.evidence and policy.evidence.estimation):
        return None
    grid = [float(markup) for markup in policy.evidence.estimation.grid]
    known = sorted(
        (-rule.evidence.bookings, number, float(rule.markup), rule.evidence.curve)
        for number, rule in enumerate(policy.rules, 1)
        if rule.evidence and rule.evidence.curve and len(rule.evidence.curve.conversion) == len(grid)
    )
    if not known:
        return None

    def chart(y_axis: Json, in_money: bool) -> Json:
        traces: list[Json] = [
            {"name": "Model", "mode": "lines", "x": grid, "line": {"color": BLUE, "width": 2.5}},
            {"name": "Logged", "mode": "markers", "hovertemplate": "%{y} over %{marker.size:,} offers at about %{x}"},
            {"name": "New markup", "mode": "markers", "marker": {"symbol": "diamond", "size": 13, "color": AMBER}},
        ]
        x_axis = titled(f"Markup ({policy.currency})") | {"showgrid": False, "zeroline": False}
        frames = [{"data": _frame(grid, markup, curve, in_money)} for _, _, markup, curve in known]
        return figure(traces, x_axis, y_axis | {"rangemode": "tozero"}) | {"frames": frames}

    return Curves(
        tuple(number for _, number, _, _ in known),
        chart(titled("Conversion") | {"tickformat": ".1~%"}, in_money=False),
        chart(titled(f"Revenue a booking ({policy.currency})") | {"hoverformat": ",.2f"}, in_money=True),
    )


def _frame(grid: Sequence[float], markup: float, curve: DemandCurve, in_money: bool) -> list[Json]:
    """What differs from rule to rule in the three traces."""

    def heights(markups: Sequence[float], rates: Sequence[float]) -> list[float]:
        return [float(f"{rate * (at if in_money else 1):.4g}") for at, rate in zip(markups, rates, strict=True)]

    model = heights(grid, curve.conversion)
    logged = heights(curve.markups, [sales / offers for sales, offers in zip(curve.sales, curve.offers, strict=True)])
    dots = _sized(curve.offers, max(curve.offers), _LARGEST_DOT) | {"color": MUTED, "opacity": 0.55}
    chosen = [height for at, height in zip(grid, model, strict=True) if at == markup]
    return [{"y": model}, {"x": curve.markups, "y": logged, "marker": dots}, {"x": [markup], "y": chosen}]


def _sized(counts: Sequence[int], largest: int, pixels: int) -> Json:
    return {"size": counts, "sizemode": "area", "sizeref": round(2 * largest / pixels**2, 6), "sizemin": 2}


def _wash(colour: str) -> Json:
    return {"color": colour + "40", "opacity": 1, "line": {"color": colour, "width": 1}}

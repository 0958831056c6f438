"""The view model of one market's page, in templates/market.html: how its markups change, and its charts."""

from collections.abc import Sequence
from dataclasses import dataclass
from heapq import nlargest
from typing import NamedTuple

from coat_service.pages.charts import AMBER, BLUE, INK, MUTED, Json, figure, label, titled, wrapped
from coat_service.pages.tree import Branch, policy_tree
from coat_service.wording.evidence import rule_conditions, verdict_in_words
from coat_store.policy.descriptions import identification_in_words, money_in_words
from coat_store.policy.evidence import DemandCurve, TableSize
from coat_store.policy.policy import Policy

_LARGEST_MOVES = 5  # As many rules as fit on a laptop's first screen.
_NEARLY_ALL = 0.9
_LARGEST_BUBBLE, _LARGEST_DOT = 48, 20  # pixels across
_NUMBERED_BUBBLES = 12  # The largest. More numbers would hide each other.


@dataclass(frozen=True)
class Changes:
    """How a table moves the markups of the logged bookings."""

    old: float
    """Their mean markup."""
    new: float
    pay_more: float
    """The share that were offered less than their new markup, as `price_increases` counts it."""
    pay_less: float
    largest: tuple[int, ...]
    """The numbers of the rules that move most money: bookings times the change from `old_markup`."""
    from_live: bool
    """Whether that is the live table's markup, and not the logged one."""


@dataclass(frozen=True)
class BubbleChart:
    """The bubble chart of rules."""

    figure: Json
    left_out: int
    """Rules whose bookings had no positive mean markup, from which to measure a relative change."""


@dataclass(frozen=True)
class CurveCharts:
    """The demand and revenue charts. Each has a frame for each rule number in `rules`, most bookings first."""

    rules: tuple[int, ...]
    demand: Json
    revenue: Json
    """Net of each rule's mean cost, if there is one."""


@dataclass(frozen=True)
class MarketView:
    """A policy with the text, tree and charts that its page shows. A part that cannot be drawn is None."""

    policy: Policy
    verdict: str
    basis: str | None
    """What the verdict rests on, in words."""
    conditions: Sequence[str]
    """Each rule's, in words."""
    changes: Changes | None
    sizes: Json | None
    """The chart of gain against the number of rules."""
    enough: TableSize | None
    tree: Branch | None
    bubbles: BubbleChart | None
    curves: CurveCharts | None


def market_view(policy: Policy) -> MarketView:
    """Build the view model of a policy's page."""
    conditions = rule_conditions(policy)
    sizes = policy.evidence.sizes if policy.evidence else ()
    return MarketView(
        policy,
        verdict_in_words(policy),
        identification_in_words(policy.evidence) if policy.evidence else None,
        conditions,
        _changes(policy),
        size_chart(sizes) if len(sizes) > 1 else None,
        _enough_rules(sizes),
        policy_tree(policy),
        bubble_chart(policy, conditions),
        curve_charts(policy),
    )


def _changes(policy: Policy) -> Changes | None:
    """How the table moves the logged bookings' markups, or None if it records no such bookings."""
    moves = [
        (number, own, own.logged_markup, float(rule.markup))
        for number, rule in enumerate(policy.rules, 1)
        if (own := rule.evidence) and own.bookings and own.logged_markup is not None
    ]
    if not moves:
        return None
    total = sum(own.bookings for _, own, _, _ in moves)
    moved = {number: own.bookings * abs(new - (own.old_markup or 0)) for number, own, _, new in moves}
    return Changes(
        old=sum(own.bookings * old for _, own, old, _ in moves) / total,
        new=sum(own.bookings * new for _, own, _, new in moves) / total,
        pay_more=sum(own.pay_more or 0 for _, own, _, _ in moves) / total,
        pay_less=sum(own.pay_less or 0 for _, own, _, _ in moves) / total,
        largest=tuple(nlargest(_LARGEST_MOVES, moved, key=moved.__getitem__)),
        from_live=any(own.live_markup is not None for _, own, _, _ in moves),
    )


def _enough_rules(sizes: Sequence[TableSize]) -> TableSize | None:
    """The smallest table with nearly all the gain that the model sees, if that is smaller than the largest."""
    if not sizes or sizes[-1].modelled <= 0:
        return None
    return next((size for size in sizes[:-1] if size.modelled >= _NEARLY_ALL * sizes[-1].modelled), None)


class _RuleBubble(NamedTuple):
    """One rule's logged bookings and conversion, with its mean old markup and its new one."""

    rule: int
    bookings: int
    conversion: float
    old: float
    new: float

    @property
    def direction(self) -> int:
        move = round(self.new - self.old, 6)
        return (move > 0) - (move < 0)


def bubble_chart(policy: Policy, conditions: Sequence[str]) -> BubbleChart | None:
    """Plot each rule's relative change in markup against its logged conversion. None if no rule can be plotted."""
    rule_bubbles = [
        _RuleBubble(number, logged.bookings, logged.logged_conversion, logged.old_markup, float(rule.markup))
        for number, rule in enumerate(policy.rules, 1)
        if (logged := rule.evidence)
        and logged.bookings
        and logged.logged_conversion is not None
        and logged.old_markup is not None
    ]
    drawn = [bubble for bubble in rule_bubbles if bubble.old > 0]
    if not drawn:
        return None
    largest = max(each.bookings for each in drawn)
    numbered = nlargest(_NUMBERED_BUBBLES, drawn, key=lambda each: each.bookings)

    def hover(bubble: _RuleBubble) -> str:
        old, new = (money_in_words(amount, policy.currency) for amount in (bubble.old, bubble.new))
        heading = wrapped(f"Rule {bubble.rule}: {conditions[bubble.rule - 1]}")
        return f"{heading}<br>{bubble.bookings:,} bookings, {label(old)} to {label(new)}"

    def trace(name: str, colour: str, own: Sequence[_RuleBubble]) -> Json:
        return {
            "name": name,
            "mode": "markers+text",
            "x": [round(each.conversion, 4) for each in own],
            "y": [round(each.new / each.old - 1, 4) for each in own],
            "text": [str(each.rule) if each in numbered else "" for each in own],
            "textfont": {"color": INK, "size": 11},
            "hovertext": [hover(each) for each in own],
            "hoverinfo": "text",
            "marker": _marker_sizes([each.bookings for each in own], largest, _LARGEST_BUBBLE)
            | _translucent_marker(colour),
        }

    kinds = (("Markup rises", BLUE, 1), ("Markup falls", AMBER, -1), ("Unchanged", MUTED, 0))
    traces = [
        trace(name, colour, [each for each in drawn if each.direction == direction])
        for name, colour, direction in kinds
    ]
    x_axis = titled("Logged conversion") | {"tickformat": ".1~%", "rangemode": "tozero", "zeroline": False}
    y_axis = titled("Change in markup") | {"tickformat": "+.1~%", "rangemode": "tozero"}
    chart = figure(traces, x_axis, y_axis, showlegend=True)
    return BubbleChart(chart, len(rule_bubbles) - len(drawn))


def curve_charts(policy: Policy) -> CurveCharts | None:
    """Plot each rule's modelled and logged conversion and revenue against markup. None without such evidence."""
    if not (policy.evidence and policy.evidence.estimation):
        return None
    grid = [float(markup) for markup in policy.evidence.estimation.grid]
    known = sorted(
        (-rule.evidence.bookings, number, float(rule.markup), rule.evidence.curve, rule.evidence.mean_cost or 0.0)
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
        frames = [{"data": _frame(grid, markup, curve, cost, in_money)} for _, _, markup, curve, cost in known]
        return figure(traces, x_axis, y_axis | {"rangemode": "tozero"}) | {"frames": frames}

    measure = policy.evidence.measure.capitalize()
    amounts = f",.{max(2, policy.minor_digits)}f"
    return CurveCharts(
        tuple(number for _, number, *_ in known),
        chart(titled("Conversion") | {"tickformat": ".1~%"}, in_money=False),
        chart(titled(f"{measure} a booking ({policy.currency})") | {"hoverformat": amounts}, in_money=True),
    )


def size_chart(sizes: Sequence[TableSize]) -> Json:
    """Plot the gain over a flat markup against the number of rules: held out, with its interval, and as modelled."""
    known = [(size.rules, size.held_out) for size in sizes if size.held_out]
    rules, at = [size.rules for size in sizes], [count for count, _ in known]
    bars = {
        "array": [round(gain.high - gain.estimate, 4) for _, gain in known],
        "arrayminus": [round(gain.estimate - gain.low, 4) for _, gain in known],
        "color": BLUE + "70",
        "thickness": 1.5,
    }
    held_out = {"x": at, "y": [round(gain.estimate, 4) for _, gain in known], "error_y": bars, "line": {"color": BLUE}}
    modelled = {"x": rules, "y": [round(size.modelled, 4) for size in sizes], "line": {"color": MUTED, "dash": "dot"}}
    traces = [held_out | {"name": "Held out", "mode": "lines+markers"}, modelled | {"name": "Model", "mode": "lines"}]
    x_axis = titled("Most rules") | {"type": "log", "tickvals": rules, "showgrid": False}
    y_axis = titled("Gain over a flat markup") | {"tickformat": "+.1~%", "rangemode": "tozero"}
    return figure(traces, x_axis, y_axis, height=260, showlegend=True, hovermode="x unified")


def _frame(grid: Sequence[float], markup: float, curve: DemandCurve, cost: float, in_money: bool) -> list[Json]:
    """One rule's data for the three traces: the model's curve, the logged points and the new markup."""

    def heights(markups: Sequence[float], rates: Sequence[float]) -> list[float]:
        return [float(f"{rate * (at - cost if in_money else 1):.4g}") for at, rate in zip(markups, rates, strict=True)]

    expected, sold = curve.conversion, curve.sales
    if in_money and curve.quantity and curve.units:
        expected, sold = tuple(rate * each for rate, each in zip(expected, curve.quantity, strict=True)), curve.units
    model = heights(grid, expected)
    logged = heights(curve.markups, [count / offers for count, offers in zip(sold, curve.offers, strict=True)])
    dots = _marker_sizes(curve.offers, max(curve.offers), _LARGEST_DOT) | {"color": MUTED, "opacity": 0.55}
    chosen = [height for at, height in zip(grid, model, strict=True) if at == markup]
    return [{"y": model}, {"x": curve.markups, "y": logged, "marker": dots}, {"x": [markup], "y": chosen}]


def _marker_sizes(counts: Sequence[int], largest: int, pixels: int) -> Json:
    """Marker settings that make area proportional to count, scaled by `pixels` at the `largest` count."""
    return {"size": counts, "sizemode": "area", "sizeref": round(2 * largest / pixels**2, 6), "sizemin": 2}


def _translucent_marker(colour: str) -> Json:
    return {"color": colour + "40", "opacity": 1, "line": {"color": colour, "width": 1}}

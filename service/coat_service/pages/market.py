"""The view model of one market's page, in templates/market.html."""

from collections.abc import Sequence
from dataclasses import dataclass
from heapq import nlargest

from coat_service.pages.charts import Json
from coat_service.pages.market_charts import BubbleChart, CurveCharts, bubble_chart, curve_charts, size_chart
from coat_service.pages.tree import Branch, policy_tree
from coat_service.wording.evidence import rule_conditions, verdict_in_words
from coat_store.policy.descriptions import identification_in_words
from coat_store.policy.evidence import TableSize
from coat_store.policy.policy import Policy

_LARGEST_MOVES = 5  # As many rules as fit on a laptop's first screen.
_NEARLY_ALL = 0.9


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

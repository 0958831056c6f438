"""The rollup's part in experiments: totals by arm, by unit and by shopper.

Comparisons go by *bounded* revenue: at the quoted markup, for at most `LARGEST_PARTY` items, and net of a bounded cost.
So no one offer can decide a verdict or prevent one, as with the capped metrics of Kohavi, Tang and Xu (2020).
It is that of the offer's whole page, so a sale that is only taken from another product is no gain.
"""

from typing import Any

from sqlalchemy import (
    ColumnElement,
    CompoundSelect,
    FromClause,
    Table,
    case,
    exists,
    func,
    literal,
    or_,
    select,
    union_all,
)

from coat_store.experiments.design import LIVE_ARM
from coat_store.experiments.results.moment_upkeep import add_moments, arrivals, recount_imprecise, unit_states
from coat_store.experiments.results.page_credits import page_credits
from coat_store.experiments.schema import NO_ARM, arm_totals, period_arms, shopper_arms, unit_totals
from coat_store.quote_log.offers import Query
from coat_store.quote_log.totals import (
    COST_COUNTS,
    LogChanges,
    bounded_quantity,
    earned,
    margin_measures,
    pricing_market,
    quote_day,
)
from coat_store.sql.portable import look_up, upsert
from coat_store.sql.script import Script

_OFFER_SUMS = (
    *("offers", "answered", "sales", "repeats", *COST_COUNTS),
    *("revenue", "markups", "margin", "bounded", "bounded_revenue", "paged", "paged_bounded", "joined"),
)
_MOST_COST = 10
"""As a multiple of the markup, the most that an item's cost counts for in a comparison."""
SAMPLING = 8
"""One shopper in this many is followed, chosen by the hash. Fewer cost the rollup less, and give a rougher share."""
_SHOPPER_KEY = shopper_arms.primary_key.columns.keys()


def add_experiment_totals(script: Script, changes: LogChanges) -> None:
    """Add one step's changes to the experiments' totals. A quote of a period that is not stored here is left out."""
    offers, quotes = changes.offers, changes.quotes
    with script.only_if(exists().where(_lacks_unit(quotes))):
        upsert(script, arm_totals, _quotes_without_unit(script, quotes))
    with script.only_if(exists().where(offers.c.arm.is_not(None) | offers.c.page.is_not(None))):
        rows = _measured(offers)
        changed = script.table("unit_changes", _unit_changes(script, rows, page_credits(script, rows).subquery()))
        units = script.table("changed_units", _with_own_revenue(changed))
        states = unit_states(script, units)
        add_moments(script, states)
        upsert(script, arm_totals, _arm_changes(changed, states))
        upsert(script, unit_totals, select(units))
        _add_shoppers(script, changes)
    recount_imprecise(script)


def _lacks_unit(quotes: FromClause) -> ColumnElement[bool]:
    return quotes.c.period.is_not(None) & quotes.c.arm.is_(None)


def _known(script: Script, rows: FromClause, arm: ColumnElement[str]) -> Query:
    """The rows whose period and arm are stored, with their `experiment`.

    The market must match too, in case the id of a period that a restore lost has been drawn again for another.
    """
    match = (period_arms.c.period == rows.c.period) & (period_arms.c.arm == arm)
    joined, found = look_up(script, rows, period_arms, match)
    same_market = found.c.product == rows.c.product, found.c.market == rows.c.market
    return select(rows, found.c.experiment).select_from(joined).where(*same_market)


def _quotes_without_unit(script: Script, quotes: FromClause) -> Query:
    rows = select(quotes.c.period, quotes.c.product, pricing_market(quotes)).where(_lacks_unit(quotes)).subquery()
    counted = select(rows, func.count().label("quotes")).group_by(*rows.c).subquery()
    known = _known(script, counted, literal(LIVE_ARM)).subquery().c
    zeros = (literal(0).label(name) for name in ("units", *_OFFER_SUMS))
    return select(known.period, literal(NO_ARM).label("arm"), known.quotes, *zeros)


def _measured(offers: FromClause) -> FromClause:
    """What each changed offer adds to its own product's sums."""
    offer = offers.c
    items, most_cost = offer.sign * bounded_quantity(offers), literal(_MOST_COST) * offer.offered
    is_absurd = (offer.cost > most_cost) & (offer.offered > 0) & (offer.unchecked == 0)
    cost = case((is_absurd, most_cost), else_=func.coalesce(offer.cost, 0))
    # More items than a party buys are a sign of several buyers, as a second report of the sale is.
    repeats = case(
        (offer.quantity == 0, 0),
        (offer.sale_reports > 1, offer.sale_reports - 1),
        (offer.quantity > bounded_quantity(offers), 1),
        else_=0,
    )
    measures = {
        "offers": offer.sign,
        "answered": offer.sign * offer.answered,
        "sales": case((offer.quantity > 0, offer.sign), else_=0),
        "revenue": offer.sign * offer.quantity * earned(offers),
        "markups": offer.sign * offer.offered,
        "repeats": offer.sign * repeats,
        "bounded_revenue": items * offer.offered,
        "net_revenue": items * (offer.offered - cost),
        **margin_measures(offers),
    }
    for name, own in ("paged", "offers"), ("paged_bounded", "net_revenue"):
        measures[name] = case((offer.page.is_(None), 0), else_=measures[own])
    place = (
        *offer["page", "unit", "period", "arm", "product"],
        pricing_market(offers),
        quote_day(offers).label("last_day"),
    )
    return select(*place, *(each.label(name) for name, each in measures.items())).subquery()


def _unit_changes(script: Script, offers: FromClause, credits: FromClause) -> Query:
    """The change in each unit's sums in each period and arm, where there is any."""
    names, zero = ("unit", "period", "arm", "product", "market"), literal(0)
    own = {name: offers.c[name] for name in _OFFER_SUMS if name in offers.c} | {"bounded": offers.c.net_revenue}
    credited = {"bounded": credits.c.credit, "joined": credits.c.joined}
    parts = (
        select(*rows.c[*names, "last_day"], *(sums.get(name, zero).label(name) for name in _OFFER_SUMS)).where(
            rows.c.arm.is_not(None)
        )
        for rows, sums in ((offers, own), (credits, credited))
    )
    row = union_all(*parts).subquery().c
    sums = [func.sum(row[name]).label(name) for name in _OFFER_SUMS]
    grouped = select(*row[*names], func.max(row.last_day).label("last_day"), *sums).group_by(*row[*names])
    summed = grouped.having(or_(*(each != 0 for each in sums))).subquery()
    return _known(script, summed, summed.c.arm)


def _with_own_revenue(changed: Table) -> CompoundSelect[*tuple[Any, ...]]:
    """The changes as rows of `unit_totals`: those of the whole pages, and then the product's own."""
    unit, place = changed.c, changed.c["unit", "period", "arm", "last_day"]
    own = select(*place, -unit.experiment, unit.paged, unit.paged_bounded)
    return union_all(
        select(*place, unit.experiment, unit.offers, unit.bounded.label("net_revenue")),
        own.where((unit.paged != 0) | (unit.paged_bounded != 0)),
    )


def _arm_changes(changed: Table, states: Table) -> Query:
    """The change in each arm's totals. A unit counts in a period's arm while it has an offer there."""
    state, zero = states.c, literal(0)
    arrived = arrivals(states)
    row = (
        union_all(
            select(*changed.c["period", "arm"], zero.label("units"), *changed.c[*_OFFER_SUMS]),
            select(*state["period", "arm"], arrived, *(zero for _ in _OFFER_SUMS)).where(
                arrived != 0, state.experiment > 0
            ),
        )
        .subquery()
        .c
    )
    sums = (func.sum(row[name]).label(name) for name in ("units", *_OFFER_SUMS))
    return select(row.period, row.arm, zero.label("quotes"), *sums).group_by(row.period, row.arm)


def _add_shoppers(script: Script, changes: LogChanges) -> None:
    """Add one step's changes to each arm's `shoppers`, and to those of them who are `comparing`.

    A shopper who is quoted in several arms may choose the cheapest. That moves a sale from one arm to another, and
    neither then earns what it would alone.
    """
    offer = changes.offers.c
    sampled = (
        select(*offer[*_SHOPPER_KEY, "sign"], quote_day(changes.offers))
        .where(offer.shopper % SAMPLING == 0)
        .subquery()
        .c
    )
    offers = func.sum(sampled.sign).label("offers")
    rows = select(*sampled[*_SHOPPER_KEY], offers, func.max(sampled.day).label("last_day")).group_by(
        *sampled[*_SHOPPER_KEY]
    )
    changed = script.table("shopper_changes", rows.having(offers != 0))
    upsert(script, arm_totals, _shopper_count_changes(_shopper_states(script, changed)))
    upsert(script, shopper_arms, select(changed))


def _shopper_states(script: Script, changed: Table) -> FromClause:
    """Whether each touched shopper has offers in each arm of a period, `before` the step and `after` it, as 0 or 1."""
    touched = select(changed.c.shopper, changed.c.period).distinct().subquery()
    match = (shopper_arms.c.shopper == touched.c.shopper) & (shopper_arms.c.period == touched.c.period)
    joined, stored = look_up(script, touched, shopper_arms, match)
    earlier = select(*stored.c[*_SHOPPER_KEY, "offers"], literal(1).label("stored")).select_from(joined)
    parts = earlier.where(stored.c.shopper.is_not(None)), select(*changed.c[*_SHOPPER_KEY, "offers"], literal(0))
    row = union_all(*parts).subquery().c
    sums = {"before": func.sum(row.offers * row.stored), "after": func.sum(row.offers)}
    present = (case((offers > 0, 1), else_=0).label(time) for time, offers in sums.items())
    return select(*row[*_SHOPPER_KEY], *present).group_by(*row[*_SHOPPER_KEY]).subquery()


def _shopper_count_changes(states: FromClause) -> Query:
    state = states.c
    before, after = (
        case((func.sum(state[time]).over(partition_by=(state.shopper, state.period)) > 1, state[time]), else_=0)
        for time in ("before", "after")
    )
    changes = (state.after - state.before).label("shoppers"), (after - before).label("comparing")
    row = select(state.period, state.arm, *changes).subquery().c
    others = (literal(0).label(each.name) for each in arm_totals.c if each.name not in row)
    sums = (func.sum(row[name]).label(name) for name in ("shoppers", "comparing"))
    return select(row.period, row.arm, *sums, *others).group_by(row.period, row.arm)

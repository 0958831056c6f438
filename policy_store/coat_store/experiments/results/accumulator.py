"""The rollup's part in experiments: totals by arm and by unit, and the moments of each comparison.

A second moment is no sum over offers, but it is one over units. So a step adds, for the units that it touched,

    sum of z_u z_u' after the step - sum of z_u z_u' before it

and reading the results costs nothing for each unit. Subtracting a huge square leaves only rounding error, so an
experiment from which too much has been subtracted is summed afresh.

Comparisons go by *bounded* revenue: at the quoted markup, for at most `LARGEST_PARTY` items, and net of a bounded cost.
So no one offer can decide a verdict or prevent one, as with the capped metrics of Kohavi, Tang and Xu (2020).
"""

from typing import Any

from sqlalchemy import (
    ColumnElement,
    Double,
    FromClause,
    Table,
    case,
    cast,
    delete,
    exists,
    func,
    literal,
    or_,
    select,
    union_all,
)

from coat_store.experiments.design import LIVE_ARM
from coat_store.experiments.results.schema import (
    NO_ARM,
    PRODUCTS,
    arm_totals,
    comparison_moments,
    period_arms,
    unit_totals,
)
from coat_store.experiments.results.shoppers import add_shoppers
from coat_store.policy.money import MAX_DECIMALS
from coat_store.quote_log.offers import Query
from coat_store.quote_log.rollup.totals import (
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

_UNIT_KEY = unit_totals.primary_key.columns.keys()
_OFFER_SUMS = "offers", "answered", "sales", "revenue", "markups", "margin", "repeats", "bounded", "bounded_revenue"
_OFFER_SUMS += COST_COUNTS
_TIMES = "before", "after"
_MOST_COST = 10
"""As a multiple of the markup, the most that an item's cost counts for in a comparison."""
_MOST_SUBTRACTED = 1e9
"""As a multiple of the sums of squares. Doubles keep 16 digits, so beyond this fewer than 7 may be right."""


def add_experiment_totals(script: Script, changes: LogChanges) -> None:
    """Add one step's changes to the experiments' totals. A quote of a period that is not stored here is left out."""
    offers, quotes = changes.offers, changes.quotes
    with script.only_if(exists().where(_lacks_unit(quotes))):
        upsert(script, arm_totals, _quotes_without_unit(script, quotes))
    with script.only_if(exists().where(offers.c.arm.is_not(None))):
        changed = script.table("unit_changes", _unit_changes(script, changes))
        states = script.table("unit_states", _unit_states(script, changed))
        upsert(script, comparison_moments, _moment_changes(_unit_vectors(script, states)))
        upsert(script, arm_totals, _arm_changes(changed, states))
        upsert(script, unit_totals, select(*changed.c[*unit_totals.c.keys()]))
        add_shoppers(script, changes)
        _recount_imprecise(script)


def _recount_imprecise(script: Script) -> None:
    """Sum an experiment's moments afresh from its units, if rounding error may have swamped them."""
    moment = comparison_moments.c
    imprecise = moment.subtracted > _MOST_SUBTRACTED * (moment.product_00 + moment.product_22)
    with script.only_if(exists().where(imprecise)):
        experiments = select(script.table("imprecise", select(moment.experiment).where(imprecise).distinct()))
        script.execute(delete(comparison_moments).where(moment.experiment.in_(experiments)))
        units = _as_doubles(unit_totals, before=0).where(unit_totals.c.experiment.in_(experiments))
        upsert(script, comparison_moments, _moment_changes(_unit_vectors(script, _states(units.subquery()).subquery())))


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


def _unit_changes(script: Script, changes: LogChanges) -> Query:
    """The change in each unit's sums in each period and arm, where there is any."""
    offers, offer = changes.offers, changes.offers.c
    items, most_cost = offer.sign * bounded_quantity(offers), _MOST_COST * offer.offered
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
    place = *offer["unit", "period", "arm", "product"], pricing_market(offers)
    labelled = (each.label(name) for name, each in measures.items())
    row = select(*place, quote_day(offers), *labelled).where(offer.arm.is_not(None)).subquery().c
    keys = row["unit", "period", "arm", "product", "market"]
    sums = [func.sum(row[name]).label(name) for name in measures]
    grouped = select(*keys, func.max(row.day).label("last_day"), *sums).group_by(*keys)
    summed = grouped.having(or_(*(each != 0 for each in sums))).subquery()
    return _known(script, summed, summed.c.arm).add_columns(summed.c.net_revenue.label("bounded"))


def _unit_states(script: Script, changed: Table) -> Query:
    """The offers and net revenue of the touched units, in all their periods and arms, before the step and after it."""
    units = select(changed.c.unit, changed.c.experiment).distinct().subquery()
    match = (unit_totals.c.unit == units.c.unit) & (unit_totals.c.experiment == units.c.experiment)
    joined, stored = look_up(script, units, unit_totals, match)
    earlier = _as_doubles(stored, before=1).select_from(joined).where(stored.c.unit.is_not(None))
    return _states(union_all(earlier, _as_doubles(changed, before=0)).subquery())


def _as_doubles(units: FromClause, *, before: int) -> Query:
    revenue = (cast(units.c.net_revenue, Double) / float(10**MAX_DECIMALS)).label("revenue")
    offers = cast(units.c.offers, Double).label("offers")
    return select(*units.c[*_UNIT_KEY], literal(before).label("before"), offers, revenue)


def _states(parts: FromClause) -> Query:
    row = parts.c
    sums: list[ColumnElement[float]] = []
    for name in "offers", "revenue":
        sums += func.sum(row[name] * row.before).label(f"{name}_before"), func.sum(row[name]).label(f"{name}_after")
    return select(*row[*_UNIT_KEY], *sums).group_by(*row[*_UNIT_KEY])


def _arm_changes(changed: Table, states: Table) -> Query:
    """The change in each arm's totals. A unit counts in a period's arm while it has an offer there."""
    state, zero = states.c, literal(0)
    arrived = _is_present(state.offers_after) - _is_present(state.offers_before)
    row = (
        union_all(
            select(*changed.c["period", "arm"], zero.label("units"), *changed.c[*_OFFER_SUMS]),
            select(*state["period", "arm"], arrived, *(zero for _ in _OFFER_SUMS)).where(arrived != 0),
        )
        .subquery()
        .c
    )
    sums = (func.sum(row[name]).label(name) for name in ("units", *_OFFER_SUMS))
    return select(row.period, row.arm, zero.label("quotes"), *sums).group_by(row.period, row.arm)


def _unit_vectors(script: Script, states: FromClause) -> FromClause:
    """Each touched unit's z_u in each comparison that it is part of, and its offers on each side, at both times.

    An arm's offers are in that arm's comparisons, and the live arm's are in those of every arm of their period.
    """
    state = states.c
    match = (period_arms.c.period == state.period) & ((period_arms.c.arm == state.arm) | (state.arm == LIVE_ARM))
    joined, found = look_up(script, states, period_arms, match)
    compared = found.c
    spans = union_all(select(literal(0).label("is_current")), select(literal(1))).subquery()
    is_current = spans.c.is_current == 1
    in_arm = cast(case((compared.arm == state.arm, 1), else_=0), Double)
    row = (
        select(
            *(column for column in state if column.name != "arm"),
            compared.arm,
            case((is_current, compared.version_period), else_=compared.first_period).label("from_period"),
            in_arm.label("in_arm"),
            (1 - in_arm).label("in_live"),
            (in_arm * compared.weight).label("arm_weight"),
            ((1 - in_arm) * (1 - compared.weight)).label("live_weight"),
        )
        .select_from(joined.join(spans, ~is_current | (compared.version_period != compared.first_period)))
        .subquery()
        .c
    )
    sums = []
    for time in _TIMES:
        offers, revenue = row[f"offers_{time}"], row[f"revenue_{time}"]
        z = (weight * measure for weight in row["arm_weight", "live_weight"] for measure in (revenue, offers))
        sums += [func.sum(entry).label(f"z{place}_{time}") for place, entry in enumerate(z)]
        sums += [func.sum(row[f"in_{side}"] * offers).label(f"{side}_{time}") for side in ("arm", "live")]
    keys = row["experiment", "from_period", "arm", "unit"]
    return select(*keys, *sums).group_by(*keys).subquery()


def _moment_changes(vectors: FromClause) -> Query:
    row = vectors.c
    changes = {
        f"{side}_units": _is_present(row[f"{side}_after"]) - _is_present(row[f"{side}_before"])
        for side in ("arm", "live")
    }
    for name, (i, j) in PRODUCTS.items():
        before, after = (row[f"z{i}_{time}"] * row[f"z{j}_{time}"] for time in _TIMES)
        changes[name] = after - before
    changes["subtracted"] = row.z0_before * row.z0_before + row.z2_before * row.z2_before
    keys = row["experiment", "from_period", "arm"]
    return select(*keys, *(func.sum(change).label(name) for name, change in changes.items())).group_by(*keys)


def _is_present(offers: ColumnElement[Any]) -> ColumnElement[int]:
    return case((offers > 0, 1), else_=0)

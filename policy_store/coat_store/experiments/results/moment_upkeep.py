"""Keeping the second moments of each comparison. They are no sums over offers, but they are over units, so a step adds

    sum of z_u z_u' after the step - sum of z_u z_u' before it

for the units that it touched, and reading the results costs nothing for each unit. Subtracting a huge square leaves
only rounding error, so an experiment from which too much has been subtracted is summed afresh.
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
    select,
    union_all,
)

from coat_store.experiments.design import LIVE_ARM
from coat_store.experiments.schema import PRODUCTS, comparison_moments, period_arms, unit_totals
from coat_store.quote_log.offers import Query
from coat_store.sql.portable import look_up, upsert
from coat_store.sql.script import Script
from coat_store.text.money import MAX_DECIMALS

_MOST_SUBTRACTED = 1e9
"""As a multiple of the sums of squares. Doubles keep 16 digits, so beyond this fewer than 7 may be right."""
_UNIT_KEY = unit_totals.primary_key.columns.keys()
_TIMES, _SIDES = ("before", "after"), ("arm", "live")
_Z = [(side, measure) for side in _SIDES for measure in ("revenue", "offers")]
"""The entries of z_u."""


def unit_states(script: Script, changed: Table) -> Table:
    """The offers and revenue of the units that some changes touch, in all their periods and arms, before and after."""
    units = select(changed.c.unit, changed.c.experiment).distinct().subquery()
    match = (unit_totals.c.unit == units.c.unit) & (unit_totals.c.experiment == units.c.experiment)
    joined, stored = look_up(script, units, unit_totals, match)
    earlier = _as_doubles(stored, before=1).select_from(joined).where(stored.c.unit.is_not(None))
    return script.table("unit_states", _states(union_all(earlier, _as_doubles(changed, before=0)).subquery()))


def add_moments(script: Script, states: Table) -> None:
    """Add the change of some `unit_states` to the moments."""
    spread = select(
        script.table("spread_units", select(states.c.unit).group_by(states.c.unit).having(func.count() > 1))
    )
    upsert(script, comparison_moments, _by_unit(script, select(states).where(states.c.unit.in_(spread)).subquery()))
    upsert(script, comparison_moments, _by_place(script, select(states).where(states.c.unit.not_in(spread)).subquery()))


def recount_imprecise(script: Script) -> None:
    """Sum an experiment's moments afresh from `unit_totals`, if rounding error may have swamped them."""
    moment = comparison_moments.c
    imprecise = moment.subtracted > _MOST_SUBTRACTED * (moment.product_00 + moment.product_22)
    with script.only_if(exists().where(imprecise)):
        experiments = select(script.table("imprecise", select(moment.experiment).where(imprecise).distinct()))
        script.execute(delete(comparison_moments).where(moment.experiment.in_(experiments)))
        units = _as_doubles(unit_totals, before=0).where(unit_totals.c.experiment.in_(experiments))
        upsert(script, comparison_moments, _by_unit(script, _states(units.subquery()).subquery()))


def arrivals(states: FromClause) -> ColumnElement[int]:
    """1 where a unit gets its first offer in a period's arm, and -1 where it loses its last."""
    return _is_present(states.c.offers_after) - _is_present(states.c.offers_before)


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


def _by_unit(script: Script, states: FromClause) -> Query:
    """The changes in the moments, from each unit's z_u in each comparison."""
    row = _in_comparisons(script, states).c
    sums = []
    for time in _TIMES:
        z = (row[f"{side}_weight"] * row[f"{measure}_{time}"] for side, measure in _Z)
        sums += [func.sum(entry).label(f"z{place}_{time}") for place, entry in enumerate(z)]
        sums += [func.sum(row[f"in_{side}"] * row[f"offers_{time}"]).label(f"{side}_{time}") for side in _SIDES]
    keys = row["experiment", "from_period", "arm", "unit"]
    vectors = select(*keys, *sums).group_by(*keys).subquery()
    unit = vectors.c
    changes = {
        f"{side}_units": _is_present(unit[f"{side}_after"]) - _is_present(unit[f"{side}_before"]) for side in _SIDES
    }
    changes |= {name: _product_change(vectors, f"z{i}", f"z{j}") for name, (i, j) in PRODUCTS.items()}
    changes["subtracted"] = unit.z0_before * unit.z0_before + unit.z2_before * unit.z2_before
    return _summed(vectors, changes)


def _by_place(script: Script, states: FromClause) -> Query:
    """`_by_unit` for units that are in one period's arm only. Those share their weights, so they are summed first."""
    state, pairs = states.c, [("revenue", "revenue"), ("offers", "revenue"), ("offers", "offers")]
    sums = {"_".join(pair): _product_change(states, *pair) for pair in pairs}
    sums |= {"arrivals": arrivals(states), "subtracted": state.revenue_before * state.revenue_before}
    keys = state["period", "arm", "experiment"]
    places = select(*keys, *(func.sum(each).label(name) for name, each in sums.items())).group_by(*keys)
    compared = _in_comparisons(script, places.subquery())
    row = compared.c
    changes = {f"{side}_units": row[f"in_{side}"] * row.arrivals for side in _SIDES} | {"subtracted": row.subtracted}
    for name, entries in PRODUCTS.items():
        (left, right), measures = zip(*(_Z[entry] for entry in entries), strict=True)
        changes[name] = row[f"{left}_weight"] * row[f"{right}_weight"] * row["_".join(sorted(measures))]
    return _summed(compared, changes)


def _in_comparisons(script: Script, rows: FromClause) -> FromClause:
    """Rows of a period's arm, once for each comparison that they are part of, with their weights on its two sides.

    An arm's offers are in that arm's comparisons, and the live arm's are in those of every arm of their period.
    """
    row = rows.c
    match = (period_arms.c.period == row.period) & ((period_arms.c.arm == row.arm) | (row.arm == LIVE_ARM))
    joined, found = look_up(script, rows, period_arms, match)
    compared = found.c
    spans = union_all(select(literal(0).label("is_current")), select(literal(1))).subquery()
    is_current = spans.c.is_current == 1
    in_arm = cast(case((compared.arm == row.arm, 1), else_=0), Double)
    return (
        select(
            *(column for column in row if column.name != "arm"),
            compared.arm,
            case((is_current, compared.version_period), else_=compared.first_period).label("from_period"),
            in_arm.label("in_arm"),
            (1 - in_arm).label("in_live"),
            (in_arm * compared.weight).label("arm_weight"),
            ((1 - in_arm) * (1 - compared.weight)).label("live_weight"),
        )
        .select_from(joined.join(spans, ~is_current | (compared.version_period != compared.first_period)))
        .subquery()
    )


def _product_change(rows: FromClause, left: str, right: str) -> ColumnElement[Any]:
    before, after = (rows.c[f"{left}_{time}"] * rows.c[f"{right}_{time}"] for time in _TIMES)
    return after - before


def _summed(rows: FromClause, changes: dict[str, ColumnElement[Any]]) -> Query:
    keys = rows.c["experiment", "from_period", "arm"]
    return select(*keys, *(func.sum(change).label(name) for name, change in changes.items())).group_by(*keys)


def _is_present(offers: ColumnElement[Any]) -> ColumnElement[int]:
    return case((offers > 0, 1), else_=0)

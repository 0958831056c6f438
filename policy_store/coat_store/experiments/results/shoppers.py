"""Counting the shoppers who are quoted in several arms, and so may choose the cheapest.

Such a choice moves a sale from one arm to another, and neither then earns what it would alone.
"""

from sqlalchemy import FromClause, Table, case, func, literal, select, union_all

from coat_store.experiments.results.schema import arm_totals, shopper_arms
from coat_store.quote_log.offers import Query
from coat_store.quote_log.totals import LogChanges, quote_day
from coat_store.sql.portable import look_up, upsert
from coat_store.sql.script import Script

SAMPLING = 8
"""One shopper in this many is followed, chosen by the hash. Fewer cost the rollup less, and give a rougher share."""
_KEY = shopper_arms.primary_key.columns.keys()


def add_shoppers(script: Script, changes: LogChanges) -> None:
    """Add one step's changes to each arm's `shoppers`, and to those of them who are `comparing`."""
    offer = changes.offers.c
    sampled = select(*offer[*_KEY, "sign"], quote_day(changes.offers)).where(offer.shopper % SAMPLING == 0).subquery().c
    offers = func.sum(sampled.sign).label("offers")
    rows = select(*sampled[*_KEY], offers, func.max(sampled.day).label("last_day")).group_by(*sampled[*_KEY])
    changed = script.table("shopper_changes", rows.having(offers != 0))
    upsert(script, arm_totals, _count_changes(_states(script, changed)))
    upsert(script, shopper_arms, select(changed))


def _states(script: Script, changed: Table) -> FromClause:
    """Whether each touched shopper has offers in each arm of a period, `before` the step and `after` it, as 0 or 1."""
    touched = select(changed.c.shopper, changed.c.period).distinct().subquery()
    match = (shopper_arms.c.shopper == touched.c.shopper) & (shopper_arms.c.period == touched.c.period)
    joined, stored = look_up(script, touched, shopper_arms, match)
    earlier = select(*stored.c[*_KEY, "offers"], literal(1).label("stored")).select_from(joined)
    parts = earlier.where(stored.c.shopper.is_not(None)), select(*changed.c[*_KEY, "offers"], literal(0))
    row = union_all(*parts).subquery().c
    sums = {"before": func.sum(row.offers * row.stored), "after": func.sum(row.offers)}
    present = (case((offers > 0, 1), else_=0).label(time) for time, offers in sums.items())
    return select(*row[*_KEY], *present).group_by(*row[*_KEY]).subquery()


def _count_changes(states: FromClause) -> Query:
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

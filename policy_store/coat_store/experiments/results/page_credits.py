"""The rollup's part in pages: an arm is credited with what the other products earn beside its offers.

A page may hold several offers of one product, as when it stands for a whole unit. They share the others' revenue
equally. A credit is a function of the page's totals, so a step adds (credits after) - (credits before).
"""

from sqlalchemy import ColumnElement, Double, FromClause, Table, case, cast, func, literal, select, union_all

from coat_store.experiments.schema import NO_ARM, page_totals
from coat_store.quote_log.offers import Query
from coat_store.sql.portable import FixedPoint, look_up, upsert
from coat_store.sql.script import Script

_KEY = page_totals.primary_key.columns.keys()
_TIMES = "before", "after"


def page_credits(script: Script, offers: FromClause) -> Query:
    """Add some changed offers to their pages' totals, and give the changes in the credits of the arms on those pages.

    Args:
        script: Takes the statements.
        offers: Rows with the columns of `page_totals`, where those of an arm are null outside one.

    Returns:
        Rows of a unit's arm with its `credit`, and the number of offers `joined` to another product's.
    """
    offer, in_arm = offers.c, offers.c.arm.is_not(None)
    place = (
        case((in_arm, offer[name]), else_=none).label(name)
        for name, none in (("period", 0), ("arm", NO_ARM), ("unit", 0))
    )
    row = select(*offer["page", "product"], *place, *offer["market", "offers", "net_revenue", "last_day"])
    rows = row.where(offer.page.is_not(None)).subquery()
    changed = script.table("page_changes", _summed(rows, {name: rows.c[name] for name in ("offers", "net_revenue")}))
    states = script.table("page_states", _states(script, changed))
    upsert(script, page_totals, select(changed))
    (credit_before, joined_before), (credit_after, joined_after) = (_credit(states, time) for time in _TIMES)
    changes = (credit_after - credit_before).label("credit"), (joined_after - joined_before).label("joined")
    credited = select(*states.c["unit", "period", "arm", "product", "market", "last_day"], *changes).subquery()
    return select(credited).where(credited.c.arm != NO_ARM, (credited.c.credit != 0) | (credited.c.joined != 0))


def _summed(rows: FromClause, sums: dict[str, ColumnElement[int]]) -> Query:
    greatest = (func.max(rows.c[name]).label(name) for name in ("market", "last_day"))
    summed = (func.sum(each).label(name) for name, each in sums.items())
    return select(*rows.c[*_KEY], *greatest, *summed).group_by(*rows.c[*_KEY])


def _states(script: Script, changed: Table) -> Query:
    """Every row of the touched pages, with its offers and revenue before the step and after it."""
    columns, pages = page_totals.c.keys(), select(changed.c.page).distinct().subquery()
    joined, stored = look_up(script, pages, page_totals, page_totals.c.page == pages.c.page)
    earlier = select(*stored.c[*columns], literal(1).label("stored")).select_from(joined)
    rows = union_all(earlier.where(stored.c.page.is_not(None)), select(*changed.c[*columns], literal(0))).subquery()
    sums: dict[str, ColumnElement[int]] = {}
    for name in "offers", "net_revenue":
        sums |= {f"{name}_before": case((rows.c.stored == 1, rows.c[name]), else_=0), f"{name}_after": rows.c[name]}
    return _summed(rows, sums)


def _credit(states: Table, time: str) -> tuple[ColumnElement[float], ColumnElement[int]]:
    """A row's part of the other products' revenue, rounded as money is stored, and its offers if they have any."""
    page, product, offers = states.c.page, states.c.product, states.c[f"offers_{time}"]
    revenue, others = (
        func.sum(each).over(partition_by=page) - func.sum(each).over(partition_by=(page, product))
        for each in (states.c[f"net_revenue_{time}"], offers)
    )
    own = func.nullif(cast(func.sum(offers).over(partition_by=(page, product)), Double), 0, type_=Double)
    credit = func.coalesce(func.round(cast(revenue, Double) * cast(offers, Double) / own), 0)
    return cast(credit, FixedPoint.impl), case((others > 0, offers), else_=0)

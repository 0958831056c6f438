"""The rollup's accumulators for alerts that days are too coarse for."""

from sqlalchemy import (
    BigInteger,
    FromClause,
    Integer,
    case,
    cast,
    delete,
    func,
    literal,
    literal_column,
    null,
    select,
    tuple_,
    union_all,
)

from coat_store.monitoring.expectations import same_version
from coat_store.monitoring.schema import active_hours, quote_blocks
from coat_store.quote_log.offers import Query
from coat_store.quote_log.totals import LogChanges, market_first, pricing_market
from coat_store.sql.portable import look_up, upsert
from coat_store.sql.script import Script
from coat_store.text.times import HOURS_IN_A_DAY

BLOCK_QUOTES = 200
LATEST_BLOCKS = 3
"""The window of latest quotes, of which the last block is still filling. More is steadier, and slower to react."""
FIRST_BLOCKS = 10
"""The blocks that are kept as a version's baseline."""
_VERSION = "product", "market", "version"


def add_quote_blocks(script: Script, changes: LogChanges) -> None:
    """Count the new quotes into each version's blocks, and drop the blocks that are neither first nor latest."""
    quote, block = changes.quotes.c, quote_blocks.c
    new = select(
        quote.product,
        pricing_market(changes.quotes),
        quote.version,
        quote.id,
        func.coalesce(quote.key_faults, "").label("key_faults"),
        case((quote.rule.is_(None) | (quote.reason == "nearest_rule"), 1), else_=0).label("unmatched"),
    ).subquery()
    starts = script.table("block_starts", _quotes_counted(script, new))
    # A window carries each version's count to its new quotes. Postgres may run a join of the two as nested loops.
    row = (
        union_all(
            select(new, literal(1).label("counted")),
            select(*starts.c[*_VERSION], null(), null(), literal(0), starts.c.counted),
        )
        .subquery()
        .c
    )
    version = market_first(row[*_VERSION])
    earlier = func.sum(row.counted).over(partition_by=version, order_by=row.id.nulls_first(), rows=(None, 0)) - 1
    number = (cast(earlier, BigInteger) // BLOCK_QUOTES).label("block")
    numbered = select(*row[*_VERSION, "id", "key_faults", "unmatched"], number).subquery().c
    groups = numbered[*quote_blocks.primary_key.columns.keys()]
    measures = func.count().label("quotes"), func.sum(numbered.unmatched).label("unmatched")
    counts = select(*groups, *measures).where(numbered.id.is_not(None)).group_by(*market_first(groups))
    upsert(script, quote_blocks, counts)
    later = quote_blocks.alias()
    last = select(func.max(later.c.block)).where(same_version(later, quote_blocks)).scalar_subquery()
    touched = tuple_(*block[*_VERSION]).in_(select(*starts.c[*_VERSION]))
    script.execute(
        delete(quote_blocks).where(touched, block.block >= FIRST_BLOCKS, block.block <= last - LATEST_BLOCKS)
    )


def _quotes_counted(script: Script, new: FromClause) -> Query:
    """For each version with new quotes, the number of its earlier ones. Every block but the last is full."""
    versions = select(*market_first(new.c[*_VERSION])).distinct().subquery()
    joined, found = look_up(script, versions, quote_blocks, same_version(quote_blocks, versions))
    end = (found.c.block * BLOCK_QUOTES + func.sum(found.c.quotes)).label("end")
    blocks = select(versions, end).select_from(joined).group_by(*versions.c, found.c.block).subquery().c
    counted = cast(func.coalesce(func.max(blocks.end), 0), BigInteger).label("counted")
    return select(*blocks[*_VERSION], counted).group_by(*blocks[*_VERSION])


def add_active_hours(script: Script, changes: LogChanges) -> None:
    """Set the bit of each hour that has its first quote."""
    quotes = changes.quotes
    seen = select(pricing_market(quotes), quotes.c.product, quotes.c.hour).distinct().subquery().c
    bit = literal_column("1", Integer).bitwise_lshift(cast(seen.hour % HOURS_IN_A_DAY, Integer)).label("bit")
    new = select(seen.product, seen.market, (seen.hour // HOURS_IN_A_DAY).label("day"), bit).subquery()
    keys = new.c["product", "market", "day"]
    known = select(active_hours.c.hours).where(*(active_hours.c[key.name] == key for key in keys)).scalar_subquery()
    unset = func.coalesce(known, 0).bitwise_and(new.c.bit) == 0
    upsert(script, active_hours, select(*keys, func.sum(new.c.bit).label("hours")).where(unset).group_by(*keys))

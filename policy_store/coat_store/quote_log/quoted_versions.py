"""The version numbers that the log's quotes carry, which after a restore may be higher than any that is stored."""

from collections import defaultdict

from sqlalchemy import Connection, func, select, union_all

from coat_store.monitoring.schema import quote_blocks
from coat_store.quote_log.rollup.backlog import STEP_ROWS
from coat_store.quote_log.rollup.totals import pricing_market, shadow_totals
from coat_store.quote_log.schema import staged_quotes


def highest_quoted_versions(connection: Connection) -> defaultdict[tuple[str, str], int]:
    """By product and market, the highest version that has priced a quote, or 0. A new one must not take its quotes."""
    staged = select(staged_quotes).order_by(staged_quotes.c.id.desc()).limit(STEP_ROWS).subquery()
    product, market, version = (
        union_all(
            select(*quote_blocks.c["product", "market", "version"]),
            select(*shadow_totals.c["product", "market", "shadow_version"]),
            *(select(staged.c.product, pricing_market(staged), each) for each in staged.c["version", "shadow_version"]),
        )
        .subquery()
        .c
    )
    rows = connection.execute(select(product, market, func.max(version)).group_by(product, market))
    return defaultdict(int, {(product, market): highest for product, market, highest in rows})

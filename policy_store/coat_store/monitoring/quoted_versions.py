"""The version numbers that the log's quotes carry, which after a restore may be higher than any that is stored."""

from sqlalchemy import Connection, func, select

from coat_store.monitoring.schema import quote_blocks
from coat_store.quote_log.schema import staged_quotes
from coat_store.quote_log.totals import pricing_market, shadow_totals

_NEWEST_STAGED = 20_000
"""The staged quotes that are read. More finds a version in a longer backlog, and makes publishing slower."""


def highest_quoted_version(connection: Connection, product: str, market: str) -> int:
    """The market's highest version that has priced a quote, or 0. A new one must not take its quotes."""
    staged = select(staged_quotes).order_by(staged_quotes.c.id.desc()).limit(_NEWEST_STAGED).subquery()
    queries = (
        select(func.max(quote_blocks.c.version)).filter_by(product=product, market=market),
        select(func.max(shadow_totals.c.shadow_version)).filter_by(product=product, market=market),
        select(func.max(staged.c.version), func.max(staged.c.shadow_version)).where(
            staged.c.product == product, pricing_market(staged) == market
        ),
    )
    return max(version or 0 for query in queries for version in connection.execute(query).one())

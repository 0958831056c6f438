"""The markets that the catch-all was asked for. An engine may send any name, and training must be able to read each."""

from collections.abc import Iterable, Sequence

from sqlalchemy import func, select

from coat_store.policy.features import MAX_NAME
from coat_store.policy.policy import CATCH_ALL_MARKET, MAX_MARKETS
from coat_store.quote_log.schema import quote_log
from coat_store.sql.database import LONG_STATEMENT_SECONDS, Database
from coat_store.text.values import is_blank, value_key

_MOST_SPELLINGS = 3 * MAX_MARKETS
"""It bounds the memory that an engine takes by sending ids for markets."""


def asked_markets(
    database: Database, products: Sequence[str], low: str, high: str, stored: Iterable[str]
) -> dict[str, str]:
    """By each spelling among the catch-all's quotes with ids from `low` up to `high`, the name of its market.

    A market goes by its `stored` name, or else by its commonest spelling. What is no name is left out, and so are the
    rarest markets if there are more than a log may hold.
    """
    quote = quote_log.c
    commonest_first = (
        select(quote.market)
        .where(quote.id >= low, quote.id < high, quote.product.in_(products), quote.reason == "default_market")
        .group_by(quote.market)
        .order_by(func.count().desc(), quote.market)
        .limit(_MOST_SPELLINGS)
    )
    with database.transaction(timeout=LONG_STATEMENT_SECONDS) as session:
        spellings = session.scalars(commonest_first).all()
    names, asked = {value_key(name): name for name in stored}, {}
    for spelling in spellings:
        key = value_key(spelling)
        if key in names or (_is_name(spelling) and len(names) < MAX_MARKETS):
            asked[spelling] = names.setdefault(key, spelling)
    return asked


def _is_name(text: str) -> bool:
    """A spreadsheet's errors, which training refuses, begin with #. A name that was stored escaped may be too long."""
    key = value_key(text)
    return len(text) <= MAX_NAME and not (is_blank(text) or key == CATCH_ALL_MARKET or key.startswith("#"))

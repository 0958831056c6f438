"""Whether the amounts that outcomes report were the prices asked, and so may be exported as the markups."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import Connection, func, select

from coat_store.quote_log.amounts import AmountSums, amount_measures, market_amounts, offer_counts
from coat_store.quote_log.export.offer_pages import LoggedOffer
from coat_store.quote_log.ids import day_of
from coat_store.quote_log.schema import outcome_log, quote_log
from coat_store.quote_log.totals import pricing_market
from coat_store.sql.database import LONG_STATEMENT_SECONDS, Database
from coat_store.sql.portable import fixed_point

_FEW_UNCHECKED = 10
"""Release 0.2.0 took every amount for the price. Up to this many of its sales are exported so in any case."""


class AskedPrices:
    """Decides for each market, from all its offers on the days of a range of ids.

    Args:
        database: The database.
        products: The spellings of the product.
        low: The lowest id.
        high: The lowest id past the range.
        unanswered_refuse: Whether an offer with no outcome is exported as a refusal.
    """

    def __init__(
        self, database: Database, products: Sequence[str], low: str, high: str, *, unanswered_refuse: bool
    ) -> None:
        days = day_of(low), day_of(f"{max(int(high, 16) - 1, 0):032x}")
        with database.transaction(timeout=LONG_STATEMENT_SECONDS) as session:
            connection = session.connection()
            unchecked, checked = _unchecked_amounts(connection, products, low, high), market_amounts(connection, *days)
            counts = offer_counts(connection, *days) if checked or unchecked else {}
        self._keeps_unchecked = sum(each.sales for each in unchecked.values()) <= _FEW_UNCHECKED
        self._markets = set()
        for name, count in counts.items():
            sums = AmountSums.of(each[name] for each in (unchecked, checked) if name in each)
            refused = (count.offers if unanswered_refuse else count.answered) - count.bought
            if name[0] in products and sums.were_asked(count.bought, refused):
                self._markets.add(name[1])

    def offered(self, offer: LoggedOffer) -> LoggedOffer:
        """The offer itself, or a copy without its amount if that was not asked."""
        if offer.amount is None or offer.priced_by in self._markets or (offer.unchecked and self._keeps_unchecked):
            return offer
        return offer._replace(amount=None)


def _unchecked_amounts(
    connection: Connection, products: Sequence[str], low: str, high: str
) -> dict[tuple[str, str], AmountSums]:
    """By product and market, the sums of the amounts that release 0.2.0 stored, which no total holds."""
    quote, outcome = quote_log.c, outcome_log.c
    quoted, bought = fixed_point(quote.markup), func.coalesce(outcome.accepted, 0) == 1
    measures = amount_measures(outcome.markup, quoted, bought)
    names = quote.product, pricing_market(quote_log)
    query = (
        select(*names, *(func.coalesce(func.sum(each), 0) for each in measures.values()))
        .join(outcome_log, outcome.quote_id == quote.id)
        .where(outcome.sale_reports.is_(None), outcome.markup != quoted, quote.product.in_(products))
        .where(*(ids.between(low, high) for ids in (quote.id, outcome.quote_id)))
        .group_by(quote.product, quote.market, quote.reason)
    )
    parts = defaultdict(list)
    for product, market, *sums in connection.execute(query):
        parts[product, market].append(sums)
    return {name: AmountSums.of(sums) for name, sums in parts.items()}

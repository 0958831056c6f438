"""Loading outcomes in bulk. Unlike a booking engine's report, a load waits for the database and looks up its ids."""

from collections.abc import Collection, Sequence
from decimal import Decimal
from functools import cache
from operator import attrgetter
from typing import Annotated, NamedTuple

from pydantic import Field
from sqlalchemy import Text, cast, select
from sqlalchemy.orm import Session

from coat_store.document import Document
from coat_store.errors import ConflictError, NotFoundError
from coat_store.policy.features import Name
from coat_store.quote_log.batches import pack
from coat_store.quote_log.ids import QUOTE_ID_PATTERN
from coat_store.quote_log.merging import several_items, stored_outcomes
from coat_store.quote_log.offers import can_be_right
from coat_store.quote_log.outcomes import Outcome
from coat_store.quote_log.refunds.ledger import settle_accounts
from coat_store.quote_log.refunds.rows import FileRefunds, RefundCounts
from coat_store.quote_log.schema import log_state, quote_log, staged_quotes
from coat_store.quote_log.staging import write_batch
from coat_store.quote_log.totals import pricing_market
from coat_store.sql.database import Database
from coat_store.sql.portable import among
from coat_store.text.values import value_key
from coat_store.versions.records import VersionChoice
from coat_store.versions.schema import MarketRow

MAX_LOAD_ROWS = 5000
"""The size of one call. More loads faster, but takes longer from the quoting of the worker that answers it."""


class QuoteIds(Document):
    """Some quotes to look up."""

    quote_ids: list[Annotated[str, Field(pattern=QUOTE_ID_PATTERN)]] = Field(max_length=MAX_LOAD_ROWS)


class QuoteVersions(Document):
    """The version that priced each quote and its markup, by its id. An id that the log lacks is left out."""

    versions: dict[str, VersionChoice]
    markups: dict[str, Decimal]


class OutcomeLoad(Document):
    """Outcomes to store."""

    outcomes: list[Outcome] = Field(max_length=MAX_LOAD_ROWS)
    product: Name | None = Field(default=None, description="Leave out the outcomes of other products' quotes.")


class LoadCounts(Document):
    """What became of the outcomes. Each is counted once."""

    matched: int = Field(description="Stored, and the log has the quote.")
    unknown: int = Field(description="Stored, but the log lacks the quote. The outcome counts if that arrives later.")
    pruned: int = Field(description="Left out, because the log is pruned past the time in the id.")
    other_product: int = Field(description="Left out, because the quote is of another product.")


class SalesLoad(OutcomeLoad):
    """Part of a sales file: all that it says of some quotes."""

    refunds: FileRefunds | None = None


class SalesLoaded(Document):
    """What became of part of a sales file. The lists hold quote ids, and mean what the counts of a load do."""

    unknown: list[str]
    pruned: list[str]
    other_product: list[str]
    impossible_amounts: int = Field(description="Quotes whose amount cannot be right, and counts as the quoted markup.")
    differing_amounts: int = Field(description="The other quotes whose amount is not the quoted markup.")
    lowered_quantities: int = Field(description="Quotes of which more were sold before, and no row is a correction.")
    outranked: int = Field(description="Quotes whose dated row changed nothing, since a later report says otherwise.")
    refunds: RefundCounts


class _Quote(NamedTuple):
    version: VersionChoice
    markup: Decimal


class _Fates(NamedTuple):
    """Some quote ids, by what becomes of their outcomes."""

    matched: dict[str, _Quote]
    unknown: set[str]
    pruned: set[str]
    other_product: set[str]


def quote_versions(database: Database, request: QuoteIds) -> QuoteVersions:
    """Look up the version that priced each quote, and its markup."""
    with database.transaction() as session:
        quotes = _quotes(session, request.quote_ids)
    return QuoteVersions(
        versions={key: quote.version for key, quote in quotes.items()},
        markups={key: quote.markup for key, quote in quotes.items()},
    )


def load_outcomes(database: Database, load: OutcomeLoad) -> LoadCounts:
    """Store the outcomes, also those whose quotes the log lacks, which the rollup lists as unmatched."""
    ids = [outcome.quote_id for outcome in load.outcomes]
    with database.transaction() as session:
        fates = _fates(session, set(ids), load.product)
    _write(database, load.outcomes, fates)
    return LoadCounts(**{name: sum(key in keys for key in ids) for name, keys in fates._asdict().items()})


def load_sales(database: Database, load: SalesLoad) -> SalesLoaded:
    """Store the outcomes as `load_outcomes` does, and then the refunds. Repeating it completes an interrupted call."""
    reported = {outcome.quote_id for outcome in load.outcomes}
    refunded = load.refunds.quotes if load.refunds else []
    with database.transaction() as session:
        fates = _fates(session, reported.union(each.quote_id for each in refunded), load.product)
        kept = {*fates.matched, *fates.unknown}
        before = several_items(session.connection(), reported & kept)
    # A pruned quote has no sale to take a refund from, and is only counted as having one.
    late = [Outcome(quote_id=each.quote_id, refunded=True) for each in refunded if each.quote_id in fates.pruned]
    _write(database, [*load.outcomes, *late], fates)
    refunds = load.refunds and load.refunds.model_copy(update={"quotes": [q for q in refunded if q.quote_id in kept]})
    quoted = {key: quote.markup for key, quote in fates.matched.items()}
    refund_counts = settle_accounts(database, refunds, reported & kept, quoted)

    amounts = {each.quote_id: each.markup for each in load.outcomes if each.markup is not None}
    bought = before | {each.quote_id: each.quantity for each in load.outcomes if each.quantity}
    differing = [key for key, amount in amounts.items() if quoted.get(key, amount) != amount]
    impossible = sum(not can_be_right(amounts[key], quoted[key], bought.get(key, 1)) for key in differing)
    meant = {each.quote_id for each in load.outcomes if each.correction or each.reported_at}
    return SalesLoaded(
        unknown=sorted(fates.unknown),
        pruned=sorted(fates.pruned),
        other_product=sorted(fates.other_product),
        impossible_amounts=impossible,
        differing_amounts=len(differing) - impossible,
        lowered_quantities=sum(bought[key] < quantity for key, quantity in before.items() if key not in meant),
        outranked=_outranked(database, [each for each in load.outcomes if each.quote_id in kept]),
        refunds=refund_counts,
    )


def _outranked(database: Database, outcomes: Sequence[Outcome]) -> int:
    """The quotes whose latest dated outcome, now stored, has lost to another report."""
    dated = sorted((each for each in outcomes if each.reported_at), key=attrgetter("reported_at"))
    latest = {each.quote_id: each for each in dated}
    with database.transaction() as session:
        stored = stored_outcomes(session.connection(), latest)
    lost = 0
    for key, outcome in latest.items():
        said = {"quantity": outcome.quantity or None, "markup": outcome.markup}
        said |= {
            "refunded_quantity": outcome.refunded_quantity,
            "accepted": outcome.accepted if outcome.correction else None,
        }
        lost += key in stored and any(value not in (None, getattr(stored[key], name)) for name, value in said.items())
    return lost


def _write(database: Database, outcomes: Sequence[Outcome], fates: _Fates) -> None:
    entries = [outcome.entry() for outcome in outcomes if outcome.quote_id not in fates.other_product]
    if refused := write_batch(database, pack([], entries)):
        raise ConflictError(f"The database refused {refused:,} of the outcomes. See its log, then load them again.")


def _fates(session: Session, quote_ids: set[str], product: str | None) -> _Fates:
    first_kept = session.scalars(select(log_state.c.first_kept)).one().replace("-", "")
    others = _other_products(session, product)
    pruned = {key for key in quote_ids if key < first_kept}
    quotes = _quotes(session, quote_ids - pruned)
    matched = {key: quote for key, quote in quotes.items() if quote.version.product not in others}
    return _Fates(matched, quote_ids.difference(pruned, quotes), pruned, quotes.keys() - matched.keys())


def _quotes(session: Session, quote_ids: Collection[str]) -> dict[str, _Quote]:
    """Each quote that the database has, whether staged or rolled up."""

    @cache
    def quote(product: str, market: str, version: int, markup: str) -> _Quote:
        return _Quote(VersionChoice(product=product, market=market, version=version), Decimal(markup))

    found: dict[str, _Quote] = {}
    # In the direction that the rollup moves quotes, so that one which it moves meanwhile is not missed.
    for table in staged_quotes, quote_log:
        columns = table.c.product, pricing_market(table), table.c.version, table.c.markup
        wanted = among(table.c.id, sorted(key for key in quote_ids if key not in found))
        # As text, because making a UUID of each takes longer than finding it.
        rows = session.connection().execute(select(cast(table.c.id, Text), *columns).where(wanted)).all()
        found |= {key.replace("-", ""): quote(*cells) for key, *cells in rows}
    return found


def _other_products(session: Session, product: str | None) -> set[str]:
    """The names of every product but the chosen one. A mistyped name is refused, as it would leave everything out."""
    if product is None:
        return set()
    names = set(session.scalars(select(MarketRow.product).distinct()))
    others = {name for name in names if value_key(name) != value_key(product)}
    if others == names:
        raise NotFoundError(f'Nothing is published for product "{product}". `coat versions` lists what is.')
    return others

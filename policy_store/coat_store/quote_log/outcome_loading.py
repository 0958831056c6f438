"""Loading outcomes in bulk. Unlike a booking engine's report, a load waits for the database and looks up its ids."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from coat_store.document import Document
from coat_store.errors import ConflictError, NotFoundError
from coat_store.policy.features import Name
from coat_store.policy.values import value_key
from coat_store.quote_log.batches import pack
from coat_store.quote_log.ids import QUOTE_ID_PATTERN
from coat_store.quote_log.outcomes import Outcome
from coat_store.quote_log.rollup.totals import pricing_market
from coat_store.quote_log.schema import log_state, quote_log, staged_quotes
from coat_store.quote_log.writer import write_batch
from coat_store.sql.database import Database
from coat_store.versions.records import VersionChoice
from coat_store.versions.schema import MarketRow

MAX_LOAD_ROWS = 5000
"""The size of one call. More loads faster, but takes longer from the quoting of the worker that answers it."""


class QuoteIds(Document):
    """Some quotes to look up."""

    quote_ids: list[Annotated[str, Field(pattern=QUOTE_ID_PATTERN)]] = Field(max_length=MAX_LOAD_ROWS)


class QuoteVersions(Document):
    """The version that priced each quote, by its id. An id that the log lacks is left out."""

    versions: dict[str, VersionChoice]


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


def quote_versions(database: Database, request: QuoteIds) -> QuoteVersions:
    """Look up the version that priced each quote."""
    with database.transaction() as session:
        return QuoteVersions(versions=_versions(session, request.quote_ids))


def load_outcomes(database: Database, load: OutcomeLoad) -> LoadCounts:
    """Store the outcomes, also those whose quotes the log lacks, which the rollup lists as unmatched."""
    with database.transaction() as session:
        versions = _versions(session, [outcome.quote_id for outcome in load.outcomes])
        first_kept = session.scalars(select(log_state.c.first_kept)).one().replace("-", "")
        others = _other_products(session, load.product)
    recent = [outcome for outcome in load.outcomes if outcome.quote_id >= first_kept]
    kept = [each for each in recent if each.quote_id not in versions or versions[each.quote_id].product not in others]
    late = [outcome for outcome in load.outcomes if outcome.quote_id < first_kept]
    if refused := write_batch(database, pack([], [outcome.entry() for outcome in kept + late])):
        raise ConflictError(f"The database refused {refused:,} of the outcomes. See its log, then load them again.")
    matched = sum(outcome.quote_id in versions for outcome in kept)
    return LoadCounts(
        matched=matched,
        unknown=len(kept) - matched,
        pruned=len(late),
        other_product=len(recent) - len(kept),
    )


def _versions(session: Session, quote_ids: Sequence[str]) -> dict[str, VersionChoice]:
    """The version that priced each quote that the database has, whether staged or rolled up."""
    found: dict[str, tuple[str, str, int]] = {}
    # In the direction that the rollup moves quotes, so that one which it moves meanwhile is not missed.
    for table in staged_quotes, quote_log:
        query = select(table.c.id, table.c.product, pricing_market(table), table.c.version)
        for quote_id, product, market, version in session.execute(query.where(table.c.id.in_(quote_ids))):
            found[quote_id.replace("-", "")] = product, market, version
    choices = {key: VersionChoice(product=key[0], market=key[1], version=key[2]) for key in set(found.values())}
    return {quote_id: choices[key] for quote_id, key in found.items()}


def _other_products(session: Session, product: str | None) -> set[str]:
    """The names of every product but the chosen one. A mistyped name is refused, as it would leave everything out."""
    if product is None:
        return set()
    names = set(session.scalars(select(MarketRow.product).distinct()))
    others = {name for name in names if value_key(name) != value_key(product)}
    if others == names:
        raise NotFoundError(f'Nothing is published for product "{product}". `coat versions` lists what is.')
    return others

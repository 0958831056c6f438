"""Logged quotes for tests."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from sqlalchemy import select

from coat_store.quote_log.batches import QuoteEntry, pack
from coat_store.quote_log.ids import first_id_at, new_quote_id
from coat_store.quote_log.outcomes import Outcome
from coat_store.quote_log.schema import outcome_log, quote_log
from coat_store.quote_log.staging import write_batch
from coat_store.workflows.rollup.backlog import roll_up

EVERY_QUOTE = "(SELECT * FROM quotes UNION SELECT * FROM quote_log) AS every_quote"
"""In SQL, the quotes that have reached the database, whether or not they have been rolled up."""


def make_entry(days_old=0, **changes):
    """A quote from the first rule of `make_policy`."""
    entry = QuoteEntry(
        quote_id=first_id_at(datetime.now(UTC) - timedelta(days=days_old))[:12] + new_quote_id()[12:],
        product="upgrade",
        market="JFK-LAX",
        version=1,
        rule=1,
        reason="matched",
        fare=Decimal("249.00"),
        markup=Decimal("140.00"),
        context={"days_to_departure": 5, "fare_class": "Y"},
    )
    return replace(entry, **changes)


def arriving(reports):
    """The rows that a worker makes of these request bodies, as they arrive in this order."""
    return [Outcome(**report).entry(from_engine=True) for report in reports]


def log_quotes(store, entries, accepted=None):
    answers = [] if accepted is None else [{"quote_id": entry.quote_id, "accepted": accepted} for entry in entries]
    assert write_batch(store.database, pack(entries, arriving(answers))) == 0


def report(store, quotes, **facts):
    """Report the same of each quote, and count it."""
    write_batch(store.database, pack([], arriving({"quote_id": quote.quote_id, **facts} for quote in quotes)))
    roll_up(store.database)


def stored_quotes(store):
    roll_up(store.database)
    with store.database.transaction() as session:
        return {row.id.replace("-", ""): row for row in session.execute(select(quote_log))}


def stored_outcomes(store):
    roll_up(store.database)
    with store.database.transaction() as session:
        return {row.quote_id.replace("-", ""): row.accepted for row in session.execute(select(outcome_log))}

"""The SQL tables of the quote log. A change here needs the same change in `migrations/versions`.

    writers -> quotes, outcome_reports, outcomes -> rollup -> quote_log, outcome_log, booking_quotes, totals

Writers only append to the staging tables on the left. One rollup at a time moves their rows to the log on the right.
Release 0.1.0 kept its whole log in `quotes` and `outcomes`, so its rows take the same path.
"""

from typing import Any

from sqlalchemy import BigInteger, Boolean, Column, Double, Integer, SmallInteger, Table, Text, Uuid

from coat_store.sql.portable import BYTEWISE_TEXT, FixedPoint
from coat_store.sql.schema import Base

_ID = Uuid(as_uuid=False)


def _quote_columns() -> list[Column[Any]]:
    """The columns of a quote. Its id begins with its time, so the primary key is also the index by time.

    Amounts are text, which keeps them as they were quoted.
    """
    return [
        Column("id", _ID, primary_key=True),
        Column("product", Text, nullable=False),
        Column("market", Text, nullable=False),
        Column("version", Integer, nullable=False),
        Column("rule", Integer),
        Column("reason", Text, nullable=False),
        Column("fare", Text),
        Column("markup", Text, nullable=False),
        Column("context", Text, nullable=False),
        Column("shadow_version", Integer),
        Column("shadow_markup", Text),
        Column("booking", BigInteger),
        Column("key_faults", Text),
        Column("period", Integer),
        Column("arm", Text),
        Column("unit", BigInteger),
        Column("propensity", Double),
        Column("cost", FixedPoint),
        Column("cost_assumed", SmallInteger),
        Column("shopper", BigInteger),
        Column("page", BigInteger),
    ]


FLAGS = "accepted", "shown", "refunded"
FACTS = "accepted", "shown", "markup", "quantity", "refunded", "refunded_quantity"


def _outcome_columns() -> list[Column[Any]]:
    """The `FACTS` of an outcome, each null until it is reported, and how often an engine has reported its sale.

    Flags are 0 or 1. `sale_reports` is null only in an outcome that release 0.2.0 or earlier stored.
    """
    return [
        Column("accepted", SmallInteger),
        Column("shown", SmallInteger),
        Column("markup", FixedPoint),
        Column("quantity", Integer),
        Column("refunded", SmallInteger),
        Column("refunded_quantity", Integer),
        Column("sale_reports", Integer),
    ]


def _partitioned(key: str, days: int) -> dict[str, Any]:
    """The options of a table that Postgres partitions by the time in a quote id, into spans of that many UTC days."""
    return {"postgresql_partition_by": f"RANGE ({key})", "info": {"partition_key": key, "partition_days": days}}


staged_quotes = Table("quotes", Base.metadata, *_quote_columns())

outcome_reports = Table(
    "outcome_reports",
    Base.metadata,
    Column("quote_id", _ID, nullable=False, index=True),
    *_outcome_columns(),
    Column("correction", SmallInteger),
    Column("stamp", Text),
)
"""Outcomes as they were reported: any number for one quote, and perhaps before it.

It has no key, so on Postgres its replica identity is the whole row. Logical replication needs one or the other.
"""

format_1_outcomes = Table(
    "outcomes", Base.metadata, Column("quote_id", _ID, primary_key=True), Column("accepted", Boolean, nullable=False)
)
"""Outcomes that release 0.1.0 wrote."""

quote_log = Table("quote_log", Base.metadata, *_quote_columns(), **_partitioned("id", days=1))

outcome_log = Table(
    "outcome_log",
    Base.metadata,
    Column("quote_id", _ID, primary_key=True),
    *_outcome_columns(),
    *(Column(f"{fact}_stamp", Text) for fact in FACTS),
    Column("revised_at", BigInteger),
    **_partitioned("quote_id", days=1),
)
"""The merged reports of each quote, with the stamp of the report that gave each fact.

`revised_at` is the Unix time in milliseconds at which a later report last changed a fact. There is no foreign key,
because an outcome may come before its quote.
"""

booking_quotes = Table(
    "booking_quotes",
    Base.metadata,
    Column("booking", BigInteger, primary_key=True, autoincrement=False),
    Column("kind", BYTEWISE_TEXT, primary_key=True),
    Column("quote_id", _ID, primary_key=True),
    sqlite_with_rowid=False,
    **_partitioned("quote_id", days=32),
)
"""The index from a booking to its quotes. A lookup probes every partition, so they are longer than the log's."""

refund_accounts = Table(
    "refund_accounts",
    Base.metadata,
    Column("quote_id", _ID, primary_key=True),
    Column("document", Text, nullable=False),
)
"""The `Account` of each quote for which a file had a refund row. It is pruned with the quote."""

refund_files = Table(
    "refund_files",
    Base.metadata,
    Column("key", Text, primary_key=True),
    Column("last_quote_id", _ID, nullable=False),
    Column("document", Text, nullable=False),
)
"""The `FileSample` of each file that an account names. It is pruned with the last of those accounts."""

log_state = Table(
    "log_state",
    Base.metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("hash_key", Text, nullable=False),
    Column("first_kept", _ID, nullable=False),
    Column("yielded_at", Double, nullable=False),
)
"""One row: the secret that keys the hashes of ids, the id below which the log is pruned, and the Unix time at which
a long job last paused for SQLite's other writers.

Its lock makes whoever holds it the log's only writer.
"""

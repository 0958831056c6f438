"""The SQL tables of the quote log. A change here needs the same change in `migrations/versions`."""

from sqlalchemy import Boolean, Column, Index, Integer, Table, Text, Uuid, text

from policy_store.schema import Row

_SHADOWED = text("shadow_version IS NOT NULL")

# A quote's id begins with its time, so the primary key is also the index by time.
# Amounts are text because SQLite would turn a decimal into a float.
quotes = Table(
    "quotes",
    Row.metadata,
    Column("id", Uuid(as_uuid=False), primary_key=True),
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
    Index("ix_quotes_shadow", "market", "shadow_version", postgresql_where=_SHADOWED, sqlite_where=_SHADOWED),
)

# No foreign key: an outcome may be written before its quote.
outcomes = Table(
    "outcomes",
    Row.metadata,
    Column("quote_id", Uuid(as_uuid=False), primary_key=True),
    Column("accepted", Boolean, nullable=False),
)

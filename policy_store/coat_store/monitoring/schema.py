"""The monitor's SQL tables. A change here needs the same change in `migrations/versions`."""

from typing import Any

from sqlalchemy import BigInteger, Column, Double, Integer, Table, Text

from coat_store.sql.schema import Base


def _market_table(name: str, *columns: Column[Any]) -> Table:
    names = (Column(key, Text, primary_key=True) for key in ("product", "market"))
    return Table(name, Base.metadata, *names, *columns)


expectations = _market_table(
    "expectations",
    Column("version", Integer, primary_key=True),
    Column("currency", Text, nullable=False),
    Column("decimals", Integer, nullable=False),
    Column("conversion", Double),
    Column("revenue_per_offer", Double),
    Column("rules", Text, nullable=False),
)
"""The little that the monitor needs of each version's document."""

quote_blocks = _market_table(
    "quote_blocks",
    Column("version", Integer, primary_key=True),
    Column("block", BigInteger, primary_key=True),
    Column("key_faults", Text, primary_key=True),
    Column("quotes", BigInteger, nullable=False),
    Column("unmatched", BigInteger, nullable=False),
)
"""A version's first and latest quotes, counted in blocks of equal size."""

active_hours = _market_table(
    "active_hours", Column("day", Integer, primary_key=True), Column("hours", Integer, nullable=False)
)
"""The hours of each UTC day in which a market was quoted: bit 0 is the first."""

rule_mixes = _market_table(
    "rule_mixes",
    Column("version", Integer, nullable=False),
    Column("day", Integer, nullable=False),
    Column("offers", BigInteger, nullable=False),
    Column("counts", Text, nullable=False),
)
"""A cache of each live version's offers by rule, as of a day and a number of offers."""

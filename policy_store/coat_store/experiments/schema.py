"""The SQL tables of experiments and their results. A change here needs the same change in `migrations/versions`."""

from datetime import datetime
from itertools import combinations_with_replacement
from typing import Any

from sqlalchemy import BigInteger, Column, Double, ForeignKey, Integer, Table, Text
from sqlalchemy.orm import Mapped, mapped_column

from coat_store.quote_log.totals import COST_COUNTS
from coat_store.sql.portable import FixedPoint
from coat_store.sql.schema import Base

NO_ARM = ""
"""Stands in a key for the quotes that had no unit, since a key cannot be null."""
PRODUCTS = {f"product_{i}{j}": (i, j) for i, j in combinations_with_replacement(range(4), 2)}
"""The columns that hold the upper triangle of `Moments.products`, with their places in it."""


class ExperimentRow(Base):
    """One market's experiment, from its start to its stop. A market has at most one that is not stopped."""

    __tablename__ = "experiments"

    id: Mapped[int] = mapped_column(primary_key=True)
    market_id: Mapped[int] = mapped_column(ForeignKey("markets.id"), index=True)
    started_at: Mapped[datetime]
    stopped_at: Mapped[datetime | None]


class PeriodRow(Base):
    """One period of an experiment. Every change ends one and begins the next, so a committed document never changes."""

    __tablename__ = "experiment_periods"

    id: Mapped[int] = mapped_column(primary_key=True)
    experiment_id: Mapped[int] = mapped_column(ForeignKey("experiments.id"), index=True)
    started_at: Mapped[datetime]
    ended_at: Mapped[datetime | None] = mapped_column(index=True)
    document: Mapped[str]
    """A `Period` as JSON."""


def _key(name: str, kind: type[Integer | Text] = Integer) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


period_arms = Table(
    "period_arms",
    Base.metadata,
    _key("period"),
    _key("arm", Text),
    Column("experiment", Integer, nullable=False, index=True),
    Column("product", Text, nullable=False),
    Column("market", Text, nullable=False),
    Column("version", Integer, nullable=False),
    Column("scale", Double),
    Column("share", Double, nullable=False),
    Column("weight", Double, nullable=False),
    Column("currency", Text, nullable=False),
    Column("decimals", Integer, nullable=False),
    Column("first_period", Integer, nullable=False),
    Column("version_period", Integer, nullable=False),
)
"""Each period's arms, copied out of its document so that the rollup can join them.

`weight` is the arm's overlap weight (see `Moments`). The period counts in the comparisons that begin at `first_period`,
the experiment's first, and at `version_period`, in which this live version became live.
"""

arm_totals = Table(
    "arm_totals",
    Base.metadata,
    _key("period"),
    _key("arm", Text),
    *(Column(count, BigInteger, nullable=False) for count in ("quotes", "units", "offers", "answered", "sales")),
    *(Column(count, BigInteger, nullable=False) for count in COST_COUNTS),
    *(Column(amount, FixedPoint, nullable=False) for amount in ("revenue", "markups", "margin")),
    *(Column(count, BigInteger, nullable=False, server_default="0") for count in ("repeats", "shoppers", "comparing")),
    *(Column(amount, FixedPoint, nullable=False, server_default="0") for amount in ("bounded", "bounded_revenue")),
    *(Column(count, BigInteger, nullable=False, server_default="0") for count in ("paged", "joined")),
    Column("paged_bounded", FixedPoint, nullable=False, server_default="0"),
)
"""The columns of `ArmPeriod`. `quotes` is kept only for `NO_ARM`, and the rest only for arms."""

shopper_arms = Table(
    "shopper_arms",
    Base.metadata,
    _key("shopper", BigInteger),
    _key("period"),
    _key("arm", Text),
    Column("offers", BigInteger, nullable=False),
    Column("last_day", Integer, nullable=False, index=True, info={"merge": "max"}),
    sqlite_with_rowid=False,
)
"""The arms in which each of a sample of shoppers has had offers."""

page_totals = Table(
    "page_totals",
    Base.metadata,
    _key("page", BigInteger),
    _key("product", Text),
    _key("period"),
    _key("arm", Text),
    _key("unit", BigInteger),
    Column("market", Text, nullable=False, info={"merge": "max"}),
    Column("offers", BigInteger, nullable=False),
    Column("net_revenue", FixedPoint, nullable=False),
    Column("last_day", Integer, nullable=False, index=True, info={"merge": "max"}),
    sqlite_with_rowid=False,
)
"""Each product's offers on each page, in or out of an experiment. Out of an arm, the period and the unit are 0."""

unit_totals = Table(
    "unit_totals",
    Base.metadata,
    _key("unit", BigInteger),
    _key("experiment"),
    _key("period"),
    _key("arm", Text),
    Column("offers", BigInteger, nullable=False),
    Column("net_revenue", FixedPoint, nullable=False),
    Column("last_day", Integer, nullable=False, index=True, info={"merge": "max"}),
    sqlite_with_rowid=False,
)
"""What it takes to correct a unit's part in the moments. Its revenue is bounded. Pruning waits for the stop.

The revenue is that of the offers' whole pages. Under the experiment's id with a minus sign, here and in the moments,
are the offers that have a page, with their own revenue alone.
"""

comparison_moments = Table(
    "comparison_moments",
    Base.metadata,
    _key("experiment"),
    _key("from_period"),
    _key("arm", Text),
    Column("arm_units", BigInteger, nullable=False),
    Column("live_units", BigInteger, nullable=False),
    *(Column(name, Double, nullable=False) for name in PRODUCTS),
    Column("subtracted", Double, nullable=False, server_default="0"),
)
"""The `Moments` of each arm's comparison with the live one. The live arm's own row counts its distinct units.

`subtracted` is the sum of the squares of revenue that have been taken out again, which bounds the rounding error.
"""

uplift_history = Table(
    "uplift_history",
    Base.metadata,
    _key("experiment"),
    _key("day"),
    _key("arm", Text),
    *(Column(name, Double, nullable=False) for name in ("estimate", "low", "high")),
)
"""The first look of each UTC day at each arm's uplift."""

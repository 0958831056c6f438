"""The reported amounts that cannot be right. Each counts at its quoted markup, and is listed until it is corrected."""

from decimal import Decimal
from typing import Any

from pydantic import Field
from sqlalchemy import (
    Column,
    ColumnElement,
    Connection,
    FromClause,
    Integer,
    Row,
    Table,
    Text,
    Uuid,
    delete,
    func,
    insert,
    select,
)

from coat_store.document import Document
from coat_store.policy.features import Name
from coat_store.quote_log.schema import outcome_log
from coat_store.quote_log.totals import pricing_market
from coat_store.sql.portable import FixedPoint, look_up
from coat_store.sql.schema import Base
from coat_store.sql.script import Script

amount_faults = Table(
    "amount_faults",
    Base.metadata,
    Column("quote_id", Uuid(as_uuid=False), primary_key=True),
    *(Column(name, Text, nullable=False) for name in ("product", "market", "quoted")),
    Column("reported", FixedPoint, nullable=False),
    Column("quantity", Integer),
)
_ROW = amount_faults.c


class AmountQuery(Document):
    """Selects markets."""

    market: Name | None = Field(default=None, description="By default all.")
    product: Name | None = Field(default=None, description="By default all.")
    limit: int = Field(default=100, ge=1, le=100_000, description="The most amounts to list.")


class AmountFault(Document):
    """An amount that cannot be right."""

    quote_id: str
    product: str
    market: str
    quoted: Decimal = Field(description="The markup, at which it counts.")
    reported: Decimal
    quantity: int | None = Field(description="As reported.")


class AmountFaults(Document):
    """The amounts of the log that cannot be right."""

    total: int
    amounts: tuple[AmountFault, ...] = Field(description="Newest quote first, up to the limit.")


def relist_faults(script: Script, before: FromClause, after: FromClause, *partitions: ColumnElement[bool]) -> None:
    """Replace the faults of some quotes, given as `with_outcomes` found them before a step and after it."""
    script.execute(delete(amount_faults).where(_ROW.quote_id.in_(select(before.c.id).where(before.c.impossible > 0))))
    faulty = select(
        after.c.id.label("quote_id"), after.c.product, pricing_market(after), after.c.markup.label("quoted")
    )
    quotes = faulty.where(after.c.impossible > 0).subquery()
    joined, outcome = look_up(script, quotes, outcome_log, outcome_log.c.quote_id == quotes.c.quote_id, *partitions)
    rows = select(quotes, outcome.c.markup.label("reported"), outcome.c.quantity).select_from(joined)
    script.execute(insert(amount_faults).from_select(rows.selected_columns.keys(), rows))


def read_faults(connection: Connection, limit: int, *conditions: ColumnElement[bool]) -> AmountFaults:
    """The faults that meet some conditions on `amount_faults`."""
    total = connection.execute(select(func.count()).select_from(amount_faults).where(*conditions)).scalar_one()
    rows = connection.execute(select(amount_faults).where(*conditions).order_by(_ROW.quote_id.desc()).limit(limit))
    return AmountFaults(total=total, amounts=tuple(map(as_fault, rows)))


def as_fault(row: Row[Any]) -> AmountFault:
    """A row with the columns of `amount_faults`, as a document."""
    like_the_quote = row.reported.quantize(Decimal(row.quoted))
    return AmountFault(
        quote_id=row.quote_id.replace("-", ""),
        product=row.product,
        market=row.market,
        quoted=Decimal(row.quoted),
        reported=like_the_quote if like_the_quote == row.reported else row.reported,
        quantity=row.quantity,
    )

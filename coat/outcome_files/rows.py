"""A good row of a sales file. A file's rows are held in a frame with these columns, until all have been read."""

from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from coat_store.policy.money import MAX_DECIMALS


class Row(NamedTuple):
    quote_id: str
    line: int | None
    """None for a passenger who is carried over from an earlier file of the folder."""
    accepted: bool | None
    shown: bool | None
    refunded: bool | None
    correction: bool | None
    amount: int | None
    """The row's `markup` cell. It and `quoted` are in ten-thousandths of the currency's unit."""
    quoted: int | None
    """The quote's markup, if the row has an amount and the log has the quote."""
    quantity: int | None
    refunded_quantity: int | None
    reported_at: datetime | None
    passenger: str | None
    transaction: str | None
    date: str | None
    is_credit: bool
    """Whether its quantity is negative, or its amount has the opposite sign to its quote."""


def as_money(ten_thousandths: int) -> Decimal:
    return Decimal(ten_thousandths).scaleb(-MAX_DECIMALS)

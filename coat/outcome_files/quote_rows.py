"""What one file's rows say of one quote: its reports in order, with passengers added up, and its refunds."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from decimal import Decimal
from itertools import groupby
from typing import Literal, NamedTuple

from coat_store.quote_log.outcomes import MAX_QUANTITY, Outcome
from coat_store.quote_log.refunds.rows import MAX_QUOTE_ROWS, Mark, QuoteRefunds, Refund, RefundsAre
from coat_store.text.money import MAX_DECIMALS

_NOW = datetime.max.replace(tzinfo=UTC)
_ADD_OR_LATEST = (
    "may be passengers, or repeats or corrections of one sale. Give --rows add to add them up, or --rows latest to "
    "keep the last"
)
_SALES_OR_REFUNDS = (
    "include some marked refunded, which may be further passengers, or refunds of the other rows. Give "
    "--refunded-rows sales or --refunded-rows refunds"
)


class Row(NamedTuple):
    """A good row of a sales file. Its rows are held in a frame with these columns, until all have been read."""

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


@dataclass(frozen=True)
class Reading:
    """What the user says of a file's rows. None leaves it to the file."""

    sold: bool = False
    """Whether every row is a sale, for a file with no `accepted` column."""
    rows: Literal["add", "latest"] | None = None
    refunded_rows: Literal["sales", "refunds"] | None = None
    refunds: RefundsAre | None = None


class UnclearRowsError(Exception):
    """A quote's rows cannot be loaded. The message follows "these rows", and names the cure."""


@dataclass
class QuoteReading:
    outcomes: list[Outcome] = field(default_factory=list)
    refunds: QuoteRefunds | None = None
    taken: Counter[str] = field(default_factory=Counter)
    """How many rows were taken for `passenger_rows`, `repeated_rows` and `refund_rows`."""


def is_plain(row: Row) -> bool:
    """Whether a row that is its quote's only one is just an outcome."""
    return not (row.is_credit or row.refunded or row.correction)


def outcome_of(row: Row) -> Outcome:
    return Outcome(
        quote_id=row.quote_id,
        accepted=row.accepted,
        shown=row.shown,
        markup=None if row.amount is None else as_money(row.amount),
        quantity=row.quantity,
        refunded=row.refunded,
        # Refund rows are stored as a number, which the flag alone would leave standing.
        refunded_quantity=0 if _undoes_refund(row) else row.refunded_quantity,
        correction=row.correction,
        reported_at=row.reported_at,
    )


class QuoteReader:
    """Reader of each quote's rows in one file.

    Args:
        reading: What the user says of them.
        has_parties: Whether the file gives some sale of several items in one row. It then has no row for each
            passenger, and two rows of one item may be duplicates.
    """

    def __init__(self, reading: Reading, *, has_parties: bool) -> None:
        self._reading, self._has_parties = reading, has_parties

    def read(self, rows: Sequence[Row]) -> QuoteReading:
        """Read a quote's rows, in the order of the file. Raises `UnclearRowsError`."""
        if len(rows) > MAX_QUOTE_ROWS:
            raise UnclearRowsError(f"are more than the {MAX_QUOTE_ROWS:,} that one quote may have. Check their ids")
        result = QuoteReading()
        reports, credits = self._without_refunds(sorted(rows, key=_order))
        sales = [row for row in reports if _is_sale(row)]
        if credits:
            result.refunds = _refunds(credits, sales)
            result.taken["refund_rows"] = len(credits)
        items: list[Row] = []
        for statement in self._statements(reports):
            counted = self._items([row for row in statement if _is_sale(row)])
            result.outcomes += map(outcome_of, _combined(statement, counted))
            items = counted or items
        own = sum(row.line is not None for row in items)
        result.taken["passenger_rows"] = own if _are_several(items) else 0
        result.taken["repeated_rows"] = sum(row.line is not None for row in sales) - own
        return result

    def _without_refunds(self, rows: list[Row]) -> tuple[list[Row], list[Row]]:
        """The rows that report on the sale, and those that give something back. A refunded passenger is in both."""
        undone = {row.passenger: _order(row) for row in rows if _undoes_refund(row)}
        reports: list[Row] = []
        credits: list[Row] = []
        marked: list[Row] = []
        for row in rows:
            is_part = row.quantity or row.passenger or self._reading.rows == "add"
            if row.is_credit:
                credits.append(row)
            elif row.refunded and row.passenger in undone and _order(row) < undone[row.passenger]:
                reports.append(row._replace(refunded=False))
            elif row.refunded and row.refunded_quantity is None and is_part:
                marked.append(row)
            else:
                reports.append(row)
        sales = [row for row in reports if _is_sale(row)]
        if marked and sales:
            reports += [row._replace(refunded=None) for row in self._further_passengers(marked, sales)]
        if not sales:  # One passenger's withdrawal must not withdraw the others, who are not in this file.
            credits += [row for row in reports if row.passenger and _withdraws(row)]
            reports = [row for row in reports if not (row.passenger and _withdraws(row))]
        return sorted(reports, key=_order), credits + marked

    def _further_passengers(self, marked: list[Row], sales: list[Row]) -> list[Row]:
        """Those of the rows marked refunded that are sales of their own, and not refunds of the other rows."""
        if self._reading.refunded_rows:
            return marked if self._reading.refunded_rows == "sales" else []
        if any((row.quantity or 1) > 1 for row in (*sales, *marked)):
            return []
        if all(row.passenger for row in (*sales, *marked)):
            named = {row.passenger for row in sales}
            return [row for row in marked if row.passenger not in named]
        if len(marked) == len(sales) or {row.reported_at for row in marked}.isdisjoint(r.reported_at for r in sales):
            return []
        raise UnclearRowsError(_SALES_OR_REFUNDS)

    def _statements(self, rows: list[Row]) -> Iterator[list[Row]]:
        """The rows in groups, of which each states the whole sale and replaces the one before."""
        sales = [row for row in rows if _is_sale(row)]
        if not (sales and all(row.passenger for row in sales)) or self._reading.rows == "latest":
            adds = self._reading.rows == "add"
            groups = groupby(rows, lambda row: row.line is None if adds and not row.correction else _order(row))
            yield from (list(group) for _, group in groups)
            return
        # A named passenger's row replaces only that passenger's.
        last = {row.passenger: _order(row) for row in rows if _is_sale(row) or _withdraws(row)}
        standing = [row for row in rows if not _is_sale(row) or _order(row) == last[row.passenger]]
        named = [row for row in standing if row.passenger]
        statements = [named, *([row] for row in standing if not row.passenger)]
        yield from sorted(statements, key=lambda group: _order(group[-1]))

    def _items(self, sales: list[Row]) -> list[Row]:
        """Those of a statement's sale rows that count."""
        if not _are_several(sales):
            return sales
        if self._reading.rows:
            return sales if self._reading.rows == "add" else sales[-1:]
        if all(row.passenger for row in sales):
            different = list({(row.passenger, row.amount, row.quantity): row for row in sales}.values())
            names = {row.passenger or "" for row in sales}
            # A column such as "pax" may hold the party's size, and so may each passenger's quantity.
            is_size = names == {str(len(sales))} or {row.quantity for row in different} == {len(different)} != {1}
            if len(names) == len(different) and not is_size:
                return different
        elif all(row.quantity == 1 for row in sales) and not self._has_parties:
            return sales
        elif not self._reading.sold and all(row.quantity is None and row.amount is None for row in sales):
            return sales[-1:]
        raise UnclearRowsError(_ADD_OR_LATEST)


def _are_several(sales: list[Row]) -> bool:
    """Rows that each give other facts, such as one with `accepted` and one with `quantity`, are parts of one report."""
    return sum(bool(row.accepted) for row in sales) > 1 or sum(bool(row.quantity) for row in sales) > 1


def _combined(rows: list[Row], items: list[Row]) -> list[Row]:
    """One statement's rows, with the sale that its `items` make as one row."""
    if not items:
        return rows
    if _are_several(items) or (items[0].passenger and any(map(_withdraws, rows))):
        items = [_added(items)._replace(reported_at=rows[-1].reported_at)]
    # A refusal beside a sale is another passenger's, or came before it. A refund's amount is not the sale's.
    others = [row for row in rows if not _is_sale(row) and row.accepted is not False]
    return items + [row._replace(amount=None) if row.refunded else row for row in others]


def _order(row: Row) -> tuple[bool, datetime, bool]:
    return row.line is not None, row.reported_at or _NOW, bool(row.correction)


def _is_sale(row: Row) -> bool:
    """Whether a row counts items as sold. One that only says how much of the sale came back does not."""
    if row.quantity:
        return row.accepted is not False
    if row.refunded_quantity:
        return bool(row.accepted and (row.passenger or row.amount is not None))
    return bool(row.accepted and not row.refunded)


def _withdraws(row: Row) -> bool:
    return row.accepted is False and bool(row.correction)


def _undoes_refund(row: Row) -> bool:
    return row.refunded is False and bool(row.correction) and row.refunded_quantity is None


def _added(rows: list[Row]) -> Row:
    """The sale that some passengers' rows make. Its amount is their mean, in which a blank is the quoted markup."""
    quantity = _within_limit(sum(row.quantity or 1 for row in rows))
    quoted = next((row.quoted for row in rows if row.quoted is not None), None)
    amounts = (quoted if row.amount is None else row.amount for row in rows for _ in range(row.quantity or 1))
    paid = [amount for amount in amounts if amount is not None]
    given_back = [row.refunded_quantity for row in rows if row.refunded_quantity is not None]
    return rows[-1]._replace(
        accepted=any(row.accepted for row in rows) or None,
        correction=any(row.correction for row in rows) or None,
        refunded=False if any(row.refunded is False for row in rows) else None,
        quantity=quantity,
        amount=round(sum(paid) / len(paid)) if paid else None,
        refunded_quantity=_within_limit(sum(given_back)) if given_back else None,
    )


def _within_limit(quantity: int) -> int:
    if quantity > MAX_QUANTITY:
        raise UnclearRowsError(f"add up to {quantity:,} items, and one sale may have {MAX_QUANTITY}. Check their ids")
    return quantity


def _refunds(rows: list[Row], sales: list[Row]) -> QuoteRefunds:
    refunds: list[Refund] = []
    for row in rows:
        refund = _refund(row, sales)
        if refund.marks.keys() <= {"time"} or refund not in refunds:
            refunds.append(refund)
    marked = [row for row in rows if row.refunded and not row.is_credit]
    times = [row.reported_at for row in rows if row.reported_at]
    return QuoteRefunds(
        quote_id=rows[0].quote_id,
        refunds=refunds,
        reported_at=max(times) if len(times) == len(rows) else None,
        sold=_within_limit(sum(row.quantity or 1 for row in marked)) or None,
        accepted=any(row.accepted for row in marked),
    )


def _refund(row: Row, sales: list[Row]) -> Refund:
    amount, count = abs(row.amount or 0), abs(row.quantity or 1)
    if not amount and not row.quantity:  # A passenger's whole purchase.
        own = next((sale for sale in sales if sale.passenger == row.passenger), row)
        amount, count = abs(own.amount or 0), own.quantity or 1
    # A credit's quantity of 1 may only be what every row has, so its amount says how much it gives back.
    reverses = any((abs(sale.amount or 0), sale.quantity or 1) == (amount, count) for sale in sales)
    is_counted = not amount or reverses or (row.quantity is not None and (row.quantity < 0 or bool(row.refunded)))
    time = f"{row.reported_at or ''}{row.date or ''}"
    cells: dict[Mark, str | None] = {"transaction": row.transaction, "passenger": row.passenger, "time": time}
    return Refund(
        items=count if is_counted else None,
        amount=as_money(amount) if amount else None,
        times=1 if is_counted else count,
        # Short, so that a hash cannot show whose name it was made from.
        marks={mark: digest(row.quote_id + cell)[:6] for mark, cell in cells.items() if cell},
        beside_sale=any(sale.line is not None for sale in sales),
    )


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]

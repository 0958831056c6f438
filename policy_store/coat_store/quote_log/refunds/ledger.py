"""Keeping each quote's refund rows, and reporting to the log what they add up to."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, NamedTuple

from pydantic import BaseModel
from sqlalchemy import Connection, delete, func, insert, select

from coat_store.quote_log.batches import OutcomeEntry
from coat_store.quote_log.ids import EPOCH
from coat_store.quote_log.merging import StoredOutcome, stored_outcomes
from coat_store.quote_log.offers import LEAST_AMOUNT, LEAST_TOTAL, can_be_right
from coat_store.quote_log.outcomes import MAX_QUANTITY, Outcome, time_of
from coat_store.quote_log.refunds.rows import (
    FileRefunds,
    FileSample,
    LoadedRefund,
    QuoteRefunds,
    Refund,
    RefundCounts,
    match_refunds,
)
from coat_store.quote_log.schema import outcome_reports, refund_accounts, refund_files
from coat_store.sql.database import Database
from coat_store.sql.portable import among, on_postgres
from coat_store.text.money import MAX_DECIMALS

_LOCK = int.from_bytes(b"back")

_CENTS = 100
_ROUNDING = Decimal("0.005")
"""The share of an item's price by which an amount may miss a whole number of items."""


class Account(BaseModel):
    """A quote's refund rows, and the stamps by which the ledger knows its own reports from other people's."""

    refunds: list[LoadedRefund] = []
    refunded_quantity_stamp: str | None = None
    markup_stamp: str | None = None
    paid: Decimal | None = None
    """The amount that the report with `markup_stamp` replaced."""
    unchecked: bool = False
    """Whether a negative amount was taken for a refund without the quote, whose markup may itself be negative."""


def files_of(connection: Connection, quote_ids: Collection[str]) -> list[FileSample]:
    """The files from which these quotes' refunds were loaded."""
    keys = {loaded.file for account in _accounts(connection, quote_ids).values() for loaded in account.refunds}
    documents = connection.scalars(select(refund_files.c.document).where(among(refund_files.c.key, keys)))
    return [FileSample.model_validate_json(document) for document in documents]


def settle_accounts(
    database: Database, load: FileRefunds | None, reported: Collection[str], quoted: Mapping[str, Decimal]
) -> RefundCounts:
    """Add a file's refunds to their quotes' accounts, and report what they leave of each sale, in one transaction.

    Args:
        database: The database.
        load: The refunds, if there are any.
        reported: Quotes whose sale has just been reported. That may change what their earlier refunds come to.
        quoted: The markup of each quote that the log has.
    """
    rows = {each.quote_id: each for each in load.quotes} if load else {}
    counts: Counter[str] = Counter()
    unclear: list[str] = []
    entries: list[OutcomeEntry] = []
    with database.transaction(writing=True) as session:
        connection = session.connection()
        if on_postgres(connection):
            connection.execute(select(func.pg_advisory_xact_lock(_LOCK)))
        accounts = {key: Account() for key in rows} | _accounts(connection, {*rows, *reported})
        outcomes = stored_outcomes(connection, accounts)
        for key, account in accounts.items():
            if account.unchecked and key in quoted:
                account.unchecked, account.refunds = False, account.refunds if quoted[key] >= 0 else []
            elif key in rows and key not in quoted and not all(each.items for each in rows[key].refunds):
                account.unchecked = True
                counts["unchecked"] += 1
            sale = _Sale(key, account, outcomes.get(key, StoredOutcome()))
            if load and key in rows:
                matched = match_refunds(rows[key].refunds, sale.standing_refunds(), load)
                if matched is None:
                    unclear.append(key)
                    del rows[key]
                else:
                    account.refunds = matched.refunds
                    counts.update(repeated=matched.repeated, further=matched.further)
            entries += sale.reports(rows.get(key), quoted.get(key))
            counts["excessive"] += sale.is_exceeded
        _store(connection, accounts, entries)
        if load and rows:
            _store_file(connection, load.file, max(rows))
    return RefundCounts(**counts, unclear=unclear)


class _Sale:
    """A quote's account beside its outcome in the log."""

    def __init__(self, quote_id: str, account: Account, stored: StoredOutcome) -> None:
        self._quote_id, self._account, self._stored = quote_id, account, stored
        self._has_own_count = stored.refunded_quantity_stamp == account.refunded_quantity_stamp
        self.is_exceeded = False

    def standing_refunds(self) -> list[LoadedRefund]:
        """The account's refunds, or none if a report has since said that nothing was given back."""
        undone = self._account.refunded_quantity_stamp and self._stored.refunded_quantity == 0
        return [] if undone and not self._has_own_count else self._account.refunds

    def reports(self, rows: QuoteRefunds | None, quoted: Decimal | None) -> Iterator[OutcomeEntry]:
        """The reports that bring the log into line with the account, to which `rows` have just been added."""
        account, stored = self._account, self._stored
        bought, is_sold = stored.quantity or 1, bool(stored.accepted or stored.quantity)
        if rows and rows.sold and not is_sold:
            bought, is_sold = rows.sold, True
            # With the earliest time, it loses to any report of the sale itself.
            yield self._entry(EPOCH, quantity=bought, accepted=rows.accepted or None)
        has_own_amount = account.markup_stamp is not None and stored.markup_stamp == account.markup_stamp
        paid = account.paid if has_own_amount else stored.markup
        quoted = (paid or Decimal(0)) if quoted is None else quoted
        refunds = account.refunds if rows else self.standing_refunds()
        given_back, amount = settle([each.refund for each in refunds], bought, paid, quoted)
        self.is_exceeded = bool(rows) and is_sold and given_back > bought
        yield from self._count(min(given_back, MAX_QUANTITY), rows)
        if amount is None and has_own_amount:
            amount = quoted if paid is None else paid
        if amount is not None and amount != stored.markup:
            entry = self._entry(time_of(stored.markup_stamp), markup=amount)
            account.paid, account.markup_stamp = paid, entry.stamp
            yield entry

    def _count(self, given_back: int, rows: QuoteRefunds | None) -> Iterator[OutcomeEntry]:
        """Report the number given back. Someone else's report may be of the same refunds, so it is only ever raised."""
        before = self._stored.refunded_quantity or 0
        if given_back == before or not (self._has_own_count or (rows and given_back > before)):
            return
        earliest = time_of(self._stored.refunded_quantity_stamp if self._has_own_count else None)
        said = (rows.reported_at or datetime.now(UTC)) if rows else earliest
        entry = self._entry(max(earliest, said.replace(tzinfo=said.tzinfo or UTC)), refunded_quantity=given_back)
        self._account.refunded_quantity_stamp = entry.stamp
        yield entry

    def _entry(self, said: datetime, **facts: Any) -> OutcomeEntry:
        return Outcome(quote_id=self._quote_id, reported_at=said, **facts).entry()


def _accounts(connection: Connection, quote_ids: Collection[str]) -> dict[str, Account]:
    rows = connection.execute(select(refund_accounts).where(among(refund_accounts.c.quote_id, quote_ids)))
    return {row.quote_id.replace("-", ""): Account.model_validate_json(row.document) for row in rows}


def _store(connection: Connection, accounts: Mapping[str, Account], entries: list[OutcomeEntry]) -> None:
    if accounts:
        connection.execute(delete(refund_accounts).where(among(refund_accounts.c.quote_id, accounts)))
        rows = [
            {"quote_id": k, "document": each.model_dump_json(exclude_defaults=True)} for k, each in accounts.items()
        ]
        connection.execute(insert(refund_accounts), rows)
    if entries:
        reports = [entry._asdict() | {"accepted": entry.accepted and 1} for entry in entries]
        connection.execute(insert(outcome_reports), reports)


def _store_file(connection: Connection, file: FileSample, last_quote_id: str) -> None:
    this = refund_files.c.key == file.key
    before = connection.scalar(delete(refund_files).where(this).returning(refund_files.c.last_quote_id))
    last = max(last_quote_id, (before or "").replace("-", ""))
    connection.execute(insert(refund_files).values(key=file.key, last_quote_id=last, document=file.model_dump_json()))


class Settlement(NamedTuple):
    given_back: int
    amount: Decimal | None
    """For each item that stands, where that is no longer what was paid for it."""


def settle(refunds: Sequence[Refund], bought: int, paid: Decimal | None, quoted: Decimal) -> Settlement:
    """Take refunds off a sale of `bought` items, for each of which `paid` was reported.

    Amounts with no number of items are added up, and give back as many items as they pay for. Money that is not the
    price of the items given back changes the amount of the others, so revenue is what was paid less what came back.
    """
    price = quoted if paid is None else paid
    if not can_be_right(price, quoted, bought) and can_be_right(price / bought, quoted, bought):
        price /= bought  # It was the line's total.
    items, money, loose = 0, Decimal(0), Decimal(0)
    for refund in refunds:
        if not refund.items:
            loose += _in_all(refund.amount or Decimal(0), refund.times, quoted)
            continue
        items += refund.items
        # Beside a sale with no amount, a refund's may be net of a tax that the quote includes.
        if refund.amount and paid is not None:
            money += _in_all(refund.amount, refund.items, quoted)
        else:
            money += refund.items * abs(price)
    if loose:
        items += _items_paid_by(loose, abs(price), abs(quoted), bought)
    if items >= bought:
        return Settlement(items, None)
    left = (abs(price) * bought - money - loose) / (bought - items) * (-1 if price < 0 else 1)
    changed = abs(left - price) * (bought - items) > _ROUNDING * abs(price) and can_be_right(left, quoted, bought)
    return Settlement(items, round(left, MAX_DECIMALS) if changed else None)


def _in_all(amount: Decimal, count: int, quoted: Decimal) -> Decimal:
    """The money of a row for several items, whose amount is either each one's or their total."""
    return amount if amount >= Decimal(str(LEAST_TOTAL)) * abs(quoted) else amount * count


def _items_paid_by(money: Decimal, price: Decimal, quoted: Decimal, bought: int) -> int:
    """How many items some money gives back. One of which too little is left to be an amount counts as given back."""
    believed = price if can_be_right(price, quoted, bought) else quoted
    for each in filter(None, (believed, quoted, quoted * _CENTS, price)):
        count = round(money / each)
        if 1 <= count <= bought and abs(money / each - count) <= _ROUNDING * count:
            return count
    each = price if price and money > believed * bought else believed
    return math.ceil(money / each + Decimal(str(LEAST_AMOUNT))) - 1 if each else 1

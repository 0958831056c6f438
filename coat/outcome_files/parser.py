"""Parsing a batch of a file's rows. A bad row is reported, and costs no other row."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import NamedTuple

import polars as pl

from coat.outcome_files.columns import called_refunds, columns_of, labels
from coat.outcome_files.quote_rows import Row
from coat_store.quote_log.ids import QUOTE_ID_PATTERN
from coat_store.quote_log.outcomes import MAX_MARKUP, MAX_QUANTITY
from coat_store.text.money import MAX_DECIMALS, currency_decimals
from coat_store.text.numerals import currencies_named
from coat_trainer.files.batch import RowBatch
from coat_trainer.parsing.cells import is_unfilled, plain_width, read_booleans
from coat_trainer.parsing.currencies import is_currency_header
from coat_trainer.parsing.dates import INSTANT, date_marks
from coat_trainer.parsing.notation import AmbiguityError, Notation
from coat_trainer.parsing.numbers import read_numbers
from coat_trainer.parsing.units import NOT_AN_AMOUNT, percentages

_SHOWN_CHARACTERS = 48
_SCALE: int = 10**MAX_DECIMALS
_YEARS = 1970, 2999
_UUID_BYTES = 16
# More than any currency has, and few enough to remove a spreadsheet's float noise.
_NOISE_DECIMALS = 6
# What may surround an id or break it up: a UUID's hyphens and braces, and the marks that keep it text in a spreadsheet.
_ID_PUNCTUATION = r"""[\s{}="'\-]"""
_SPREADSHEET_NUMBER = r"^(?:[0-9]+(?:[.,][0-9]+)?e\+?[0-9]{1,3}|[0-9]{20,31}(?:[.,]0*)?|inf|#num!)$"


class Quoted(NamedTuple):
    """What the log has of some quotes, by their ids."""

    markups: dict[str, Decimal]
    currencies: dict[str, str | None]


@dataclass
class LenientNotation(Notation):
    """A notation under which a number with two readings is null instead of an error for the whole file."""

    _unsettled: set[tuple[str, str, str | None]] = field(default_factory=set)
    """Remembered, because finding that nothing settles a column takes a pass over the file."""

    def numbers(self, batch: RowBatch, column: str, currency: str | None = None) -> pl.Series:
        key = batch.file, column, currency
        if key not in self._unsettled:
            try:
                return super().numbers(batch, column, currency)
            except AmbiguityError:
                self._unsettled.add(key)
        with_point, with_comma = (read_numbers(batch.text(column), mark) for mark in (".", ","))
        return with_point.set(with_point.ne_missing(with_comma) & ~batch.is_native(column), None)


class RowParser:
    """Parser of one batch. Its results are complete once `rows` has returned.

    Attributes:
        problems: By row index, a message on the first fault of each bad row.
        unchecked_markups: The number of markups left out because they name a currency and their quote's is not known.
    """

    def __init__(self, batch: RowBatch, notation: LenientNotation) -> None:
        self._batch, self._notation = _with_uuids_as_text(batch), notation
        self.problems: dict[int, str] = {}
        self.unchecked_markups = 0

    def rows(self, look_up: Callable[[list[str]], Quoted], *, sold: bool) -> pl.DataFrame:
        """The good rows, with the columns of `Row`.

        Args:
            look_up: Finds quotes in the log.
            sold: Whether every row is a sale.
        """
        batch, ids = self._batch, self._ids()
        flags = {name: self._flag(name) for name in ("accepted", "shown", "refunded", "correction")}
        if sold:
            flags["accepted"] = pl.repeat(True, len(ids), eager=True)
        amount, quoted = self._markups(ids, look_up)
        quantity = self._count("quantity", -MAX_QUANTITY, f"from 1 to {MAX_QUANTITY:,}, or a negative one for a refund")
        reverses = (amount.sign() * quoted.fill_null(0).sign().replace(0, 1) < 0).fill_null(False)
        # A 0 says nothing beside anything but a sale, and is how many files fill a refusal's cell.
        empty_sale = flags["accepted"] & (quantity == 0) & ~reverses
        self._reject("quantity", empty_sale, "is no quantity for a sale; correct it, or accepted")
        dates = columns_of(batch, "date")
        rows = pl.DataFrame(
            {
                "quote_id": ids,
                "line": batch.lines.cast(pl.Int64),
                **flags,
                "amount": amount,
                "quoted": quoted,
                "quantity": quantity.replace(0, None),
                "refunded_quantity": self._count("refunded_quantity", 0, f"from 0 to {MAX_QUANTITY:,}"),
                "reported_at": self._times("reported_at"),
                "passenger": labels(batch, "passenger"),
                "transaction": labels(batch, "transaction"),
                "date": date_marks(batch.text(dates[-1])) if dates else self._blank(pl.String()),
                "is_credit": reverses | (quantity < 0).fill_null(False),
            }
        )
        given_back = rows["refunded"].fill_null(False) | (rows["refunded_quantity"].fill_null(0) > 0)
        for column, called in called_refunds(batch).items():
            cure = 'make its amount negative, or add a column "refunded"'
            is_sale = rows["accepted"] & ~rows["is_credit"] & ~given_back
            self._reject(column, called & is_sale, f"is in a row that would count as a sale; {cure}")
        facts = "accepted", "shown", "refunded", "amount", "quantity", "refunded_quantity"
        for index in rows.select(pl.all_horizontal(pl.col(facts).is_null())).to_series().arg_true():
            cure = "Give accepted, shown, markup, quantity, refunded or refunded_quantity"
            self.problems.setdefault(index, f"{self._batch.place(index)}: It says nothing. {cure}.")
        return rows.filter(~pl.int_range(pl.len()).is_in(list(self.problems))).select(Row._fields)

    def _blank(self, dtype: pl.DataType) -> pl.Series:
        return pl.repeat(None, len(self._batch), dtype=dtype, eager=True)

    def _ids(self) -> pl.Series:
        cells = plain_width(self._batch.text("quote_id")).str.to_lowercase()
        ids = cells.str.replace_all(_ID_PUNCTUATION, "")
        bad = ~ids.str.contains(QUOTE_ID_PATTERN)
        mangled = "is an id that a spreadsheet turned into a number, losing digits; export the column again as text"
        self._reject("quote_id", bad & cells.str.contains(_SPREADSHEET_NUMBER), mangled)
        self._reject("quote_id", bad, "is not a quote's id; give the 32 hexadecimal digits that came with the quote")
        return ids.set(bad, None)

    def _flag(self, column: str) -> pl.Series:
        if not self._batch.find(column):
            return self._blank(pl.Boolean())
        flags = read_booleans(self._batch.text(column))
        self._reject(column, flags.is_null() & self._filled(column), "is not yes or no; write one, or leave it blank")
        return flags

    def _count(self, column: str, least: int, limits: str) -> pl.Series:
        if not self._batch.find(column):
            return self._blank(pl.Int16())
        numbers = self._number(column, self._notation.numbers(self._batch, column))
        valid = (numbers % 1 == 0) & numbers.is_between(least, MAX_QUANTITY)
        self._reject(column, ~valid, f"is not a whole number {limits}")
        return numbers.set(~valid.fill_null(False), None).cast(pl.Int16)

    def _times(self, column: str) -> pl.Series:
        if not self._batch.find(column):
            return self._blank(INSTANT)
        times = self._notation.instants(self._batch, column)
        bad = self._filled(column) & ~times.dt.year().is_between(*_YEARS).fill_null(False)
        self._reject(column, bad, "is not a time; write it as 2026-03-31T14:30, in UTC or with an offset")
        return times

    def _markups(self, ids: pl.Series, look_up: Callable[[list[str]], Quoted]) -> tuple[pl.Series, pl.Series]:
        """In ten-thousandths, the amounts, each read in the currency of its quote; and the markups that were quoted."""
        amounts = self._blank(pl.Int64())
        if not self._batch.find("markup") or not (filled := self._filled("markup") & ids.is_not_null()).any():
            return amounts, amounts
        known = look_up(ids.filter(filled).unique().sort().to_list())
        keys = ids.set(~filled, None).to_list()
        currencies = pl.Series(list(map(known.currencies.get, keys)), dtype=pl.String)
        for currency in currencies.filter(filled).unique(maintain_order=True):
            amounts = amounts.fill_null(self._markups_in(currency, filled & currencies.eq_missing(currency)))
        scaled = {markup: round(markup * _SCALE) for markup in set(known.markups.values())}
        quoted = [scaled[known.markups[key]] if key in known.markups else None for key in keys]
        return amounts, pl.Series(quoted, dtype=pl.Int64)

    def _markups_in(self, currency: str | None, rows: pl.Series) -> pl.Series:
        """The markups of the rows whose quotes have this currency, or with None, are not in the log."""
        for column, cells in self._currency_cells().items():
            named = {cell: currencies_named(cell) for cell in cells.filter(rows).unique()}
            foreign = rows & cells.is_in([cell for cell, codes in named.items() if codes and currency not in codes])
            if currency:
                self._reject(column, foreign, f"is not in {currency}, as its quote is; convert the markup")
            else:
                self.unchecked_markups += int(foreign.sum())
            rows = rows & ~foreign
        if not rows.any():
            return self._blank(pl.Int64())
        self._reject("markup", rows & percentages(self._batch, "markup"), NOT_AN_AMOUNT)
        read = self._notation.numbers(self._batch.filter(rows), "markup", currency)
        amounts = pl.repeat(None, len(rows), dtype=pl.Float64, eager=True).scatter(rows.arg_true(), read)
        amounts = self._number("markup", amounts, rows).round(_NOISE_DECIMALS)
        decimals = currency_decimals(currency) if currency else MAX_DECIMALS
        self._reject("markup", amounts.abs() >= MAX_MARKUP, "is too large for an amount; correct it")
        too_fine = f"has more decimals than {currency or 'any currency'}; round it, or check --decimal"
        self._reject("markup", amounts != amounts.round(decimals), too_fine)
        return (amounts * _SCALE).round().cast(pl.Int64, strict=False)

    def _currency_cells(self) -> dict[str, pl.Series]:
        """The columns that may name a markup's currency, with their digits made alike so that few cells differ."""
        columns = ["markup", *filter(is_currency_header, self._batch.headers)]
        cells = {column: self._batch.text(column).str.replace_all(r"\d+", "1") for column in columns}
        if unit := self._batch.units.get(self._batch.find("markup") or ""):
            has_no_sign = cells["markup"].str.contains(r"^[-+1.,\s]*$")
            cells["markup"] = cells["markup"].set(has_no_sign, unit.strip("()[] "))
        return cells

    def _number(self, column: str, numbers: pl.Series, rows: pl.Series | None = None) -> pl.Series:
        """The column's `numbers`, after rejecting the cells that gave none: those of `rows`, or every filled one."""
        cells = self._batch.text(column)
        unread = (self._filled(column) if rows is None else rows) & (numbers.is_null() | cells.str.contains("%"))
        if unread.any():
            readable = read_numbers(cells, ".").is_not_null() | read_numbers(cells, ",").is_not_null()
            unclear = "has a mark that the file's other numbers do not explain; correct it, or give --decimal"
            self._reject(column, unread & readable & numbers.is_null(), unclear)
            self._reject(column, unread, "is not a number; correct it, or leave it blank")
        return numbers

    def _filled(self, column: str) -> pl.Series:
        return ~is_unfilled(self._batch.text(column))

    def _reject(self, column: str, bad: pl.Series, problem: str) -> None:
        if not bad.any():
            return
        for index, cell in zip(bad.arg_true(), self._batch.text(column).filter(bad), strict=True):
            shown = repr(cell[:_SHOWN_CHARACTERS])[1:-1]  # A control character must not reach the terminal.
            value = f'"{shown}"' if cell else "a blank"
            self.problems.setdefault(index, f"{self._batch.place(index, column)}: {value} {problem}.")


def _with_uuids_as_text(batch: RowBatch) -> RowBatch:
    """The batch with ids in hexadecimal, if it has them as the 16 bytes of Parquet's UUID type."""
    cells = batch.cells("quote_id")
    if cells.dtype != pl.Binary or not (cells.bin.size() == _UUID_BYTES).all():
        return batch
    return replace(batch, rows=batch.rows.with_columns(cells.bin.encode("hex").alias(batch.find("quote_id") or "")))

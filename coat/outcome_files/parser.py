"""Parsing a batch of a file's rows into outcomes. A bad row is reported, and costs no other row."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

import polars as pl
from pydantic import ValidationError

from coat_store.policy.money import MAX_DECIMALS, currency_decimals
from coat_store.policy.numerals import currencies_named
from coat_store.quote_log.ids import QUOTE_ID_PATTERN
from coat_store.quote_log.outcomes import MAX_MARKUP, MAX_QUANTITY, Outcome
from coat_trainer.files.batch import RowBatch
from coat_trainer.offers.parsing.batch_parser import parse_boolean
from coat_trainer.offers.parsing.currencies import is_currency_header
from coat_trainer.offers.parsing.notation import AmbiguityError, Notation
from coat_trainer.offers.parsing.numbers import is_missing_marker, plain_width, read_numbers
from coat_trainer.offers.parsing.percentages import NOT_AN_AMOUNT, percentages

_SHOWN_CHARACTERS = 48
_UUID_BYTES = 16
# More than any currency has, and few enough to remove a spreadsheet's float noise.
_NOISE_DECIMALS = 6
# What may surround an id or break it up: a UUID's hyphens and braces, and the marks that keep it text in a spreadsheet.
_ID_PUNCTUATION = r"""[\s{}="'\-]"""
_SPREADSHEET_NUMBER = r"^(?:[0-9]+(?:[.,][0-9]+)?e\+?[0-9]{1,3}|[0-9]{20,31}(?:[.,]0*)?|inf|#num!)$"


class LenientNumbers:
    """A file's `Notation`, under which a cell with two readings is null instead of an error for the whole file."""

    def __init__(self, notation: Notation) -> None:
        self._notation = notation
        self._unsettled: set[tuple[str, str, str | None]] = set()
        """Remembered, because finding that nothing settles a column takes a pass over the file."""

    def read(self, batch: RowBatch, column: str, currency: str | None = None) -> pl.Series:
        key = batch.file, column, currency
        if key not in self._unsettled:
            try:
                return self._notation.numbers(batch, column, currency)
            except AmbiguityError:
                self._unsettled.add(key)
        with_point, with_comma = (read_numbers(batch.text(column), mark) for mark in (".", ","))
        return with_point.set(with_point.ne_missing(with_comma) & ~batch.is_native(column), None)


class OutcomeParser:
    """Parser of one batch. Its results are complete once `outcomes` has returned.

    Attributes:
        problems: By row index, a message on the first fault of each bad row.
        unchecked_markups: The number of markups left out because they name a currency and their quote's is not known.
    """

    def __init__(self, batch: RowBatch, numbers: LenientNumbers) -> None:
        self._batch, self._numbers = _with_uuids_as_text(batch), numbers
        self.problems: dict[int, str] = {}
        self.unchecked_markups = 0

    def outcomes(self, currencies_of: Callable[[list[str]], Mapping[str, str]], *, sold: bool) -> list[Outcome]:
        """The outcomes of the good rows.

        Args:
            currencies_of: Looks up the currency of each quote that the log has.
            sold: Whether every row is a sale.
        """
        ids = self._ids()
        flags = {name: self._flag(name) for name in ("accepted", "shown", "refunded") if self._batch.find(name)}
        if sold:
            flags["accepted"] = pl.repeat(True, len(ids), eager=True)
        rows = pl.DataFrame({"quote_id": ids, **flags}).to_dicts()
        if self._batch.find("quantity"):
            for row, quantity in zip(rows, self._quantities(flags.get("accepted")), strict=True):
                row["quantity"] = quantity
        if self._batch.find("markup"):
            for index, markup in self._markups(ids, currencies_of).items():
                rows[index]["markup"] = markup
        validated = (self._outcome(index, row) for index, row in enumerate(rows) if index not in self.problems)
        return [outcome for outcome in validated if outcome]

    def _outcome(self, index: int, row: dict[str, Any]) -> Outcome | None:
        try:
            return Outcome(**row)
        except ValidationError as error:
            self.problems[index] = f"{self._place(index)}: {error.errors()[0]['msg']}."
            return None

    def _ids(self) -> pl.Series:
        cells = plain_width(self._batch.text("quote_id")).str.to_lowercase()
        ids = cells.str.replace_all(_ID_PUNCTUATION, "")
        bad = ~ids.str.contains(QUOTE_ID_PATTERN)
        mangled = "is an id that a spreadsheet turned into a number, losing digits; export the column again as text"
        self._reject("quote_id", bad & cells.str.contains(_SPREADSHEET_NUMBER), mangled)
        self._reject("quote_id", bad, "is not a quote's id; give the 32 hexadecimal digits that came with the quote")
        return ids.set(bad, None)

    def _flag(self, column: str) -> pl.Series:
        cells = self._batch.text(column)
        flags = cells.replace_strict({cell: parse_boolean(cell) for cell in cells.unique()}, return_dtype=pl.Boolean)
        self._reject(column, flags.is_null() & self._filled(column), "is not yes or no; write one, or leave it blank")
        return flags

    def _quantities(self, accepted: pl.Series | None) -> pl.Series:
        """The quantities. A 0 says nothing beside anything but a sale, and is how many files fill a refusal's cell."""
        numbers = self._number("quantity", self._numbers.read(self._batch, "quantity"))
        valid = (numbers % 1 == 0) & numbers.is_between(0, MAX_QUANTITY)
        self._reject("quantity", ~valid, f"is not a whole number from 1 to {MAX_QUANTITY:,}; for a refund set refunded")
        if accepted is not None:
            self._reject("quantity", accepted & (numbers == 0), "is no quantity for a sale; correct it, or accepted")
        return numbers.set(~(valid & (numbers > 0)).fill_null(False), None).cast(pl.Int64)

    def _markups(self, ids: pl.Series, currencies_of: Callable[[list[str]], Mapping[str, str]]) -> dict[int, Decimal]:
        """The markups by row index, each read in the currency of its quote."""
        filled = self._filled("markup") & ids.is_not_null()
        if not filled.any():
            return {}
        known = currencies_of(ids.filter(filled).unique().to_list())
        currencies = pl.Series([known.get(quote_id) for quote_id in ids], dtype=pl.String)
        markups: dict[int, Decimal] = {}
        for currency in currencies.filter(filled).unique(maintain_order=True):
            markups |= self._markups_in(currency, filled & currencies.eq_missing(currency))
        return markups

    def _markups_in(self, currency: str | None, rows: pl.Series) -> dict[int, Decimal]:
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
            return {}
        self._reject("markup", rows & percentages(self._batch, "markup"), NOT_AN_AMOUNT)
        read = self._numbers.read(self._batch.filter(rows), "markup", currency)
        amounts = pl.repeat(None, len(rows), dtype=pl.Float64, eager=True).scatter(rows.arg_true(), read)
        amounts = self._number("markup", amounts, rows).round(_NOISE_DECIMALS)
        decimals = currency_decimals(currency) if currency else MAX_DECIMALS
        self._reject("markup", amounts.abs() >= MAX_MARKUP, "is too large for an amount; correct it")
        too_fine = f"has more decimals than {currency or 'any currency'}; round it, or check --decimal"
        self._reject("markup", amounts != amounts.round(decimals), too_fine)
        return {row: Decimal(f"{amount:.{decimals}f}") for row, amount in enumerate(amounts) if amount is not None}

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
        cells = self._batch.text(column)
        return (cells != "") & ~is_missing_marker(cells)

    def _reject(self, column: str, bad: pl.Series, problem: str) -> None:
        if not bad.any():
            return
        for index, cell in zip(bad.arg_true(), self._batch.text(column).filter(bad), strict=True):
            shown = repr(cell[:_SHOWN_CHARACTERS])[1:-1]  # A control character must not reach the terminal.
            value = f'"{shown}"' if cell else "a blank"
            self.problems.setdefault(index, f'{self._place(index)}, column "{column}": {value} {problem}.')

    def _place(self, index: int) -> str:
        return f"{self._batch.file}, {self._batch.unit} {self._batch.lines[index]}"


def _with_uuids_as_text(batch: RowBatch) -> RowBatch:
    """The batch with ids in hexadecimal, if it has them as the 16 bytes of Parquet's UUID type."""
    cells = batch.cells("quote_id")
    if cells.dtype != pl.Binary or not (cells.bin.size() == _UUID_BYTES).all():
        return batch
    return replace(batch, rows=batch.rows.with_columns(cells.bin.encode("hex").alias(batch.find("quote_id") or "")))

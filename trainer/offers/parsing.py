"""What a log's cells mean: text in, typed columns out, and a count of every cell that makes no sense."""

import re
from collections.abc import Callable

import polars as pl

from policy_store.features import MAX_NAME, Feature
from policy_store.money import MAX_AMOUNT
from policy_store.policy import CATCH_ALL_MARKET
from policy_store.values import yes_or_no
from trainer.config.config import ONLY_MARKET, Columns, Config
from trainer.offers.findings import Findings
from trainer.offers.notation import Notation
from trainer.offers.numbers import is_blank_mark, plain_numbers
from trainer.tables.batch import Batch

# More than any currency has, and few enough to remove the float noise from a price less a fare.
_MARKUP_DECIMALS = 6
_FOREIGN_ANSWERS = {
    **dict.fromkeys(("wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "ja", "oui", "sí", "si", "sim"), True),
    **dict.fromkeys(("falsch", "faux", "falso", "onwaar", "nein", "nee", "non", "não"), False),
}


def covariate_column(name: str) -> str:
    """A feature's or context's name among the parsed columns, where it cannot clash with a role such as `markup`."""
    return f"covariate:{name}"


class Parser:
    """Reads the columns of one batch, and remembers which of its rows hold a bad cell."""

    def __init__(self, batch: Batch, notation: Notation, findings: Findings) -> None:
        self._batch, self._notation, self._findings = batch, notation, findings
        self._bad = pl.repeat(False, len(batch), eager=True)

    def offers(self, config: Config) -> pl.DataFrame:
        """The sound rows: a column for each role that the log has, and one for each feature and context."""
        self._batch.require(config.needed_columns())
        columns = config.columns
        parsed = {"market": self._market(columns.market)} | self._money(columns)
        parsed["accepted"] = self._answer(columns.accepted)
        if columns.date:
            parsed["day"] = self._day(columns.date)
        if columns.group:
            parsed["group"] = self._batch.text(columns.group)
        if columns.propensity:
            parsed["propensity"] = self._chance(columns.propensity)
        for name, feature in config.features.items():
            parsed[covariate_column(name)] = self._feature(feature.declared(name))
        for name in config.demand.context:
            parsed[covariate_column(name)] = self._context(name)
        self._findings.bad_rows += int(self._bad.sum())
        return pl.DataFrame(parsed).filter(~self._bad)

    def number(self, column: str, *, required: bool = False) -> pl.Series:
        numbers = self._notation.numbers(self._batch, column)
        if numbers.has_nulls():
            unread = numbers.is_null() if required else numbers.is_null() & ~self._blanks(column)
            self._fault(column, unread, "is not a number")
        return numbers

    def _blanks(self, column: str) -> pl.Series:
        cells = self._batch.text(column)
        marks = is_blank_mark(cells)
        self._findings.remarks.add(self._batch, column, marks, "is read as a blank")
        return marks | (cells == "")

    def _market(self, column: str | None) -> pl.Series:
        if column is None:
            return pl.repeat(ONLY_MARKET, len(self._batch), eager=True)
        markets = self._label(column)
        self._fault(column, markets == "", "is not a market")
        self._fault(column, markets == CATCH_ALL_MARKET, "is reserved for the catch-all market")
        return markets

    def _money(self, columns: Columns) -> dict[str, pl.Series]:
        money = {}
        if columns.fare:
            money["fare"] = self._amount(columns.fare, required=columns.price is not None)
        if columns.price:
            money["markup"] = (self._amount(columns.price) - money["fare"]).round(_MARKUP_DECIMALS)
        if columns.markup:
            money["markup"] = self._amount(columns.markup, signed=True).round(_MARKUP_DECIMALS)
        return money

    def _amount(self, column: str, *, required: bool = True, signed: bool = False) -> pl.Series:
        amounts = self.number(column, required=required)
        self._fault(column, amounts.abs() >= MAX_AMOUNT, "is too large for an amount")
        if not signed:
            self._fault(column, amounts < 0, "is negative")
        return amounts

    def _chance(self, column: str) -> pl.Series:
        chances = self.number(column)
        self._fault(column, (chances <= 0) | (chances > 1), "is not a chance above 0 and at most 1")
        return chances

    def _answer(self, column: str) -> pl.Series:
        answers = _map_distinct(self._batch.text(column), read_answer)
        self._fault(column, answers.is_null(), "is not yes or no")
        return answers

    def _day(self, column: str) -> pl.Series:
        days = self._notation.days(self._batch, column)
        self._fault(column, days.is_null(), "is not a date like 2026-03-31")
        return days

    def _label(self, column: str) -> pl.Series:
        labels = self._batch.text(column)
        self._fault(column, labels.str.len_chars() > MAX_NAME, f"is longer than {MAX_NAME} characters")
        self._fault(column, labels.str.contains("\0", literal=True), "holds a NUL character")
        return labels

    def _feature(self, feature: Feature) -> pl.Series:
        if feature.type == "number":
            return self.number(feature.name)
        labels = self._label(feature.name)
        if feature.type == "ordered":
            unknown = _map_distinct(labels, lambda label: feature.level(label) is None)
            self._fault(feature.name, unknown, "is not among the feature's values in the config")
        return labels

    def _context(self, column: str) -> pl.Series:
        """Text with its numbers made plain. Only all of a market's rows can tell whether it is a column of numbers."""
        cells, numbers = self._batch.text(column), self._notation.numbers(self._batch, column)
        if numbers.has_nulls():
            marks = is_blank_mark(cells)
            words = numbers.is_null() & ~marks & (cells != "")
            if words.sum() < numbers.count():
                remark = self._findings.remarks.add
                remark(self._batch, column, marks, "is read as a blank among numbers")
                remark(self._batch, column, words, "is not a number, so its market reads the column as categories")
        rewritten = numbers.is_not_null() & numbers.ne_missing(plain_numbers(cells))
        return numbers.cast(pl.String).zip_with(rewritten, cells) if rewritten.any() else cells

    def _fault(self, column: str, bad: pl.Series, problem: str) -> None:
        self._findings.faults.add(self._batch, column, bad, problem)
        self._bad |= bad.fill_null(False)


def read_answer(cell: str) -> bool | None:
    """Yes or no, also as a spreadsheet in another language saves it."""
    return _FOREIGN_ANSWERS.get(cell.casefold(), yes_or_no(re.sub(",0{1,2}$", "", cell)))


def _map_distinct(cells: pl.Series, test: Callable[[str], bool | None]) -> pl.Series:
    """Asks once for each distinct value, so that training shares the quote's Python definitions at no cost."""
    return cells.replace_strict({value: test(value) for value in cells.unique()}, return_dtype=pl.Boolean)

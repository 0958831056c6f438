"""What a log's cells mean: text in, typed columns out, and a count of every cell that makes no sense."""

from collections.abc import Callable
from dataclasses import dataclass, field

import polars as pl

from policy_store.errors import InputError
from policy_store.features import Feature
from policy_store.money import MAX_AMOUNT
from policy_store.policy import CATCH_ALL_MARKET
from policy_store.values import yes_or_no
from trainer.config import Columns, Config
from trainer.runs import ONLY_MARKET
from trainer.tables.batch import Batch

MAX_NAME = 200

_SHOWN_CHARACTERS = 40
# More than any currency has, and few enough to remove the float noise from a price less a fare.
_MARKUP_DECIMALS = 6


@dataclass
class _Fault:
    first: str
    count: int = 0


@dataclass
class BadCells:
    """The first cell and the count of each kind of fault, so that one reading tells the analyst everything."""

    _faults: dict[tuple[str, str], _Fault] = field(default_factory=dict)

    def note(self, batch: Batch, column: str, bad: pl.Series, problem: str) -> None:
        rows = bad.arg_true()
        if rows.is_empty():
            return
        value = batch.text(column)[rows[0]]
        shown = f'"{value[:_SHOWN_CHARACTERS]}"' if value else "a blank"
        first = f'{batch.file}, {batch.unit} {batch.lines[rows[0]]}, column "{column}": {shown} {problem}'
        self._faults.setdefault((column, problem), _Fault(first)).count += len(rows)

    def raise_if_any(self) -> None:
        if self._faults:
            lines = [
                f"{fault.first} ({fault.count:,} such {'row' if fault.count == 1 else 'rows'})."
                for fault in self._faults.values()
            ]
            raise InputError("\n".join([*lines, "Correct or remove those rows."]))


def covariate_column(name: str) -> str:
    """A feature's or context's name among the parsed columns, where it cannot clash with a role such as `markup`."""
    return f"covariate:{name}"


def parse_markets(batch: Batch, column: str | None, bad: BadCells) -> pl.Series:
    """Each row's market as the log spells it."""
    if column is None:
        return pl.repeat(ONLY_MARKET, len(batch), eager=True)
    markets = _Parser(batch, bad).label(column)
    bad.note(batch, column, markets == "", "is not a market")
    bad.note(batch, column, markets == CATCH_ALL_MARKET, "is reserved for the catch-all market")
    return markets


def parse_offers(batch: Batch, config: Config, bad: BadCells) -> pl.DataFrame:
    """A column for each role that the log has, and one for each feature and context."""
    batch.require(config.needed_columns())
    parser, columns = _Parser(batch, bad), config.columns
    parsed = _money(parser, columns) | {"accepted": parser.answer(columns.accepted)}
    if columns.date:
        parsed["day"] = parser.day(columns.date)
    if columns.group:
        parsed["group"] = batch.text(columns.group)
    if columns.propensity:
        parsed["propensity"] = parser.chance(columns.propensity)
    for name, feature in config.features.items():
        parsed[covariate_column(name)] = parser.feature(feature.declared(name))
    for name in config.demand.context:
        parsed[covariate_column(name)] = batch.text(name)
    return pl.DataFrame(parsed)


def to_numbers(cells: pl.Series) -> pl.Series:
    """Null for whatever is not a finite number."""
    numbers = cells.cast(pl.Float64, strict=False)
    return numbers.set(~numbers.is_finite().fill_null(True), None)


@dataclass(frozen=True)
class _Parser:
    batch: Batch
    bad: BadCells

    def number(self, column: str, *, required: bool = False) -> pl.Series:
        cells = self.batch.text(column)
        numbers = to_numbers(cells)
        self._note(column, numbers.is_null() & ((cells != "") | required), "is not a number")
        return numbers

    def amount(self, column: str, *, required: bool = True, signed: bool = False) -> pl.Series:
        amounts = self.number(column, required=required)
        self._note(column, amounts.abs() >= MAX_AMOUNT, "is too large for an amount")
        if not signed:
            self._note(column, amounts < 0, "is negative")
        return amounts

    def chance(self, column: str) -> pl.Series:
        chances = self.number(column)
        self._note(column, (chances <= 0) | (chances > 1), "is not a chance above 0 and at most 1")
        return chances

    def answer(self, column: str) -> pl.Series:
        answers = _map_distinct(self.batch.text(column), yes_or_no)
        self._note(column, answers.is_null(), "is not yes or no")
        return answers

    def day(self, column: str) -> pl.Series:
        dates = self.batch.text(column).str.extract(r"^([0-9]{4}-[0-9]{2}-[0-9]{2})(?:$|[T ])")
        days = dates.str.to_date("%Y-%m-%d", strict=False).cast(pl.Int32)
        self._note(column, days.is_null(), "is not a date like 2026-03-31")
        return days

    def label(self, column: str) -> pl.Series:
        labels = self.batch.text(column)
        self._note(column, labels.str.len_chars() > MAX_NAME, f"is longer than {MAX_NAME} characters")
        self._note(column, labels.str.contains("\0", literal=True), "holds a NUL character")
        return labels

    def feature(self, feature: Feature) -> pl.Series:
        if feature.type == "number":
            return self.number(feature.name)
        labels = self.label(feature.name)
        if feature.type == "ordered":
            unknown = _map_distinct(labels, lambda label: feature.level(label) is None)
            self._note(feature.name, unknown, "is not among the feature's values in the config")
        return labels

    def _note(self, column: str, bad: pl.Series, problem: str) -> None:
        self.bad.note(self.batch, column, bad, problem)


def _money(parser: _Parser, columns: Columns) -> dict[str, pl.Series]:
    money = {}
    if columns.fare:
        money["fare"] = parser.amount(columns.fare, required=columns.price is not None)
    if columns.price:
        money["markup"] = (parser.amount(columns.price) - money["fare"]).round(_MARKUP_DECIMALS)
    if columns.markup:
        money["markup"] = parser.amount(columns.markup, signed=True).round(_MARKUP_DECIMALS)
    return money


def _map_distinct(cells: pl.Series, test: Callable[[str], bool | None]) -> pl.Series:
    """Asks once for each distinct value, so that training shares the quote's Python definitions at no cost."""
    return cells.replace_strict({value: test(value) for value in cells.unique()}, return_dtype=pl.Boolean)

"""Reads a rule table's file into each market's rows, with the conditions still as text."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache, partial
from pathlib import Path

import polars as pl
from babel.numbers import is_currency

from coat_store.errors import InputError
from coat_store.policy.policy import MAX_FEATURES, MAX_MARKETS, MAX_RULES
from coat_store.text.money import implied_decimals
from coat_store.text.values import header_key, value_key
from coat_trainer.config.config import ONLY_MARKET, Config
from coat_trainer.config.file import FileSettings, with_flags
from coat_trainer.files.batch import RowBatch
from coat_trainer.files.layout import column_names
from coat_trainer.files.reader import read_batches
from coat_trainer.files.source import TableSource
from coat_trainer.files.typed_values import text_and_types
from coat_trainer.parsing.cells import is_error_value
from coat_trainer.parsing.notation import Notation
from coat_trainer.parsing.units import NOT_AN_AMOUNT, percentages
from coat_trainer.rule_tables.cell_text import DEFAULT_ROW, FORMAT, OWN, read_text
from coat_trainer.rule_tables.conditions import tests_nothing

_MOST_LISTED = 20
_MOST_ROWS_NAMED = 10

MAX_BYTES = 200 * 2**20
_MAX_COLUMNS = 4 * MAX_FEATURES  # Markets may have different features.
_JOINED_ROWS = 10_000  # More than anyone types by hand, and few enough that a huge table is still refused early.


@dataclass
class Problems:
    """The errors found so far in one file."""

    file: str
    found: list[str] = field(default_factory=list)

    def add(self, rows: Iterable[int], problem: str) -> None:
        """Record a problem in these rows, numbered as a spreadsheet shows them. Raises once the list is full."""
        if len(self.found) == _MOST_LISTED:
            self.found.append("There are more.")
            self.raise_if_any()
        numbers = [str(row) for row in sorted(set(rows))]
        if len(numbers) > _MOST_ROWS_NAMED:
            numbers[_MOST_ROWS_NAMED - 1 :] = [f"{len(numbers) - _MOST_ROWS_NAMED + 1} more"]
        *others, last = numbers
        place = f"Rows {', '.join(others)} and {last}" if others else f"Row {last}"
        self.found.append(f"{place}: {problem}" + ("" if problem.endswith("?") else "."))

    def raise_if_any(self) -> None:
        """Raise an InputError that lists the problems, if there are any."""
        if self.found:
            raise InputError("\n  ".join([f"{self.file} was not imported.", *self.found]))


@dataclass(frozen=True)
class Row:
    """One row of a rule table. `number` is the one that a spreadsheet shows."""

    number: int
    own: dict[str, str]
    """The cell in each of the table's own columns; empty where the table leaves the column out."""
    conditions: dict[str, str]
    """By header, the cells that test something."""
    markup: Decimal | None
    """None if the cell is not an amount."""
    bookings: int

    @property
    def is_default(self) -> bool:
        return value_key(self.own["rule"]) == DEFAULT_ROW


def read_markets(
    file: Path, settings: FileSettings, config: Config, problems: Problems
) -> tuple[list[list[Row]], list[str]]:
    """Read a rule table. Returns its rows grouped by product and market, and notes of what the reader assumed."""
    if not file.is_file():
        raise InputError(f"{file} is not a file. Give a rule table in CSV, xlsx or JSON.")
    if file.stat().st_size > MAX_BYTES:
        raise InputError(f"{file} is over {MAX_BYTES // 2**20} MB. Split the table by market.")
    try:
        markets, notes = _read_markets(TableSource(file, settings, exact=True), config, problems)
    except InputError as error:
        raise InputError(with_flags(str(error))) from error
    return markets, list(map(with_flags, notes))


def _read_markets(source: TableSource, config: Config, problems: Problems) -> tuple[list[list[Row]], list[str]]:
    file, needs_market = Path(source.location), bool(config.columns.market)
    currency_of = cache(lambda market: config.for_market(market).currency)
    batches = [_json_batch(file)] if file.suffix.lower() == ".json" else _joined(read_batches(source))
    markets: dict[tuple[str, str], list[Row]] = {}
    notes: list[str] = []
    names: set[str] = set()
    for batch in batches:
        batch.require({"markup": "each rule's markup"} | ({"market": "each rule's market"} if needs_market else {}))
        batch.require({"product": "each rule's product"} if config.columns.product else {})
        _check_cells(batch, problems)
        names.update(map(value_key, batch.text("market").unique()) if batch.find("market") else ())
        if len(names) > MAX_MARKETS + 1:  # With the catch-all.
            raise InputError(f"{file} has more than the limit of {MAX_MARKETS:,} markets. Split the table by market.")
        notes += batch.notes
        notation = Notation(source.settings, partial(list, [batch]))
        for row in _rows(batch, notation, currency_of, problems):
            product = value_key(row.own["product"]) if config.columns.product else ""
            if config.columns.product and not product:
                problems.add([row.number], "the product is empty; name it on every row")
            rows = markets.setdefault((product, value_key(row.own["market"])), [])
            rows.append(row)
            if len(rows) > MAX_RULES + 1:
                problems.add([row.number], f"a market may have at most {MAX_RULES} rules; merge some")
                problems.raise_if_any()
        notes += notation.notes
    problems.raise_if_any()
    return list(markets.values()), notes


def _check_cells(batch: RowBatch, problems: Problems) -> None:
    """Refuse what the table's author could not see, errors such as #REF!, and markups that are percentages."""
    for name in batch.headers:
        if name and header_key(name) != "note":
            cells = batch.text(name)
            faults = {"is a spreadsheet's error; correct it": is_error_value(cells) | (cells == "#N/A")}
            if name == batch.find("markup"):
                faults[NOT_AN_AMOUNT] = percentages(batch, name) & cells.str.contains(r"\d")
            for fault, bad in faults.items():
                for line, cell in zip(batch.lines.filter(bad), cells.filter(bad), strict=True):
                    problems.add([line], f'{name} "{cell}" {fault}')
    problems.raise_if_any()


def _joined(batches: Iterable[RowBatch]) -> Iterator[RowBatch]:
    """The batches with the short ones joined, so that each markup is read beside its neighbours."""
    held: RowBatch | None = None
    for batch in batches:
        if held is not None and len(held) < _JOINED_ROWS and held.rows.schema == batch.rows.schema:
            held = held.followed_by(batch)
            continue
        if held is not None:
            yield held
        held = batch
    if held is not None:
        yield held


def _rows(batch: RowBatch, notation: Notation, currency_of: Callable[[str], str], problems: Problems) -> Iterator[Row]:
    """The batch's rows. One with an invalid market, format or count adds a problem and is skipped."""
    # A column with no name is an index that a program added, or the trace of a last separator.
    columns = {name: batch.text(name).to_list() for name in batch.rows.columns if name}
    own_headers = {name: batch.find(name) for name in OWN}
    valid: dict[int, tuple[dict[str, str], int]] = {}
    currencies: list[str | None] = [None] * len(batch)
    for index, number in enumerate(batch.lines):
        own = {name: columns[header][index] if header else "" for name, header in own_headers.items()}
        try:
            own["market"] = read_text(own["market"]) if own_headers["market"] else ONLY_MARKET
            own["product"] = read_text(own["product"])
            _check_own_cells(own)
            valid[index] = own, _count(own["bookings"])
            stated = own["currency"].upper()
            currencies[index] = stated if is_currency(stated) else currency_of(own["market"])
        except InputError as error:
            problems.add([number], str(error))
    markups = _markups(batch, notation, pl.Series(currencies, dtype=pl.String))
    for index, (own, bookings) in valid.items():
        conditions = {
            name: cells[index]
            for name, cells in columns.items()
            if header_key(name) not in OWN and not tests_nothing(cells[index])
        }
        # Fifteen digits are what a spreadsheet shows: to it, 100 * 1.1 is 110.
        markup = None if markups[index] is None else Decimal(f"{markups[index]:.15g}")
        yield Row(batch.lines[index], own, conditions, markup, bookings)


def _markups(batch: RowBatch, notation: Notation, currencies: pl.Series) -> dict[int, float | None]:
    """The markup of each row that has a currency, by index. The currency settles what the other cells cannot."""
    # Export writes a decimal point and no comma, so nothing in such a table needs to be assumed.
    as_exported = batch.find("format") and batch.separator in (None, ",")
    as_exported = as_exported and not batch.text("markup").str.contains(",", literal=True).any()
    markups: dict[int, float | None] = {}
    for currency in currencies.drop_nulls().unique(maintain_order=True):
        own = currencies.eq_missing(currency)
        settling = None if as_exported and implied_decimals(currency) else currency
        markups |= zip(own.arg_true(), notation.numbers(batch.filter(own), "markup", settling), strict=True)
    return markups


def _check_own_cells(own: dict[str, str]) -> None:
    if value_key(own["format"]) not in ("", str(FORMAT)):
        raise InputError(f'format "{own["format"]}" is not {FORMAT}; correct it, or upgrade COAT')
    if not own["market"].strip():
        raise InputError("the market is empty; name it on every row")


def _count(cell: str) -> int:
    """The whole number in a `bookings` cell, ignoring thousands separators; 0 if it is empty."""
    digits = "".join(value_key(cell).replace(",", "").replace(".", "").replace("'", "").split())
    if digits and not (digits.isdecimal() and len(digits) < 16):
        raise InputError(f'bookings "{cell}" is not a count; correct it, or leave it empty')
    return int(digits or 0)


def _json_batch(file: Path) -> RowBatch:
    """A JSON rule table as a batch of text cells, like those of the other formats."""
    try:
        document = json.loads(file.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not valid JSON ({error}). Correct it there.") from error
    except MemoryError as error:
        raise InputError(f"{file} is more JSON than fits in memory. Split the table by market.") from error
    rules = document.get("rules") if isinstance(document, dict) else None
    if not (isinstance(rules, list) and rules and all(isinstance(rule, dict) for rule in rules)):
        raise InputError(f'{file} is not a rule table. Give an object whose "rules" lists one object for each row.')
    if document.get("format", FORMAT) != FORMAT:
        raise InputError(f"{file} is in another version's format. Upgrade COAT, or export it again.")
    rules = [{"format": document.get("format")} | rule for rule in rules]
    keys = list(dict.fromkeys(key for rule in rules for key in rule))
    if len(keys) > _MAX_COLUMNS:
        raise InputError(f"{file} has over {_MAX_COLUMNS} different keys. Give every rule the same ones.")
    names = column_names(str(file), keys)
    columns = {name: [rule.get(key) for rule in rules] for name, key in zip(names, keys, strict=True)}
    if any(isinstance(cell, list | dict) for cells in columns.values() for cell in cells):
        raise InputError(f'{file} has a list or an object for a cell. Write each condition as text, like "Y or B".')
    try:
        text, native = text_and_types(columns)
    except (UnicodeError, TypeError) as error:
        raise InputError(f"{file} holds a value that is not valid text ({error}). Export it again.") from error
    return RowBatch(str(file), text, pl.int_range(1, len(rules) + 1, eager=True), "row", native=native)

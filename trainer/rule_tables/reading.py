"""From a rule table's file to the rows of each market, with their conditions still as text."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import polars as pl

from policy_store.errors import InputError
from policy_store.policy import MAX_FEATURES, MAX_RULES
from policy_store.values import value_key
from trainer.config.config import ONLY_MARKET
from trainer.config.file import FileSettings
from trainer.offers.notation import AmbiguityError, Notation
from trainer.rule_tables.columns import DEFAULT_ROW, FORMAT, OWN
from trainer.rule_tables.conditions import tests_nothing
from trainer.rule_tables.escaping import read_text
from trainer.rule_tables.problems import Problems
from trainer.tables.batch import Batch, header_key
from trainer.tables.layout import column_names
from trainer.tables.objects import text_and_types
from trainer.tables.reading import read_batches
from trainer.tables.source import Source

MAX_BYTES = 200 * 2**20
_MAX_COLUMNS = 4 * MAX_FEATURES  # Markets may have different features.


@dataclass(frozen=True)
class Row:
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
    file: Path, settings: FileSettings, problems: Problems, *, needs_market: bool
) -> tuple[list[list[Row]], list[str]]:
    """Each market's rows in the file's order, and notes of whatever was left out or assumed."""
    if not file.is_file():
        raise InputError(f"{file} is not a file. Give a rule table in CSV, xlsx or JSON.")
    if file.stat().st_size > MAX_BYTES:
        raise InputError(f"{file} is over {MAX_BYTES // 2**20} MB. Split the table by market.")
    try:
        markets, notes = _read_markets(Source(file, settings), problems, needs_market)
    except AmbiguityError as error:
        raise InputError(f'{error.doubt} Give --decimal "." or --decimal ",".') from error
    except InputError as error:
        raise InputError(_with_options(str(error))) from error
    return markets, list(map(_with_options, notes))


def _with_options(message: str) -> str:
    """The readers advise keys of the config's `[file]`, which describes the log. A rule table has options instead."""
    return re.sub(r"\bfile\.(sheet|encoding|separator|header_line)\b(?: in the config)?", _option, message)


def _option(key: re.Match[str]) -> str:
    return f"--{key[1].replace('_', '-')}"


def _read_markets(source: Source, problems: Problems, needs_market: bool) -> tuple[list[list[Row]], list[str]]:
    file = Path(source.location)
    batches = [_json_batch(file)] if file.suffix.lower() == ".json" else read_batches(source)
    markets: dict[str, list[Row]] = {}
    notes: list[str] = []
    for batch in batches:
        batch.require({"markup": "each rule's markup"} | ({"market": "each rule's market"} if needs_market else {}))
        notes += batch.notes
        for row in _rows(batch, Notation(source.settings), problems):
            rows = markets.setdefault(value_key(row.own["market"]), [])
            rows.append(row)
            if len(rows) > MAX_RULES + 1:
                problems.add([row.number], f"a market may have at most {MAX_RULES} rules; merge some")
                problems.refuse()
    problems.refuse()
    return list(markets.values()), notes


def _rows(batch: Batch, notation: Notation, problems: Problems) -> Iterator[Row]:
    # A column with no name is an index that a program added, or the trace of a last separator.
    columns = {name: batch.text(name).to_list() for name in batch.rows.columns if name}
    markups = notation.numbers(batch, "markup").to_list()
    own_headers = {name: batch.find(name) for name in OWN}
    for index, number in enumerate(batch.lines):
        own = {name: columns[header][index] if header else "" for name, header in own_headers.items()}
        try:
            own["market"] = read_text(own["market"]) if own_headers["market"] else ONLY_MARKET
            own["product"] = read_text(own["product"])
            _check_own_cells(own)
            bookings = _count(own["bookings"])
        except InputError as error:
            problems.add([number], str(error))
            continue
        conditions = {
            name: cells[index]
            for name, cells in columns.items()
            if header_key(name) not in OWN and not tests_nothing(cells[index])
        }
        # Fifteen digits are what a spreadsheet shows: to it, 100 * 1.1 is 110.
        markup = None if markups[index] is None or "%" in own["markup"] else Decimal(f"{markups[index]:.15g}")
        yield Row(number, own, conditions, markup, bookings)


def _check_own_cells(own: dict[str, str]) -> None:
    if value_key(own["format"]) not in ("", str(FORMAT)):
        raise InputError(f'format "{own["format"]}" is not {FORMAT}; correct it, or upgrade COAT')
    if not own["market"].strip():
        raise InputError("the market is empty; name it on every row")


def _count(cell: str) -> int:
    digits = "".join(value_key(cell).replace(",", "").replace(".", "").replace("'", "").split())
    if digits and not (digits.isdecimal() and len(digits) < 16):
        raise InputError(f'bookings "{cell}" is not a count; correct it, or leave it empty')
    return int(digits or 0)


def _json_batch(file: Path) -> Batch:
    try:
        document = json.loads(file.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not valid JSON ({error}). Correct it there.") from error
    rules = document.get("rules") if isinstance(document, dict) else None
    if not (isinstance(rules, list) and rules and all(isinstance(rule, dict) for rule in rules)):
        raise InputError(f'{file} is not a rule table. Give an object whose "rules" lists one object for each row.')
    if document.get("format", FORMAT) != FORMAT:
        raise InputError(f"{file} is in another version's format. Upgrade COAT, or export it again.")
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
    return Batch(str(file), text, pl.int_range(1, len(rules) + 1, eager=True), "row", native=native)

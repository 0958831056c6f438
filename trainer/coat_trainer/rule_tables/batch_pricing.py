"""Prices a file or a query of bookings with a run's policies. Each cell means what it would mean in a quote."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import polars as pl

from coat_store.errors import InputError
from coat_store.policy.bulk_matching import ANSWERS, match_rows
from coat_store.policy.derived import Derivation
from coat_store.policy.features import Feature
from coat_store.policy.matching import Matcher
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.quote_log.ids import day_number
from coat_store.text.numerals import currencies_named, foreign_mark
from coat_store.text.values import by_name, exact_key, header_key, is_blank, value_key
from coat_trainer.config.config import ONLY_MARKET, Config
from coat_trainer.config.file import FileSettings
from coat_trainer.files.atomic_write import check_not_an_input
from coat_trainer.files.batch import RowBatch
from coat_trainer.files.reader import read_batches
from coat_trainer.files.source import TableSource
from coat_trainer.files.writer import write_table
from coat_trainer.parsing.derived_columns import NOT_A_DATE, DerivedColumns
from coat_trainer.parsing.minor_units import signed_thousands
from coat_trainer.parsing.notation import Notation
from coat_trainer.parsing.units import NOT_AN_AMOUNT, percentages
from coat_trainer.parsing.validation_report import ValidationReport
from coat_trainer.runs.folder import Run

# The columns that are held to the rules' currency, besides those that the config names and the rules' own numbers.
_MONEY_COLUMNS = ("currency", "currency_code", "ccy", "fare", "base_fare", "price", "markup")

_log = logging.getLogger(__name__)


class _MarketRules(NamedTuple):
    matcher: Matcher
    currency: str


def price(
    run: Run,
    bookings: str | Path,
    out: str | Path,
    *,
    config: Config | None = None,
    sheet: str | None = None,
    query: str | None = None,
    on_note: Callable[[str], None] = _log.warning,
) -> Counter[str]:
    """Price a table of bookings, and write it with the columns `quoted_markup`, `rule` and `reason` added.

    Args:
        run: The policies to price with.
        bookings: A table file, or a database URL.
        out: The file to write. Its suffix chooses the format.
        config: A config whose `[file]` table says how to read the bookings.
        sheet: The workbook's sheet, in place of the config's.
        query: The SELECT of the bookings, which a database needs. The config's own query selects past offers.
        on_note: Called with each note on what was left out or assumed. By default, notes are logged as warnings.

    Returns:
        The number of bookings with each `reason`.

    Raises:
        InputError: The bookings cannot be read, lack a column that the rules need, already have an added one, or
            hold an invalid date, or amounts in another currency than their market's rules; `out` is one of their
            files; or the run has no policy.
    """
    source = _source(bookings, config.file if config else FileSettings(), sheet, query)
    if not source.is_database:
        check_not_an_input(Path(out), source.files())
    if not run.policies:
        raise InputError("There is no policy to price with. Give a run in which a market was trained.")
    markets = by_name({policy.market: _MarketRules(Matcher(policy), policy.currency) for policy in run.policies})
    money_columns = _money_columns(config)
    numbers = (
        config.number_columns() if config else {name for each in markets.values() for name in each.matcher.number_names}
    )
    notation, findings = Notation.of(source, numbers), ValidationReport()
    reasons: Counter[str] = Counter()
    today = day_number(datetime.now(UTC).date())

    def priced() -> Iterator[RowBatch]:
        for batch in read_batches(source):
            _check_columns(batch, run.market_column)
            findings.reader_notes += batch.notes
            quotes = _quote(batch, run.market_column, markets, money_columns, notation, findings, today)
            reasons.update(dict(quotes["reason"].value_counts().iter_rows()))
            # A markup is text so as to keep its currency's decimals, but a sheet should be able to add it up.
            native = {**(batch.native or {}), "quoted_markup": quotes["quoted_markup"].is_not_null()}
            yield replace(batch, rows=batch.rows.hstack(quotes), native=native)

    write_table(priced(), Path(out))
    for note in (*findings.notes(), *notation.notes):
        on_note(note)
    return reasons


def _money_columns(config: Config | None) -> tuple[str, ...]:
    """The columns that may say which currency a booking is in."""
    roles = config.columns.model_dump() if config else {}
    return tuple(dict.fromkeys(roles.get(name) or name for name in _MONEY_COLUMNS))


def _source(bookings: str | Path, settings: FileSettings, sheet: str | None, query: str | None) -> TableSource:
    """The source of the bookings. A query is required for a database, and refused for a file."""
    source = TableSource(bookings, settings.model_copy(update={"sheet": sheet or settings.sheet, "query": query}))
    if source.is_database and not query:
        raise InputError("Pass --query with a SELECT of the bookings to price. The config's query is for training.")
    if query and not source.is_database:
        raise InputError(f"--query needs a database, and {source} is not one. Give a database URL, or leave it out.")
    return source


def _check_columns(batch: RowBatch, market_column: str | None) -> None:
    """Refuse a batch that lacks the market column, or has a column that pricing would overwrite."""
    if market_column:
        batch.require({market_column: "the market"})
    if name := next(filter(None, map(batch.find, ANSWERS)), None):
        raise InputError(f'{batch.file} already has a column "{name}", which pricing adds. Rename or remove it.')


def _quote(
    batch: RowBatch,
    market_column: str | None,
    rules: Mapping[str, _MarketRules],
    money_columns: Sequence[str],
    notation: Notation,
    findings: ValidationReport,
    today: int,
) -> pl.DataFrame:
    """The quotes for a batch, in its order. A market with no policy falls back on the catch-all."""
    markets = batch.text(market_column) if market_column else pl.repeat(ONLY_MARKET, len(batch), eager=True)
    answering = {
        name: next((key for key in (exact_key(name), value_key(name)) if key in rules), CATCH_ALL_MARKET)
        for name in markets.unique()
    }
    keys = markets.replace_strict(answering, return_dtype=pl.String)
    quotes = []
    for key in keys.unique().sort():
        bookings = batch.filter(keys == key)
        if key in rules and (derived := rules[key].matcher.derived):
            bookings = with_derived_columns(bookings, derived, notation, findings, today)
        own = _quote_market(bookings, rules.get(key), money_columns, notation, findings)
        if key == CATCH_ALL_MARKET and key in rules:
            own = own.with_columns(reason=pl.lit("default_market"))
        quotes.append(own.with_columns(row=(keys == key).arg_true()))
    return pl.concat(quotes).sort("row").drop("row")


def _quote_market(
    batch: RowBatch,
    rules: _MarketRules | None,
    money_columns: Sequence[str],
    notation: Notation,
    findings: ValidationReport,
) -> pl.DataFrame:
    """The quotes for one market's bookings; all `no_policy` if it has no rules."""
    if rules is None:
        return ANSWERS.to_frame().clear(len(batch)).with_columns(reason=pl.lit("no_policy"))
    matcher = rules.matcher
    batch.require({feature.name: "the rules" for feature in matcher.features})
    # A run may have made its currency column a feature, and then each currency has rules of its own.
    labels = {header_key(feature.name) for feature in matcher.features if feature.type != "number"}
    columns = [name for name in (*money_columns, *sorted(matcher.number_names)) if header_key(name) not in labels]
    check_currency(batch, columns, rules.currency)
    money = set(map(header_key, money_columns))
    check_amounts(batch, [name for name in sorted(matcher.number_names) if header_key(name) in money])
    amounts = {name for name in matcher.number_names if header_key(name) in money or has_currency_marks(batch, name)}
    values = {
        each.name: feature_values(batch, each, rules.currency if each.name in amounts else None, notation, findings)
        for each in matcher.features
    }
    return match_rows(matcher, pl.DataFrame(values) if values else batch.lines.to_frame()).cast(ANSWERS)


def feature_values(
    batch: RowBatch, feature: Feature, currency: str | None, notation: Notation, findings: ValidationReport
) -> pl.Series:
    """A feature's cells as `Feature.level` takes them. Cells that are not its kind of number go in `findings`.

    `currency` is given if the feature is an amount of money.
    """
    if feature.type != "number":
        return batch.text(feature.name)
    cells = batch.text(feature.name)
    if not feature.unit:
        # Only the file can say what the comma of a bare 1,234 means. What it leaves unread is read as in a quote.
        numbers = signed_thousands(cells).fill_null(notation.numbers(batch, feature.name, currency))
        cells = numbers.cast(pl.String).fill_null(cells)
    doubtful = cells if feature.unit else cells.filter(cells.cast(pl.Float64, strict=False).is_null())
    unread = [cell for cell in doubtful.unique() if feature.number(cell) is None and not is_blank(cell)]
    findings.errors.add(batch, feature.name, cells.is_in(unread), f"is not a {feature.unit or 'number'}")
    return cells


def with_derived_columns(
    batch: RowBatch, derived: Mapping[str, Derivation], notation: Notation, findings: ValidationReport, today: int
) -> RowBatch:
    """The batch with a column for each derived feature. An invalid date raises an InputError, as it does in a quote."""
    completed, invalid = DerivedColumns(batch, notation, findings, today).add(derived)
    refusals = ValidationReport()
    for source, rows in invalid.items():
        refusals.errors.add(batch, source, rows, NOT_A_DATE)
    refusals.refuse_bad_rows("Correct them, or leave them blank.")
    return completed


def has_currency_marks(batch: RowBatch, column: str) -> bool:
    """Whether any cell of a number's column has a currency's sign or code, and so the column holds amounts."""
    return any(currencies_named(cell) for cell in _marked_cells(batch, column))


def check_currency(batch: RowBatch, columns: Iterable[str], currency: str) -> None:
    """Raise an InputError if a cell in any of these columns that the batch has names another currency."""
    for column in columns:
        for cell in _marked_cells(batch, column):
            if mark := foreign_mark(cell, currency):
                row = (batch.text(column) == cell).arg_true()[0]
                raise InputError(
                    f'{batch.place(row)}, column "{column}": "{cell}" is in {mark}, but the rules for '
                    f"its market are in {currency}. Convert the amounts, or price the row with rules in {mark}."
                )


def check_amounts(batch: RowBatch, columns: Iterable[str]) -> None:
    """Raise an InputError if a cell in any of these columns of money is a percentage."""
    refusals = ValidationReport()
    for column in columns:
        refusals.errors.add(batch, column, percentages(batch, column), NOT_AN_AMOUNT)
    refusals.refuse_bad_rows("Correct them, or leave them blank.")


def _marked_cells(batch: RowBatch, column: str) -> Iterable[str]:
    """The distinct text cells that hold more than a plain number, in order. Empty if the batch lacks the column."""
    if batch.find(column) is None or batch.cells(column).dtype not in (pl.String, pl.Categorical, pl.Enum):
        return ()
    cells = batch.text(column)
    return cells.filter(cells.str.contains(r"[^0-9.,\-]")).unique(maintain_order=True)

"""Prices a file or a query of bookings with a run's policies. Each cell means what it would mean in a quote."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import polars as pl

from coat_store.errors import InputError
from coat_store.policy.bulk_matching import ANSWERS, match_rows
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
from coat_trainer.parsing.cells import value_keys
from coat_trainer.parsing.derived_columns import NOT_A_DATE, DerivedColumns
from coat_trainer.parsing.notation import Notation
from coat_trainer.parsing.numbers import signed_thousands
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
    pricer = _Pricer(run, source, config)
    write_table(map(pricer.priced, read_batches(source)), Path(out))
    for note in (*pricer.findings.notes(), *pricer.notation.notes):
        on_note(note)
    return pricer.reasons


def _source(bookings: str | Path, settings: FileSettings, sheet: str | None, query: str | None) -> TableSource:
    """The source of the bookings. A query is required for a database, and refused for a file."""
    source = TableSource(bookings, settings.model_copy(update={"sheet": sheet or settings.sheet, "query": query}))
    if source.is_database and not query:
        raise InputError("Pass --query with a SELECT of the bookings to price. The config's query is for training.")
    if query and not source.is_database:
        raise InputError(f"--query needs a database, and {source} is not one. Give a database URL, or leave it out.")
    return source


class _Pricer:
    """Pricer of one source's batches, which counts their `reasons` and records doubtful cells in `findings`."""

    def __init__(self, run: Run, source: TableSource, config: Config | None) -> None:
        self._market_column, self._today = run.market_column, day_number(datetime.now(UTC).date())
        self._product_column = run.product_column or (config.columns.product if config else None)
        by_product: dict[str, dict[str, _MarketRules]] = {}
        for each in run.policies:
            product = value_key(each.product) if self._product_column else ""
            by_product.setdefault(product, {})[each.market] = _MarketRules(Matcher(each), each.currency)
        self._rules = {product: by_name(markets) for product, markets in by_product.items()}
        roles = config.columns.model_dump() if config else {}
        self._money_columns = tuple(dict.fromkeys(roles.get(name) or name for name in _MONEY_COLUMNS))
        tested = {
            name for markets in by_product.values() for each in markets.values() for name in each.matcher.number_names
        }
        self.notation = Notation.of(source, config.number_columns() if config else tested)
        self.findings, self.reasons = ValidationReport(), Counter[str]()

    def priced(self, batch: RowBatch) -> RowBatch:
        """The batch with the columns of its quotes added."""
        if self._market_column:
            batch.require({self._market_column: "the market"})
        if name := next(filter(None, map(batch.find, ANSWERS)), None):
            raise InputError(f'{batch.file} already has a column "{name}", which pricing adds. Rename or remove it.')
        self.findings.reader_notes += batch.notes
        quotes = self._quote(batch)
        self.reasons.update(dict(quotes["reason"].value_counts().iter_rows()))
        # A markup is text so as to keep its currency's decimals, but a sheet should be able to add it up.
        native = {**(batch.native or {}), "quoted_markup": quotes["quoted_markup"].is_not_null()}
        return replace(batch, rows=batch.rows.hstack(quotes), native=native)

    def _quote(self, batch: RowBatch) -> pl.DataFrame:
        """The quotes for a batch, in its order. With one product, the bookings need not name it."""
        column = self._product_column
        if not (column and (len(self._rules) > 1 or batch.find(column))):
            return self._quote_product(batch, next(iter(self._rules.values())))
        batch.require({column: "the product"})
        keys = value_keys(batch.text(column))
        return _by_key(keys, lambda key, rows: self._quote_product(batch.filter(rows), self._rules.get(key, {})))

    def _quote_product(self, batch: RowBatch, rules: Mapping[str, _MarketRules]) -> pl.DataFrame:
        """The quotes for one product's bookings. A market with no policy falls back on the catch-all."""
        column = self._market_column
        markets = batch.text(column) if column else pl.repeat(ONLY_MARKET, len(batch), eager=True)
        answering = {
            name: next((key for key in (exact_key(name), value_key(name)) if key in rules), CATCH_ALL_MARKET)
            for name in markets.unique()
        }

        def quote(key: str, rows: pl.Series) -> pl.DataFrame:
            if key not in rules:
                return ANSWERS.to_frame().clear(int(rows.sum())).with_columns(reason=pl.lit("no_policy"))
            own = self._quote_market(batch.filter(rows), *rules[key])
            return own.with_columns(reason=pl.lit("default_market")) if key == CATCH_ALL_MARKET else own

        return _by_key(markets.replace_strict(answering, return_dtype=pl.String), quote)

    def _quote_market(self, batch: RowBatch, matcher: Matcher, currency: str) -> pl.DataFrame:
        """The quotes for one market's bookings."""
        if matcher.derived:
            completed, invalid = DerivedColumns(batch, self.notation, self.findings, self._today).add(matcher.derived)
            _refuse(batch, invalid, NOT_A_DATE)
            batch = completed
        batch.require({feature.name: "the rules" for feature in matcher.features})
        numbers, money = sorted(matcher.number_names), set(map(header_key, self._money_columns))
        # A run may have made its currency column a feature, and then each currency has rules of its own.
        labels = {header_key(feature.name) for feature in matcher.features if feature.type != "number"}
        columns = [name for name in (*self._money_columns, *numbers) if header_key(name) not in labels]
        _check_currency(batch, columns, currency)
        _refuse(batch, {name: percentages(batch, name) for name in numbers if header_key(name) in money}, NOT_AN_AMOUNT)
        amounts = {
            name
            for name in numbers
            if header_key(name) in money or any(map(currencies_named, _marked_cells(batch, name)))
        }
        values = {
            each.name: self._values(batch, each, currency if each.name in amounts else None)
            for each in matcher.features
        }
        return match_rows(matcher, pl.DataFrame(values) if values else batch.lines.to_frame()).cast(ANSWERS)

    def _values(self, batch: RowBatch, feature: Feature, currency: str | None) -> pl.Series:
        """A feature's cells as `Feature.level` takes them. `currency` is given if it is an amount of money."""
        cells = batch.text(feature.name)
        if feature.type != "number":
            return cells
        if not feature.unit:
            # Only the file can say what the comma of a bare 1,234 means. What it leaves unread is read as in a quote.
            numbers = signed_thousands(cells).fill_null(self.notation.numbers(batch, feature.name, currency))
            cells = numbers.cast(pl.String).fill_null(cells)
        doubtful = cells if feature.unit else cells.filter(cells.cast(pl.Float64, strict=False).is_null())
        unread = [cell for cell in doubtful.unique() if feature.number(cell) is None and not is_blank(cell)]
        self.findings.errors.add(batch, feature.name, cells.is_in(unread), f"is not a {feature.unit or 'number'}")
        return cells


def _by_key(keys: pl.Series, quote: Callable[[str, pl.Series], pl.DataFrame]) -> pl.DataFrame:
    """The quotes of all the rows in order, from a function of each key and the mask of its rows."""
    parts = [quote(key, keys == key).with_columns(row=(keys == key).arg_true()) for key in keys.unique().sort()]
    return pl.concat(parts).sort("row").drop("row")


def _refuse(batch: RowBatch, bad: Mapping[str, pl.Series], problem: str) -> None:
    """Raise an InputError, as a quote would, if any cell is selected by its column's mask in `bad`."""
    refusals = ValidationReport()
    for column, rows in bad.items():
        refusals.errors.add(batch, column, rows, problem)
    refusals.refuse_bad_rows("Correct them, or leave them blank.")


def _check_currency(batch: RowBatch, columns: Iterable[str], currency: str) -> None:
    """Raise an InputError if a cell in any of these columns that the batch has names another currency."""
    for column in columns:
        for cell in _marked_cells(batch, column):
            if mark := foreign_mark(cell, currency):
                row = (batch.text(column) == cell).arg_true()[0]
                raise InputError(
                    f'{batch.place(row, column)}: "{cell}" is in {mark}, but the rules for '
                    f"its market are in {currency}. Convert the amounts, or price the row with rules in {mark}."
                )


def _marked_cells(batch: RowBatch, column: str) -> Iterable[str]:
    """The distinct text cells that hold more than a plain number, in order. Empty if the batch lacks the column."""
    if batch.find(column) is None or batch.cells(column).dtype not in (pl.String, pl.Categorical, pl.Enum):
        return ()
    cells = batch.text(column)
    return cells.filter(cells.str.contains(r"[^0-9.,\-]")).unique(maintain_order=True)

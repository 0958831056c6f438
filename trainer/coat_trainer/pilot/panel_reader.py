"""Reads a panel: from a table with one row for each market and period, or by summing an offer log by week."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, timedelta
from itertools import chain, compress, groupby
from pathlib import Path

import polars as pl

from coat_store.errors import InputError
from coat_store.policy.policy import MAX_MARKETS
from coat_store.text.money import MAX_AMOUNT, currency_decimals
from coat_store.text.values import header_key, value_key
from coat_trainer.config.config import Config
from coat_trainer.config.file import FileSettings
from coat_trainer.core.names import suggestion
from coat_trainer.files.batch import RowBatch
from coat_trainer.files.reader import read_batches
from coat_trainer.files.source import TableSource
from coat_trainer.offers.partitions.market_split import split_log
from coat_trainer.offers.spellings import canonical_spelling
from coat_trainer.parsing.cells import is_unfilled
from coat_trainer.parsing.currencies import (
    Claim,
    add_claim,
    amount_claims,
    column_claims,
    header_currencies,
    own_currency_columns,
)
from coat_trainer.parsing.notation import Notation
from coat_trainer.parsing.numbers import plain_numbers
from coat_trainer.parsing.units import NOT_AN_AMOUNT, names_money, percentages
from coat_trainer.parsing.validation_report import ValidationReport
from coat_trainer.pilot.panel import BOOKINGS, CONVERSION, REVENUE, YIELD, Panel, require_size
from coat_trainer.pilot.result import Time
from coat_trainer.pilot.timeline import TimeColumn

_NOT_MONEY = re.compile(
    r"(conversion|conv|take|takeup|acceptance|attach|attachment|upsell|upgrade)(rate|pct|%)|conversion|conv|loadfactor"
    r"|bookings|passengers|pax|offers|upgrades|volume|count|share"
)
_Fault = tuple[str, pl.Series, str]
"""A column's name, a mask of its bad cells, and what is wrong with them."""
OUTCOMES = (REVENUE, CONVERSION, YIELD)

_DAYS_PER_WEEK = 7
_EPOCH = date(1970, 1, 1)
_A_MONDAY = date(1970, 1, 5)


def read_panel(
    data: str | Path,
    unit: str,
    time: str,
    measures: Mapping[str, str],
    settings: FileSettings | None = None,
    *,
    skip_bad_rows: bool = False,
) -> Panel:
    """Read and validate a panel in long format. A blank measure is a missing value.

    Args:
        data: The table's path or URL.
        unit: The column of markets.
        time: The column of periods, as numbers, dates, months, quarters or ISO weeks.
        measures: The column of each measure by its name, with the outcome first.
        settings: How to read the file.
        skip_bad_rows: Drop rows with bad cells, with a warning, in place of raising.

    Raises:
        InputError: A column is absent, a cell is bad, a row is duplicated, a market has two currencies, or the table
            is empty or too large.
    """
    source = TableSource(data, settings or FileSettings())
    notation = Notation.of(source, measures.values())
    cells: dict[tuple[str, Time], Sequence[float | None]] = {}
    spellings: dict[str, Counter[str]] = {}
    findings = ValidationReport()
    needed = {unit: "--unit", time: "--time"} | dict.fromkeys(measures.values(), "its values")
    batches = _filled_batches(source, needed, findings)
    if pl.concat([batch.text(unit) for batch in batches]).n_unique() > MAX_MARKETS:
        raise InputError(
            f'{source}, column "{unit}" has more markets than the limit of {MAX_MARKETS:,}. '
            "Check that --unit names the right column."
        )
    time_column = TimeColumn.of(batches, time, notation)
    outcome, *others = measures.values()
    stated = _stated_currencies(batches, unit, outcome)
    for batch, currency in _by_currency(batches, unit, stated):
        times = time_column.read(batch)
        numbers = {column: notation.numbers(batch, column) for column in others}
        numbers[outcome] = notation.numbers(batch, outcome, currency)
        _warn_of_points_as_thousands(batch, outcome, numbers[outcome], findings)
        faults = [
            (unit, batch.text(unit) == "", "is not a market"),
            (time, pl.Series([period is None for period in times]), time_column.problem),
            *_number_faults(batch, numbers),
        ]
        valid = _valid_rows(batch, faults, findings)
        rows = zip(batch.lines, batch.text(unit), times, *(numbers[name] for name in measures.values()), strict=True)
        for line, market, period, *values in compress(rows, valid):
            key = value_key(market)
            if (key, period) in cells:
                raise InputError(
                    f"{batch.file}, {batch.unit} {line}: a duplicate row for {market} in period {period}. "
                    "Keep one row for each market and period."
                )
            cells[key, period] = values
            spellings.setdefault(key, Counter())[market] += 1
    if not skip_bad_rows:
        findings.refuse_bad_rows()
    if not cells:
        findings.refuse_bad_rows("No row is sound. Correct them, or name other columns.")
    names = {key: canonical_spelling(counts) for key, counts in spellings.items()}
    named = {(names[key], period): values for (key, period), values in cells.items()}
    currencies = {name: stated[key].name for key, name in names.items() if key in stated}
    return Panel.of(named, list(measures), (*findings.notes(), *notation.notes), currencies)


def _stated_currencies(batches: Iterable[RowBatch], unit: str, outcome: str) -> dict[str, Claim]:
    """By market key, the most exact statement of the outcome's currency. Raises `CurrencyError` if a market has two."""
    claims: dict[str, dict[frozenset[str], Claim]] = {}
    # A currency column says nothing of an outcome that is no money, or that is named like `revenue_usd`.
    has_own = _NOT_MONEY.fullmatch(header_key(outcome)) or len(header_currencies(outcome)) == 1
    for batch in batches:
        markets, columns = batch.text(unit), [] if has_own else own_currency_columns(batch, ["", outcome])
        by_column = (column_claims(batch, markets, column) for column in columns)
        for market, claim in chain(amount_claims(batch, markets, outcome), *by_column):
            if market:
                add_claim(claims.setdefault(value_key(market), {}), claim, f"Market {market}", "Convert them to one.")
    return {market: own[min(own, key=len)] for market, own in claims.items()}


def _by_currency(
    batches: Iterable[RowBatch], unit: str, stated: Mapping[str, Claim]
) -> Iterator[tuple[RowBatch, str | None]]:
    """Split batches by the currency whose decimals settle what their separators mean, if there is one."""
    # A separator that the code with the most decimals rules out is ruled out for all.
    codes = {key: max(sorted(each.currencies), key=currency_decimals) for key, each in stated.items() if each.is_read}
    unstated = min(codes.values()) if len(set(codes.values())) == 1 else ""
    for batch in batches:
        markets = batch.text(unit)
        by_row = markets.replace_strict({name: codes.get(value_key(name), unstated) for name in markets.unique()})
        for code in by_row.unique(maintain_order=True):
            yield batch.filter(by_row == code), code or None


def _filled_batches(source: TableSource, needed: Mapping[str, str], findings: ValidationReport) -> list[RowBatch]:
    """Return the source's batches without empty rows, once each is known to have the `needed` columns."""
    batches: list[RowBatch] = []
    for raw_batch in read_batches(source):
        raw_batch.require(needed)
        findings.reader_notes += raw_batch.notes
        batch = raw_batch.filter(raw_batch.rows.select(~pl.all_horizontal(pl.all().is_null())).to_series())
        if len(batch):
            batches.append(batch)
            require_size(sum(map(len, batches)))
    if not batches:
        raise InputError(f"{source} has only empty rows. Give one row for each market and period.")
    return batches


def _warn_of_points_as_thousands(batch: RowBatch, column: str, numbers: pl.Series, findings: ValidationReport) -> None:
    """Warn of a bare `812.345` read as 812345 in a program's file: a mean has decimals even in yen."""
    if batch.separator in (None, ","):
        remark = 'is read with a thousands separator; if it has decimals, set decimal = "." under [file] in a config'
        findings.warnings.add(batch, column, plain_numbers(batch.text(column)).abs() < numbers.abs() / 2, remark)


def _number_faults(batch: RowBatch, columns: Mapping[str, pl.Series]) -> Iterator[_Fault]:
    """Yield each numeric column's cells that cannot be parsed, are too large or are percentages in place of money."""
    for column, numbers in columns.items():
        cells = batch.text(column)
        yield column, numbers.is_null() & ~is_unfilled(cells), "is not a number"
        if names_money(column):
            yield column, percentages(batch, column), NOT_AN_AMOUNT
        yield column, numbers.abs() >= MAX_AMOUNT, "is too large"


def _valid_rows(batch: RowBatch, faults: Iterable[_Fault], findings: ValidationReport) -> pl.Series:
    """Record the faults in `findings`, and return a mask of the rows that have none."""
    bad = pl.repeat(False, len(batch), eager=True)
    for column, cells, problem in faults:
        findings.errors.add(batch, column, cells, problem)
        bad |= cells.fill_null(False)
    findings.bad_rows += int(bad.sum())
    return ~bad


def weekly_panel(
    data: str | Path,
    config: Config,
    start: date | None = None,
    outcome: str = REVENUE,
    *,
    skip_bad_rows: bool = False,
) -> Panel:
    """Return each market's weekly revenue per booking, conversion, yield and bookings, with `outcome` as the outcome.

    A week is labelled by its first day. Weeks begin on the weekday of `start`, so that none straddles the pilot's
    start, or on Monday if there is no start.
    """
    if outcome not in OUTCOMES:
        raise InputError(f'An offer log gives no outcome "{outcome}"; {suggestion(outcome, OUTCOMES)}')
    if not (config.columns.date and config.columns.market):
        raise InputError("Weeks and markets cannot be told apart. Set columns.date and columns.market in the config.")
    names = [outcome, *(name for name in (*OUTCOMES, BOOKINGS) if name != outcome)]
    day, offers = pl.col("day"), pl.col("weight")
    sales, paid = offers.filter("accepted").sum(), (offers * pl.col("markup") * pl.col("quantity")).sum()
    week = day - (day - ((start or _A_MONDAY) - _EPOCH).days) % _DAYS_PER_WEEK
    measures = {
        REVENUE: paid / offers.sum(),
        CONVERSION: sales / offers.sum(),
        YIELD: pl.when(sales > 0).then(paid / sales),
        BOOKINGS: offers.sum(),
    }
    cells: dict[tuple[str, Time], list[float | None]] = {}
    days: set[int] = set()
    with split_log(data, config, skip_bad_rows=skip_bad_rows) as log:
        currencies = {
            partition.market: log.config.for_market(partition.market).currency for partition in log.partitions
        }
        for market, products in groupby(sorted(log.partitions, key=lambda each: each.market), lambda each: each.market):
            rows = pl.concat((each.read() for each in products), how="diagonal_relaxed")
            rows = rows if "weight" in rows else rows.with_columns(weight=1)
            days.update(rows["day"].unique())
            weeks = rows.group_by(week).agg(measures[name].alias(name) for name in names)
            cells |= {(market, _EPOCH + timedelta(first)): values for first, *values in weeks.iter_rows()}
    first_day, last_day = (_EPOCH + timedelta(end) for end in (min(days), max(days)))
    return Panel.of(cells, names, (*log.notes, *_partial_weeks(first_day, last_day, start or _A_MONDAY)), currencies)


def _partial_weeks(first_day: date, last_day: date, a_week_start: date) -> Iterator[str]:
    """Yield a warning for the log's first or last week, if it covers fewer than seven days."""
    ends = {
        f"begins on {first_day}, so its first": _DAYS_PER_WEEK - (first_day - a_week_start).days % _DAYS_PER_WEEK,
        f"ends on {last_day}, so its last": 1 + (last_day - a_week_start).days % _DAYS_PER_WEEK,
    }
    for end, covered in ends.items():
        if covered < _DAYS_PER_WEEK:
            yield (
                f"The log {end} week has {covered} of 7 days, yet counts as much as any other. "
                "Complete that week, or remove its rows."
            )

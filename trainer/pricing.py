"""Applying a run's policies to a table of bookings."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import polars as pl

from policy_store.bulk_matching import ANSWERS, match_rows
from policy_store.errors import InputError
from policy_store.matching import Matcher
from policy_store.policy import CATCH_ALL_MARKET
from policy_store.values import value_key
from trainer.config.config import ONLY_MARKET, Config
from trainer.config.file import FileSettings
from trainer.offers.findings import Findings
from trainer.offers.notation import Notation
from trainer.offers.numbers import is_blank_mark
from trainer.offers.parsing import Parser
from trainer.runs.run import Run
from trainer.tables.batch import Batch
from trainer.tables.reading import read_batches
from trainer.tables.source import Source
from trainer.tables.writing import write_table

# No rule knows this value, whereas a rule may know the blank.
_UNREADABLE = "not a number"

_log = logging.getLogger(__name__)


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
    """Write the bookings to `out` with `quoted_markup`, `rule` and `reason` added, and count them by reason.

    The config's `[file]` table says how to read them, unless `sheet` names another sheet. A database needs `query`:
    the config's own selects past offers. `on_note` hears of whatever was left out or assumed.
    """
    source = _source(bookings, config.file if config else FileSettings(), sheet, query)
    matchers = {value_key(policy.market): Matcher(policy) for policy in run.policies}
    features = (feature for matcher in matchers.values() for feature in matcher.features)
    numbers = config.number_columns() if config else {feature.name for feature in features if feature.type == "number"}
    notation, findings = Notation.of(source, numbers), Findings()
    reasons: Counter[str] = Counter()

    def priced() -> Iterator[Batch]:
        for batch in read_batches(source):
            _check_columns(batch, run.market_column)
            findings.reader_notes += batch.notes
            quotes = _quote(batch, run.market_column, matchers, notation, findings)
            reasons.update(dict(quotes["reason"].value_counts().iter_rows()))
            # A markup is text so as to keep its currency's decimals, but a sheet should be able to add it up.
            native = {**(batch.native or {}), "quoted_markup": quotes["quoted_markup"].is_not_null()}
            yield replace(batch, rows=batch.rows.hstack(quotes), native=native)

    write_table(priced(), Path(out))
    for note in findings.notes():
        on_note(note)
    return reasons


def _source(bookings: str | Path, settings: FileSettings, sheet: str | None, query: str | None) -> Source:
    source = Source(bookings, settings.model_copy(update={"sheet": sheet or settings.sheet, "query": query}))
    if source.is_database and not query:
        raise InputError("Pass --query with a SELECT of the bookings to price. The config's query is for training.")
    if query and not source.is_database:
        raise InputError(f"--query needs a database, and {source} is not one. Give a database URL, or leave it out.")
    return source


def _check_columns(batch: Batch, market_column: str | None) -> None:
    if market_column:
        batch.require({market_column: "the market"})
    if name := next(filter(None, map(batch.find, ANSWERS)), None):
        raise InputError(f'{batch.file} already has a column "{name}", which pricing adds. Rename or remove it.')


def _quote(
    batch: Batch, market_column: str | None, matchers: Mapping[str, Matcher], notation: Notation, findings: Findings
) -> pl.DataFrame:
    markets = batch.text(market_column) if market_column else pl.repeat(ONLY_MARKET, len(batch), eager=True)
    answering = {name: key if (key := value_key(name)) in matchers else CATCH_ALL_MARKET for name in markets.unique()}
    keys = markets.replace_strict(answering, return_dtype=pl.String)
    quotes = []
    for key in keys.unique().sort():
        own = _quote_market(batch.filter(keys == key), matchers.get(key), notation, findings)
        if key == CATCH_ALL_MARKET and key in matchers:
            own = own.with_columns(reason=pl.lit("default_market"))
        quotes.append(own.with_columns(row=(keys == key).arg_true()))
    return pl.concat(quotes).sort("row").drop("row")


def _quote_market(batch: Batch, matcher: Matcher | None, notation: Notation, findings: Findings) -> pl.DataFrame:
    if matcher is None:
        return ANSWERS.to_frame().clear(len(batch)).with_columns(reason=pl.lit("no_policy"))
    batch.require({feature.name: "the rules" for feature in matcher.features})
    parser = Parser(batch, notation, findings)
    values = {}
    for feature in matcher.features:
        cells = batch.text(feature.name)
        if feature.type == "number":
            blank = is_blank_mark(cells) | (cells == "")
            cells = parser.number(feature.name).cast(pl.String).fill_null(_UNREADABLE).set(blank, "")
        values[feature.name] = cells
    return match_rows(matcher, pl.DataFrame(values) if values else batch.lines.to_frame()).cast(ANSWERS)

"""Partitioning a log by market, on disk and in one pass, so that memory is bounded by the largest market."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from itertools import count
from operator import and_
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import polars as pl

from coat_store.errors import InputError
from coat_store.policy.policy import MAX_MARKETS
from coat_store.text.values import value_key
from coat_trainer.config.config import ONLY_MARKET, Config
from coat_trainer.core.names import suggestion
from coat_trainer.files.batch import RowBatch
from coat_trainer.files.reader import read_batches
from coat_trainer.files.source import TableSource
from coat_trainer.files.unpacking import MAX_EMPTY_ROWS
from coat_trainer.offers.partitions.partition import Partition
from coat_trainer.offers.reading.batch_parser import BatchParser
from coat_trainer.offers.reading.market_currencies import MarketCurrencies, currency_columns
from coat_trainer.offers.screening.screen import screen
from coat_trainer.parsing.notation import AmbiguityError, Notation, is_export
from coat_trainer.parsing.numbers import read_numbers
from coat_trainer.parsing.units import InferredUnits
from coat_trainer.parsing.validation_report import ValidationReport

# Rows are buffered until there are this many, so that interleaved markets do not get a file for every batch.
_BUFFER_ROWS = 1_000_000

MAX_LABELS = 100_000
"""In one column of the whole log. It leaves room for every market to have values of its own."""

_GROUP_THEM = "Group its values, or remove it from {} in the config"


class SplitLog(NamedTuple):
    """A log partitioned by market."""

    partitions: list[Partition]
    """Sorted largest first, so that the longest job does not start last."""
    notes: tuple[str, ...]
    """Messages for the user about what was left out or assumed."""
    config: Config
    """The config, with the currencies and the units that the log showed. Take a market's settings from this one."""

    def choose(self, markets: Sequence[str] | None) -> list[Partition]:
        """Return the partitions of the named markets, or all of them for None. An unknown market is an error."""
        if markets is None:
            return self.partitions
        names = {value_key(partition.market): partition.market for partition in self.partitions}
        if absent := [market for market in markets if value_key(market) not in names]:
            raise InputError(f'The log has no market "{absent[0]}"; {suggestion(absent[0], names.values())}')
        wanted = {names[value_key(market)] for market in markets}
        return [partition for partition in self.partitions if partition.market in wanted]


@contextmanager
def split_log(
    data: TableSource | str | Path,
    config: Config,
    own_configs: Mapping[str, Config] | None = None,
    rows_read: Callable[[int], None] = lambda rows: None,
    *,
    skip_bad_rows: bool = False,
    scratch: str | Path | None = None,
) -> Iterator[SplitLog]:
    """Parse a log and partition it by market, without the rows that are no offers.

    The partitions' files are deleted when the block ends.

    Args:
        data: The offer log.
        config: The config that says how to parse it.
        own_configs: Configs that replace `config` for the markets that they name.
        rows_read: Progress callback, given the number of rows read so far.
        skip_bad_rows: Whether to drop rows with invalid cells instead of raising.
        scratch: The folder for the partitions; by default, the system's temporary folder.

    Raises:
        BadCellsError: Some cells are invalid. The whole log is read first, so that every problem is reported.
        InputError: The log cannot be read, is ambiguous, mixes currencies in a market or has no offers.
    """
    source = data if isinstance(data, TableSource) else TableSource(data, config.file)
    parser = LogParser(config, own_configs or {}, Notation.of(source, config.number_columns()))

    def batches() -> Iterator[RowBatch]:
        rows = 0
        for batch in read_batches(source):
            yield batch
            rows += len(batch)
            rows_read(rows)
            if 2 * parser.findings.bad_rows - rows > MAX_EMPTY_ROWS:
                parser.findings.refuse_bad_rows(
                    f"Bad rows exceed sound ones by more than the limit of {MAX_EMPTY_ROWS:,}, so the rest was not "
                    "read. Correct them, or the config."
                )

    with TemporaryDirectory(prefix="coat-", dir=_scratch_folder(scratch)) as folder:
        partitions = _write_partitions(batches(), parser, Path(folder))
        if not partitions:
            parser.findings.refuse_bad_rows("No row is sound. Correct them, or the config.")
            raise InputError(f"{source} has only empty rows. Give a log with at least one offer.")
        if not skip_bad_rows:
            parser.findings.refuse_bad_rows()
        completed, notes = parser.completed_config([partition.market for partition in partitions])
        if repeats := sum(partition.drop_repeated_offers() for partition in partitions):
            notes.append(f"Exports overlap, and each offer counts once. Repeated rows left out: {repeats:,}.")
        own = {value_key(market): each for market, each in (own_configs or {}).items()}
        notes += screen(partitions, lambda market: own.get(value_key(market)) or completed.for_market(market))
        yield SplitLog(sorted(partitions, key=lambda partition: -partition.rows), tuple(notes), completed)


class LogParser:
    """Parser of a whole log, which applies each market's config to its rows.

    `own_configs` replace `config` for the markets that they name.
    """

    def __init__(self, config: Config, own_configs: Mapping[str, Config], notation: Notation) -> None:
        named = {market: config.for_market(market) for market in config.markets} | dict(own_configs)
        self._overrides = {value_key(market): own for market, own in named.items() if own != config}
        self._config, self._notation = config, notation
        self.findings = ValidationReport()
        self._currencies, self._units = MarketCurrencies(config, own_configs, self.findings), InferredUnits()
        self._labels: dict[str, pl.Series] = {}  # By column, the hashes of its distinct cells so far.

    def by_market(self, batch: RowBatch) -> Iterator[tuple[str, pl.DataFrame]]:
        """Yield each market's key and its valid parsed rows in the batch. Problems go to `findings`."""
        self.findings.reader_notes += batch.notes
        batch = batch.filter(~reduce(and_, (cells.is_null() for cells in batch.rows)))
        if column := self._config.columns.market:
            batch.require({column: "columns.market"})
        keys = _market_keys(batch.text(column) if column else pl.repeat(ONLY_MARKET, len(batch), eager=True))
        _check_market_count(batch, keys.n_unique())
        # The markets that share the config are parsed together; one with overrides may read its cells differently.
        shared = (~keys.is_in(list(self._overrides)), self._config)
        for mask, config in (shared, *((keys == key, own) for key, own in self._overrides.items())):
            if mask.any():
                for rows in self._parse(batch.filter(mask), keys.filter(mask), config):
                    parts = rows.with_columns(key=_market_keys(rows["market"])).partition_by("key")
                    yield from ((part["key"][0], part.drop("key")) for part in parts if len(part))

    def completed_config(self, markets: Sequence[str]) -> tuple[Config, list[str]]:
        """The config with what the whole log showed, and every message for the user."""
        currencies = {market: self._currencies.settled(value_key(market)) for market in markets}
        notes = [*self.findings.notes(), *self._notation.notes, *self._currencies.notes(markets)]
        return self._config.completed(currencies, self._units.by_column), notes

    def _parse(self, batch: RowBatch, markets: pl.Series, config: Config) -> Iterator[pl.DataFrame]:
        """Yield the valid rows of markets that share a config, a currency at a time."""
        needed = config.needed_columns()
        if is_export(batch):  # The policy that made the quotes may have had no column for these.
            optional = {"columns.currency", "columns.quantity", "columns.refunded", "report.fairness"}
            needed = {name: key for name, key in needed.items() if key not in optional}
        batch.require(needed)
        self._check_cardinalities(batch, config)
        self._currencies.observe(batch, markets, config)
        by_currency: dict[str | None, list[str]] = {}
        for market in markets.unique().sort():
            by_currency.setdefault(self._currencies.known(market), []).append(market)
        for currency, alike in by_currency.items():
            part = batch if len(by_currency) == 1 else batch.filter(markets.is_in(alike))
            try:
                yield BatchParser(part, self._notation, self._units, self.findings, currency).offers(config)
            except AmbiguityError:
                # A currency in doubt is the first thing to ask for, since it may settle the separator too.
                for market in alike:
                    self._currencies.settled(market)
                raise

    def _check_cardinalities(self, batch: RowBatch, config: Config) -> None:
        """Raise `InputError` once a column of categories, answers or currencies has too many distinct cells."""
        labels = [name for name, feature in config.features.items() if feature.type != "number"]
        answers = filter(None, (config.columns.accepted, config.columns.refunded))
        cures = {
            **dict.fromkeys(config.demand.context, _GROUP_THEM.format("demand.context")),
            **dict.fromkeys(labels, _GROUP_THEM.format("[features]")),
            **dict.fromkeys(answers, "Check that [columns] names a column of yes and no"),
            **dict.fromkeys(currency_columns(batch, config), "Rename it, if it holds no currency codes"),
        }
        for name, cure in cures.items():
            if batch.find(name) is None:
                continue
            cells = _words(batch, name) if name in config.demand.context else batch.cells(name)
            hashes = cells.unique().hash()  # The files of a folder may store one column in different types.
            self._labels[name] = pl.concat([self._labels.get(name, hashes.clear()), hashes]).unique()
            if len(self._labels[name]) > MAX_LABELS:
                raise InputError(
                    f'{batch.file}, up to {batch.unit} {batch.lines[-1]:,}: column "{name}" has more different values '
                    f"than the limit of {MAX_LABELS:,}. {cure}."
                )


def _scratch_folder(scratch: str | Path | None) -> Path | None:
    """Check that the scratch folder is writable, and return its absolute path.

    The path must be absolute because a cluster's workers have their own working directories.
    """
    if scratch is None:
        return None
    if not (Path(scratch).is_dir() and os.access(scratch, os.W_OK)):
        raise InputError(f"{scratch} is not a writable folder. Create it, or give --scratch another.")
    return Path(scratch).absolute()


def _write_partitions(batches: Iterable[RowBatch], parser: LogParser, folder: Path) -> list[Partition]:
    """Parse the batches and write each market's rows under `folder`. Returns the partitions in key order."""
    partitions: dict[str, Partition] = {}
    buffers: dict[str, list[pl.DataFrame]] = {}
    file_numbers, buffered_rows = count(), 0

    def flush() -> None:
        for key, parts in buffers.items():
            partitions[key].add(pl.concat(parts, how="diagonal"), folder / f"{next(file_numbers)}.parquet")
        buffers.clear()

    for batch in batches:
        for key, rows in parser.by_market(batch):
            partitions.setdefault(key, Partition())
            buffers.setdefault(key, []).append(rows)
        _check_market_count(batch, len(partitions))
        buffered_rows += len(batch)
        if buffered_rows >= _BUFFER_ROWS:
            flush()
            buffered_rows = 0
    flush()
    return [partitions[key] for key in sorted(partitions)]


def _market_keys(markets: pl.Series) -> pl.Series:
    """Normalise market names, so that every spelling of a market has the same key."""
    return markets.replace_strict({market: value_key(market) for market in markets.unique()}, return_dtype=pl.String)


def _check_market_count(batch: RowBatch, markets: int) -> None:
    if markets > MAX_MARKETS:
        raise InputError(
            f"{batch.file} has more than {MAX_MARKETS:,} markets. "
            "Check that columns.market names the right column, or split the log."
        )


def _words(batch: RowBatch, column: str) -> pl.Series:
    """The distinct cells that are no number in either notation. A column of numbers may have any count of them."""
    if batch.cells(column).dtype.is_numeric():
        return batch.cells(column).clear()
    cells = batch.text(column)
    cells = cells.filter(cells.cast(pl.Float64, strict=False).is_null()).unique()
    return cells.filter(read_numbers(cells, ".").is_null() & read_numbers(cells, ",").is_null())

"""One pass over the log that leaves each market's clean rows on disk, so memory follows the largest market."""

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

from policy_store.errors import InputError
from policy_store.values import value_key
from trainer.config.config import ONLY_MARKET, Config
from trainer.offers.findings import Findings
from trainer.offers.notation import Notation
from trainer.offers.parsing import Parser
from trainer.offers.partition import Partition
from trainer.suggestions import suggestion
from trainer.tables.batch import Batch
from trainer.tables.reading import read_batches
from trainer.tables.source import Source

MAX_MARKETS = 10_000

# Rows wait in memory until there are this many, so that interleaved markets do not get a file for every batch.
_HELD_ROWS = 1_000_000


class SplitLog(NamedTuple):
    partitions: list[Partition]
    """Largest first, so that no worker ends with a long one."""
    notes: tuple[str, ...]
    """What was left out or assumed, for the user."""

    def choose(self, markets: Sequence[str] | None) -> list[Partition]:
        """The partitions of the markets named, or all."""
        if markets is None:
            return self.partitions
        names = {value_key(partition.market): partition.market for partition in self.partitions}
        if absent := [market for market in markets if value_key(market) not in names]:
            raise InputError(f'The log has no market "{absent[0]}"; {suggestion(absent[0], names.values())}')
        wanted = {names[value_key(market)] for market in markets}
        return [partition for partition in self.partitions if partition.market in wanted]


@contextmanager
def split_log(
    data: Source | str | Path,
    config: Config,
    own_configs: Mapping[str, Config] | None = None,
    rows_read: Callable[[int], None] = lambda rows: None,
    *,
    skip_bad_rows: bool = False,
    scratch: str | Path | None = None,
) -> Iterator[SplitLog]:
    """The log's markets, on disk under `scratch` until the block ends. Bad cells are reported once all are seen."""
    source = data if isinstance(data, Source) else Source(data, config.file)
    parser = LogParser(config, own_configs or {}, Notation.of(source, config.number_columns()))

    def batches() -> Iterator[Batch]:
        rows = 0
        for batch in read_batches(source):
            yield batch
            rows += len(batch)
            rows_read(rows)

    with TemporaryDirectory(prefix="coat-", dir=_writable(scratch)) as folder:
        partitions = _write_partitions(batches(), parser, Path(folder))
        if not partitions:
            parser.findings.refuse_bad_rows("No row is sound. Correct them, or the config.")
            raise InputError(f"{source} has only empty rows. Give a log with at least one offer.")
        if not skip_bad_rows:
            parser.findings.refuse_bad_rows()
        yield SplitLog(sorted(partitions, key=lambda partition: -partition.rows), parser.findings.notes())


class LogParser:
    """Parses each row with its market's config. `own_configs` replace the config for the markets that they name."""

    def __init__(self, config: Config, own_configs: Mapping[str, Config], notation: Notation) -> None:
        named = {market: config.for_market(market) for market in config.markets} | dict(own_configs)
        self._overrides = {value_key(market): own for market, own in named.items() if own != config}
        self._config, self._notation = config, notation
        self.findings = Findings()

    def by_market(self, batch: Batch) -> Iterator[tuple[str, pl.DataFrame]]:
        self.findings.reader_notes += batch.notes
        batch = batch.filter(~reduce(and_, (cells.is_null() for cells in batch.rows)))
        if column := self._config.columns.market:
            batch.require({column: "columns.market"})
        keys = _keys(batch.text(column) if column else pl.repeat(ONLY_MARKET, len(batch), eager=True))
        _check_market_count(batch, keys.n_unique())
        # The markets that share the config are parsed together; one with overrides may read its cells differently.
        shared = (~keys.is_in(list(self._overrides)), self._config)
        for chosen, config in (shared, *((keys == key, own) for key, own in self._overrides.items())):
            if chosen.any():
                rows = Parser(batch.filter(chosen), self._notation, self.findings).offers(config)
                parts = rows.with_columns(key=_keys(rows["market"])).partition_by("key")
                yield from ((part["key"][0], part.drop("key")) for part in parts if len(part))


def _writable(scratch: str | Path | None) -> Path | None:
    """As an absolute path, since a cluster's workers have working folders of their own."""
    if scratch is None:
        return None
    if not (Path(scratch).is_dir() and os.access(scratch, os.W_OK)):
        raise InputError(f"{scratch} is not a writable folder. Create it, or give --scratch another.")
    return Path(scratch).absolute()


def _write_partitions(batches: Iterable[Batch], parser: LogParser, folder: Path) -> list[Partition]:
    partitions: dict[str, Partition] = {}
    waiting: dict[str, list[pl.DataFrame]] = {}
    names, held = count(), 0

    def write() -> None:
        for key, parts in waiting.items():
            partitions[key].add(pl.concat(parts), folder / f"{next(names)}.parquet")
        waiting.clear()

    for batch in batches:
        for key, rows in parser.by_market(batch):
            partitions.setdefault(key, Partition())
            waiting.setdefault(key, []).append(rows)
        _check_market_count(batch, len(partitions))
        held += len(batch)
        if held >= _HELD_ROWS:
            write()
            held = 0
    write()
    return [partitions[key] for key in sorted(partitions)]


def _keys(markets: pl.Series) -> pl.Series:
    return markets.replace_strict({market: value_key(market) for market in markets.unique()}, return_dtype=pl.String)


def _check_market_count(batch: Batch, markets: int) -> None:
    if markets > MAX_MARKETS:
        raise InputError(
            f"{batch.file} has more than {MAX_MARKETS:,} markets. "
            "Check that columns.market names the right column, or split the log."
        )

"""Partitioning a log by market, on disk and in one pass, so that memory is bounded by the largest market."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import count, groupby
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import polars as pl

from coat_store.errors import InputError
from coat_store.text.values import value_key
from coat_trainer.config.config import Config
from coat_trainer.core.names import suggestion
from coat_trainer.files.batch import RowBatch
from coat_trainer.files.reader import read_batches
from coat_trainer.files.source import TableSource
from coat_trainer.files.unpacking import MAX_EMPTY_ROWS
from coat_trainer.offers.partitions.partition import Partition
from coat_trainer.offers.reading.log_parser import LogParser, check_market_count
from coat_trainer.offers.screening.screen import screen
from coat_trainer.parsing.notation import Notation

# Rows are buffered until there are this many, so that interleaved markets do not get a file for every batch.
_BUFFER_ROWS = 1_000_000


class SplitLog(NamedTuple):
    """A log partitioned by market, and by product if it holds several."""

    partitions: list[Partition]
    """Sorted largest first, so that the longest job does not start last."""
    notes: tuple[str, ...]
    """Messages for the user about what was left out or assumed."""
    config: Config
    """The config, with the currencies and the units that the log showed. Take a market's settings from this one."""
    own_configs: Mapping[str, Config]
    """By market key, those that replace it."""

    @property
    def products(self) -> list[str]:
        """Those of the config's column of products, in order of name."""
        return sorted({each.product for each in self.partitions if each.product}, key=value_key)

    def config_of(self, partition: Partition) -> Config:
        return _config_of(self.config, self.own_configs, partition.product, partition.market)

    def product_of(self, partition: Partition) -> str:
        return partition.product or self.config_of(partition).product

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
            if others := ", ".join(sorted(parser.other_products)):
                raise InputError(
                    f'{source} has offers of {others}, but not of "{config.product}". Set product in the config.'
                )
            raise InputError(f"{source} has only empty rows. Give a log with at least one offer.")
        if not skip_bad_rows:
            parser.findings.refuse_bad_rows()
        completed, notes = parser.completed_config(list(dict.fromkeys(partition.market for partition in partitions)))
        if repeats := sum(partition.drop_repeated_offers() for partition in partitions):
            notes.append(f"Exports overlap, and each offer counts once. Repeated rows left out: {repeats:,}.")
        own = {value_key(market): each for market, each in (own_configs or {}).items()}
        for product, alike in groupby(partitions, lambda partition: partition.product):
            found = screen(list(alike), partial(_config_of, completed, own, product))
            notes += [f"{product}: {note}" if product else note for note in found]
        yield SplitLog(sorted(partitions, key=lambda partition: -partition.rows), tuple(notes), completed, own)


def _config_of(config: Config, own_configs: Mapping[str, Config], product: str, market: str) -> Config:
    own = own_configs.get(value_key(market))
    return own.for_product(product) if own else config.for_product(product).for_market(market)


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
    partitions: dict[tuple[str, str], Partition] = {}
    spellings: dict[str, Counter[str]] = {}  # A market has one name for all its products.
    buffers: dict[tuple[str, str], list[pl.DataFrame]] = {}
    file_numbers, buffered_rows = count(), 0

    def flush() -> None:
        for key, parts in buffers.items():
            partitions[key].add(pl.concat(parts, how="diagonal"), folder / f"{next(file_numbers)}.parquet")
        buffers.clear()

    for batch in batches:
        for key, rows in parser.parts(batch):
            partitions.setdefault(key, Partition(spellings.setdefault(key[1], Counter())))
            buffers.setdefault(key, []).append(rows)
        check_market_count(batch, len(spellings))
        buffered_rows += len(batch)
        if buffered_rows >= _BUFFER_ROWS:
            flush()
            buffered_rows = 0
    flush()
    names = {key: parser.product_name(key) for key in {product for product, _ in partitions}}
    for (product, _), partition in partitions.items():
        partition.product = names[product]
    return [partitions[key] for key in sorted(partitions)]

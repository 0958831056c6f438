"""One pass over the log that leaves each market's clean rows on disk, so memory follows the largest market."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from policy_store.errors import InputError
from policy_store.values import value_key
from trainer.config import Config
from trainer.offers.parsing import BadCells, parse_markets, parse_offers
from trainer.offers.spellings import commonest
from trainer.tables.batch import Batch
from trainer.tables.reading import read_batches

MAX_MARKETS = 10_000


@dataclass
class Partition:
    """One market's parsed rows, in files that keep the log's order."""

    spellings: Counter[str] = field(default_factory=Counter)
    files: list[Path] = field(default_factory=list)
    sales: int = 0
    """At a markup above zero."""

    @property
    def market(self) -> str:
        return commonest(self.spellings)

    @property
    def rows(self) -> int:
        return self.spellings.total()

    def read(self) -> pl.DataFrame:
        return pl.read_parquet(self.files, glob=False)

    def sample(self, most: int) -> pl.DataFrame:
        """Rows drawn at random, in random order, but the same each time. One file is in memory at once."""
        drawn = np.random.default_rng(0).choice(self.rows, min(most, self.rows), replace=False)
        places, parts, start = np.sort(drawn), [], 0
        for file in self.files:
            rows = pl.read_parquet(file, glob=False)
            parts.append(rows[places[(places >= start) & (places < start + len(rows))] - start])
            start += len(rows)
        return pl.concat(parts)[np.searchsorted(places, drawn)]


@contextmanager
def split_log(
    data: Path,
    config: Config,
    own_configs: Mapping[str, Config] | None = None,
    rows_read: Callable[[int], None] = lambda rows: None,
) -> Iterator[list[Partition]]:
    """The file's markets, on disk until the block ends. Largest first, so that no worker ends with a long one."""

    def batches() -> Iterator[Batch]:
        rows = 0
        for batch in read_batches(data):
            yield batch
            rows += len(batch)
            rows_read(rows)

    with TemporaryDirectory(prefix="coat-") as scratch:
        partitions = partition_log(batches(), config, Path(scratch), own_configs)
        if not partitions:
            raise InputError(f"{data} has only empty rows. Give a log with at least one offer.")
        yield sorted(partitions, key=lambda partition: -partition.rows)


def partition_log(
    batches: Iterable[Batch], config: Config, folder: Path, own_configs: Mapping[str, Config] | None = None
) -> list[Partition]:
    """The markets in alphabetical order. Any bad cell is an error, raised once the whole log has been seen.

    `own_configs` replace the config for the markets that they name.
    """
    named = {market: config.for_market(market) for market in config.markets} | dict(own_configs or {})
    overrides = {value_key(market): own for market, own in named.items() if own != config}
    partitions: dict[str, Partition] = {}
    bad = BadCells()
    files = 0
    for batch in batches:
        for key, rows in _parse_by_market(batch, config, overrides, bad):
            partition = partitions.setdefault(key, Partition())
            partition.spellings.update(dict(rows["market"].value_counts().iter_rows()))
            partition.sales += int((rows["accepted"] & (rows["markup"] > 0)).sum())
            partition.files.append(folder / f"{files}.parquet")
            rows.drop("market", "key").write_parquet(partition.files[-1], compression="lz4")
            files += 1
        _check_market_count(batch, len(partitions))
    bad.raise_if_any()
    return [partitions[key] for key in sorted(partitions)]


def _parse_by_market(
    batch: Batch, config: Config, overrides: dict[str, Config], bad: BadCells
) -> Iterator[tuple[str, pl.DataFrame]]:
    if config.columns.market:
        batch.require({config.columns.market: "columns.market"})
    empty = batch.rows.select(pl.all_horizontal(pl.all().is_null())).to_series()
    batch = batch.filter(~empty)
    markets = parse_markets(batch, config.columns.market, bad)
    keys = markets.replace_strict({market: value_key(market) for market in markets.unique()}, return_dtype=pl.String)
    _check_market_count(batch, keys.n_unique())
    # The markets that share the config are parsed together; one with overrides may read its cells differently.
    groups = [(~keys.is_in(list(overrides)), config), *((keys == key, own) for key, own in overrides.items())]
    for chosen, settings in groups:
        if chosen.any():
            rows = parse_offers(batch.filter(chosen), settings, bad)
            rows = rows.with_columns(market=markets.filter(chosen), key=keys.filter(chosen))
            yield from ((part["key"][0], part) for part in rows.partition_by("key"))


def _check_market_count(batch: Batch, markets: int) -> None:
    if markets > MAX_MARKETS:
        raise InputError(
            f"{batch.file} has more than {MAX_MARKETS:,} markets. "
            "Check that columns.market names the right column, or split the log."
        )

"""Samples of a log's larger markets, for its small ones to borrow from."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path

import polars as pl

from policy_store.errors import InputError
from policy_store.values import value_key
from trainer.config.config import Config
from trainer.offers.binning import bin_offers
from trainer.offers.offers import Offers
from trainer.offers.partition import Partition
from trainer.offers.sufficiency import MIN_OF_EACH_OUTCOME

SMALL_MARKET = 20_000
MOST_PEERS = 8
PEER_ROWS = 30_000
"""For all of a market's peers together."""


@dataclass(frozen=True)
class Peer:
    market: str
    config: Config
    sample: Path
    """Some of the market's rows in random order, so that the first few are a fair sample too."""
    rows: int


def choose_peers(partitions: Sequence[Partition], configs: Mapping[str, Config]) -> dict[str, tuple[Peer, ...]]:
    """The peers of each market that borrows. A peer's partition is sampled once, however many borrow from it."""
    selling = {partition.market: partition for partition in partitions if partition.sales >= MIN_OF_EACH_OUTCOME}
    products: dict[str, list[str]] = {}
    for market in sorted(selling, key=lambda market: (-selling[market].rows, value_key(market))):
        products.setdefault(value_key(configs[market].product), []).append(market)

    @cache
    def sample(market: str) -> Path:
        file = selling[market].files[0].with_suffix(".sample")
        selling[market].sample(PEER_ROWS).write_parquet(file, compression="lz4")
        return file

    def peers_of(market: str) -> Iterator[Peer]:
        others = (other for other in products[value_key(configs[market].product)] if other != market)
        chosen, left = list(islice(others, MOST_PEERS)), PEER_ROWS
        # Smallest first, so that the rows which one cannot supply fall to the larger ones.
        while chosen:
            rows = min(selling[chosen[-1]].rows, left // len(chosen))
            other, left = chosen.pop(), left - rows
            yield Peer(other, configs[other], sample(other), rows)

    return {
        market: tuple(peers_of(market))
        for market, partition in selling.items()
        if partition.rows < SMALL_MARKET and configs[market].demand.borrow
    }


def read_peers(peers: Sequence[Peer]) -> list[Offers]:
    """Leaves out a sample with too few sales, or that cannot be binned: that fault is its own market's to report."""
    samples = []
    for peer in peers:
        with suppress(InputError):
            rows = pl.read_parquet(peer.sample, n_rows=peer.rows, glob=False)
            samples.append(bin_offers(peer.market, rows, peer.config))
    return [offers for offers in samples if offers.earning.sum() >= MIN_OF_EACH_OUTCOME]

"""Selection and sampling of peer markets, whose offers a small market's demand model borrows strength from."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from coat_store.errors import InputError
from coat_store.text.values import value_key
from coat_trainer.config.config import Config
from coat_trainer.offers.levels import bin_offers
from coat_trainer.offers.offers import MIN_OF_EACH_OUTCOME, Offers
from coat_trainer.offers.partitions.partition import Partition, has_weights, logged_offers
from coat_trainer.offers.unfolding import unfold

SMALL_MARKET_ROWS = 20_000
"""Only markets with fewer offers than this borrow. Larger ones have less to gain for the extra training time."""
MAX_PEERS = 8
"""More peers show more of the variation between markets, but leave fewer rows for each."""
PEER_ROWS = 30_000
"""The total number of rows sampled from one market's peers. It bounds the cost of borrowing."""


@dataclass(frozen=True)
class Peer:
    """A market to borrow from, and how many `rows` of its sample to use."""

    market: str
    config: Config = field(hash=False)
    sample: Path
    """A Parquet file of sampled rows in random order, so that any prefix is a random sample too."""
    rows: int


def choose_peers(partitions: Sequence[Partition], configs: Mapping[str, Config]) -> dict[str, tuple[Peer, ...]]:
    """Return the peers of each small market that has enough sales and has `demand.borrow` on.

    The peers are the largest other markets of the same product and currency that have enough sales. Each is sampled to
    a file once, however many markets borrow from it.
    """
    sizes = {partition.market: logged_offers(partition) for partition in partitions}
    eligible = {each.market: each for each in partitions if sizes[each.market].sales >= MIN_OF_EACH_OUTCOME}
    kinds = {market: (value_key(configs[market].product), configs[market].currency) for market in eligible}
    markets_by_kind: dict[tuple[str, str], list[str]] = {}
    for market in sorted(eligible, key=lambda market: (-sizes[market].offers, value_key(market))):
        markets_by_kind.setdefault(kinds[market], []).append(market)

    @cache
    def sample(market: str) -> Path:
        file = eligible[market].files[0].with_suffix(".sample")
        _sample(eligible[market]).write_parquet(file, compression="lz4")
        return file

    def peers_of(market: str) -> Iterator[Peer]:
        """Yield a market's peers, sharing `PEER_ROWS` among them as evenly as their sizes allow."""
        others = (other for other in markets_by_kind[kinds[market]] if other != market)
        chosen, budget = list(islice(others, MAX_PEERS)), PEER_ROWS
        # Smallest first, so that the rows which one cannot supply fall to the larger ones.
        while chosen:
            rows = min(sizes[chosen[-1]].offers, budget // len(chosen))
            other, budget = chosen.pop(), budget - rows
            yield Peer(other, configs[other], sample(other), rows)

    return {
        market: tuple(peers_of(market))
        for market in eligible
        if sizes[market].seen < SMALL_MARKET_ROWS and configs[market].demand.borrow
    }


def _sample(partition: Partition) -> pl.DataFrame:
    """Up to `PEER_ROWS` of a market's offers, in random order. There are none if its weights are unusable."""
    if not has_weights(partition):
        return partition.sample(PEER_ROWS)
    rows = partition.read()
    try:
        rows = unfold(rows)
    except InputError:  # It is reported when the peer's own market is trained.
        return rows.drop("weight").clear()
    return rows[np.random.default_rng(0).permutation(len(rows))[:PEER_ROWS]]


def read_peers(peers: Sequence[Peer]) -> list[Offers]:
    """Load and bin each peer's sample, skipping any that has too few sales or cannot be binned.

    A binning error is reported when the peer's own market is trained.
    """
    samples = filter(None, map(_read_peer, peers))
    return [offers for offers in samples if offers.is_paid_sale.sum() >= MIN_OF_EACH_OUTCOME]


@lru_cache(maxsize=MAX_PEERS + 1)
def _read_peer(peer: Peer) -> Offers | None:
    """A peer's binned sample, or None. It is cached because a product's markets have nearly the same peers."""
    with suppress(InputError):
        return bin_offers(peer.market, pl.read_parquet(peer.sample, n_rows=peer.rows, glob=False), peer.config)
    return None

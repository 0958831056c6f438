"""What a parsed log shows of its prices: each market's currency, and the endings that nearly all markups share."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal

import polars as pl

from coat_store.errors import InputError
from coat_store.text.money import minor_unit, to_money
from coat_trainer.core.endings import Ending, ending_counts, read_endings
from coat_trainer.offers.partitions.market_split import SplitLog
from coat_trainer.offers.partitions.partition import Partition

_NEARLY_ALL = 0.95  # Of the offers. The rest may be waivers, conversions and typing errors.
_PRICES_FOR_A_PATTERN = 4  # For any ending but a lone charm one. Fewer prices share their last digits by chance.
_SAMPLE_ROWS, _LEAST_OF_A_MARKET = 50_000, 300  # More measure that share more exactly, but slow a large log.

Endings = tuple[Decimal, ...]


@dataclass(frozen=True)
class LoggedPrices:
    """The config's `currency` and `prices.endings`, and those of each market that differs."""

    currency: str | None
    """None leaves it to the log."""
    endings: Endings = ()
    own_currencies: Mapping[str, str] = field(default_factory=dict)
    own_endings: Mapping[str, Endings] = field(default_factory=dict)
    products: tuple[str, ...] = ()
    """Those in the log's column of products, if it has one."""


def logged_prices(log: SplitLog, stated: str | None) -> LoggedPrices:
    """The currency is `stated`, or else the largest market's. The endings are those of its markets together.

    Raises:
        InputError: No market is in the stated currency.
    """
    currencies = {each.market: log.config.for_market(each.market).currency for each in log.partitions}
    currency = stated or currencies[log.partitions[0].market]
    if currency not in currencies.values():
        codes = sorted(set(currencies.values()))
        raise InputError(f"The log's amounts are in {' and '.join(codes)}, not {currency}. Pass --currency {codes[0]}.")
    size = max(_SAMPLE_ROWS // len(currencies), _LEAST_OF_A_MARKET)
    counts = {market: Counter[Decimal]() for market in currencies}
    for each in log.partitions:
        counts[each.market].update(_markup_counts(each, currencies[each.market], size))
    pooled = Counter[Decimal]()
    for market in (market for market, code in currencies.items() if code == currency):
        pooled.update(counts[market])
    default = shared_endings(pooled, currency)
    differing = {
        market: shared_endings(own, currencies[market])
        for market, own in sorted(counts.items())
        if not (default and currencies[market] == currency and _nearly_all_have(default, own))
    }
    # Beside markets with no common ending, one market's only price may end in 9 by chance.
    own_endings = {
        market: own
        for market, own in differing.items()
        if own != default and (default or currencies[market] != currency or len(counts[market]) > 1)
    }
    own_currencies = {market: code for market, code in sorted(currencies.items()) if code != currency}
    return LoggedPrices(currency, default, own_currencies, own_endings, tuple(log.products))


def shared_endings(counts: Mapping[Decimal, int], currency: str) -> Endings:
    """The shortest ending of nearly all the markups, charm ones first; or else a pair with a charm one; or else none.

    Round markups get none, since a grid is round anyway.
    """
    powers = range(
        max(0, minor_unit(currency).adjusted() + 1), max(map(abs, counts), default=Decimal(0)).adjusted() + 1
    )
    ranked = [[each for each, _ in ending_counts(counts, Decimal(10**power)).most_common(2)] for power in powers]
    candidates = [
        *(found[:1] for found in ranked if found[0].is_charm),
        *(found[:1] for found in ranked if len(counts) >= _PRICES_FOR_A_PATTERN),
        *(found for found in ranked if len(counts) >= _PRICES_FOR_A_PATTERN and any(each.is_charm for each in found)),
    ]
    for endings in candidates:
        written = tuple(sorted(Decimal(f"{each.remainder.normalize():f}") for each in endings))
        can_be_written = all(written) and set(read_endings(written)) == set(endings)
        if can_be_written and _nearly_all_have(written, counts) and _is_pattern(endings, counts):
            return written
    return ()


def _is_pattern(endings: list[Ending], counts: Mapping[Decimal, int]) -> bool:
    """Whether each ending recurs, or is short beside its one price: 9 of 49 is an ending, and 90 of 190 is not."""
    having = ([abs(markup) for markup in counts if ending.fits(markup)] for ending in endings)
    return all(len(sizes) > 1 or sizes[0] > 2 * each.period for each, sizes in zip(endings, having, strict=True))


def _nearly_all_have(written: Endings, counts: Mapping[Decimal, int]) -> bool:
    endings = read_endings(written)
    having = sum(number for markup, number in counts.items() if any(ending.fits(markup) for ending in endings))
    return having >= _NEARLY_ALL * sum(counts.values())


def _markup_counts(partition: Partition, currency: str, size: int) -> Counter[Decimal]:
    """About how many of the market's offers had each markup but zero, from a sample of this size."""
    rows = partition.sample(size)
    offers = pl.col("weight").sum() if "weight" in rows else pl.len()
    counts = Counter[Decimal]()
    for markup, number in rows.group_by(pl.col("markup").round(6)).agg(offers).sort("markup").iter_rows():
        counts[to_money(markup, currency)] += round(number * partition.rows / len(rows))
    del counts[Decimal(0)]
    return counts

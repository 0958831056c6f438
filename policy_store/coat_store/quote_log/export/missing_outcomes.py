"""Whether the offers that have no outcome can be skipped without biasing the rest.

With s sales and u unknown outcomes among n offers, conversion lies between s / n and (s + u) / n (Manski, 1989), and
skipping gives s / (n - u). So skipping overstates it by at most a ninth if u <= n / 10, and understates it by at most a
half if u <= s. Both must hold in every part of the log that training prices apart, since one that is wrong hides in a
total that is right. Few sales tell little, so a part of a market is given the market's conversion for s / n. That
would let a part that sells little hide most of its sales, so it must also not lack more outcomes than its market does,
unless they are few beside its own sales.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from coat_store.quote_log.export.offer_pages import LoggedOffer

_MOST_MISSING = 0.1
"""The share of offers that may lack an outcome. More passes a larger bias, and less refuses a sound log."""
_CHANCE = 1.5
"""Three standard deviations of the square root of a count, by which the missing outcomes may exceed their limit."""
_UNEVEN_CHANCE = 2
"""Four of them, where a part is compared with its market, since a network has thousands of parts."""
_FEWEST_SALES = 5
"""A market counts as having this many, so that a thin one which sold nothing may lack a few outcomes."""
_MOST_VALUES = 100
"""The values of a column that are followed in each market. It bounds the memory that a column of amounts takes."""

Counts = list[int]
"""The numbers of sales, of refusals, and of offers with no outcome. A refunded sale was reported as a sale."""
SALE, REFUSAL, MISSING = range(3)


def reported(offer: LoggedOffer) -> int:
    """The offer's place in `Counts`."""
    return SALE if offer.quantity or offer.refunded else REFUSAL if offer.answered else MISSING


class Gap(NamedTuple):
    """A part of the log that lacks too many outcomes."""

    place: str
    sales: int
    refusals: int
    missing: int

    def __str__(self) -> str:
        answered = self.sales + self.refusals
        offers = answered + self.missing
        found = f"{self.missing:,} of {offers:,} offers {self.place} have no outcome"
        if not answered:
            return f"{found}."
        return (
            f"{found}. Skipping them gives a conversion of {self.sales / answered:.1%}, but it is "
            f"{self.sales / offers:.1%} if they were refused and {1 - self.refusals / offers:.1%} if they were sold."
        )


class OutcomeTally:
    """Counts of what was reported in each market, at each markup, and for each value of the columns that describe it.

    Args:
        columns: For each market that has a table, the names of those columns by their places in a row.
        reporting: The markets that are known to report outcomes. Another that has none here is left out whole, which
            biases nothing, and so is not checked.
    """

    def __init__(self, columns: Mapping[str, Mapping[int, str]], reporting: Iterable[str] = ()) -> None:
        self._columns = columns
        self.reporting = set(reporting)
        self._markets: defaultdict[str, Counts] = defaultdict(lambda: [0, 0, 0])
        self._values: defaultdict[str, defaultdict[str, dict[str, Counts]]] = defaultdict(lambda: defaultdict(dict))

    def add(self, offer: LoggedOffer, row: Sequence[str]) -> None:
        kind, of_market = reported(offer), self._values[offer.market]
        self._markets[offer.market][kind] += 1
        if offer.answered:
            self.reporting.add(offer.market)
        cells = ((name, row[place]) for place, name in self._columns[offer.priced_by].items())
        for name, cell in ("markup", offer.quoted_markup), *cells:
            values = of_market[name]
            if counts := values.get(cell):
                counts[kind] += 1
            elif len(values) < _MOST_VALUES:
                values[cell] = [int(each == kind) for each in (SALE, REFUSAL, MISSING)]

    @property
    def offers(self) -> int:
        return sum(map(sum, self._markets.values()))

    @property
    def answered(self) -> int:
        return self.offers - sum(counts[MISSING] for counts in self._markets.values())

    def gap(self) -> Gap | None:
        """A part of the log that skipping could bias, or None if there is none."""
        return next(self._gaps(), None)

    def _gaps(self) -> Iterator[Gap]:
        markets = {name: each for name, each in self._markets.items() if name in self.reporting} or self._markets
        total = [sum(counts[kind] for counts in markets.values()) for kind in (SALE, REFUSAL, MISSING)]
        for market, counts in markets.items():
            if _lacks_too_many(counts, counts):
                yield Gap(f'in market "{market}"', *counts)
        if markets and _lacks_too_many(total, total):
            yield Gap("in all markets", *total)
        for market, whole in markets.items():
            for name, values in self._values[market].items():
                for value, counts in values.items():
                    if _lacks_too_many(counts, whole) or _lacks_more_than_its_market(counts, whole):
                        yield Gap(f'with {name} "{value}" in market "{market}"', *counts)


def _lacks_too_many(part: Counts, whole: Counts) -> bool:
    conversion = max(whole[SALE], _FEWEST_SALES) / sum(whole)
    allowed = max(min(_MOST_MISSING, conversion) * sum(part), 1)
    return math.sqrt(part[MISSING]) > math.sqrt(allowed) + _CHANCE


def _lacks_more_than_its_market(part: Counts, whole: Counts) -> bool:
    allowed = max(whole[MISSING] / sum(whole) * sum(part), part[SALE] / 2, _FEWEST_SALES)
    return math.sqrt(part[MISSING]) > math.sqrt(allowed) + _UNEVEN_CHANCE

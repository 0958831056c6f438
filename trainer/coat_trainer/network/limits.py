"""The arithmetic of limits over a network: what a market's prices add to each, and whether the sums obey them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from coat_trainer.constraints.context import LoggedBookings, MarketContext
from coat_trainer.constraints.kinds.limits import LimitSettings
from coat_trainer.core.arrays import Floats
from coat_trainer.offers.offers import Offers
from coat_trainer.optimiser.checker import Finding
from coat_trainer.optimiser.constraints import RatioLimit

if TYPE_CHECKING:  # Importing it loads the models' libraries.
    from coat_trainer.demand.network import NetworkDemand

Limits = Mapping[str, LimitSettings]
"""By name."""


class Tally(NamedTuple):
    """For each limit, sums over the logged bookings that it counts."""

    amounts: Floats
    """Of its metric, under one pricing."""
    bookings: Floats
    sold: Floats

    @classmethod
    def of(cls, limits: Limits, bookings: LoggedBookings) -> Self:
        """The tally of bookings that have one pricing."""
        totals = [limit.totals(name, _context(bookings)) for name, limit in limits.items()]
        return cls(*np.array([[np.asarray(part).sum() for part in each] for each in totals]).T)

    @property
    def use(self) -> Floats:
        """The amounts and then their negatives, so that each end of each limit is a cap on one entry."""
        return np.concatenate([self.amounts, -self.amounts])


def total(tallies: Iterable[Tally]) -> Tally:
    return Tally(*np.sum(list(tallies), axis=0))


def findings(limits: Limits, tally: Tally) -> list[Finding]:
    """The checker's finding on each limit. One that counts no booking has no ends."""
    return [
        Finding(name, amount / bookings, *limit.bounds(sold / bookings)) if bookings else Finding(name, 0.0)
        for (name, limit), amount, bookings, sold in zip(limits.items(), *tally, strict=True)
    ]


def unmodelled_sales(offers: Offers, markups: Floats, network: "NetworkDemand | None") -> Floats:
    """Each offer's expected sales in a market too thin for a model: by its network's, or else as they were logged."""
    is_known = network and offers.market in network.usual and len(offers.members[0]) == 1
    return network.sales_of(offers, markups) if network and is_known else offers.accepted * 1.0


class MarketShare(RatioLimit):
    """The part of a network's limit that one table is held to."""


@dataclass(frozen=True)
class Quota:
    """What one table may use of its network's limits."""

    limits: Limits
    members: tuple[str, ...] = ()
    """For the national table, the markets whose bookings count."""
    most: tuple[float, ...] = ()
    """A cap on each entry of `Tally.use`. Empty while they are being worked out."""

    def counted(self, log: Offers) -> Offers:
        """The offers that count towards the limits."""
        names, member = log.members
        return log.take(np.isin(names, self.members)[member]) if self.members else log

    def amounts(self, bookings: LoggedBookings) -> Floats:
        """What each cell adds to each limit's metric under each pricing, as limits x cells x pricings."""
        return np.array([limit.totals(name, _context(bookings))[0] for name, limit in self.limits.items()])

    def constraints(self, bookings: LoggedBookings) -> Iterable[MarketShare]:
        for (name, limit), high, low in zip(self.limits.items(), *np.reshape(self.most, (2, -1)), strict=True):
            amounts, weights, _ = limit.totals(name, _context(bookings))
            if amounts is not None and (count := weights.sum()):
                yield MarketShare(f"this table's share of {name}", amounts, weights, -low / count, high / count)


def _context(bookings: LoggedBookings) -> MarketContext:
    """Its warnings are dropped, since a market may well lack a value that a network's limit names."""
    return MarketContext(bookings.offers.features, bookings.pricings, bookings)

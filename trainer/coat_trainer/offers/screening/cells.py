"""Cells of rows that made the same request, and the tests of whether one is crowded, barren or odd.

The outcome that a robot lacks is called the exception: a sale for one that refuses, and a refusal for one that buys.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.offers.screening.counts import shortfall, sums
from coat_trainer.offers.screening.requests import Key, Requests

_CROWDED = 2  # Times an ordinary cell's rows, beyond their noise.
_NOISE = 4  # Standard deviations of a count.
_UNEVEN = 2  # Times its share of the market or of the profile's markups, that a markup may have of a profile's rows.
_ROUNDS = 20  # Of fitting the expected sizes.


def exceeds(size: Floats, usual: Floats | float) -> Bools:
    """Whether each size is several times the usual one, beyond chance."""
    return np.asarray(size > _CROWDED * usual + _NOISE * np.sqrt(np.abs(usual)))


def ordinary_size(size: Floats, exceptions: Floats) -> float:
    """The rows in an ordinary cell, by two measures that a robot cannot raise; the larger of them.

    One is the cell of the median exception. The other is the median of the cells that hold anything else.
    """
    order = np.argsort(size)
    of_exception = size[order[np.searchsorted(np.cumsum(exceptions[order]), exceptions.sum() / 2)]]
    others = size[size > exceptions]
    return float(max(of_exception, np.median(others) if len(others) else 0))


@dataclass(frozen=True)
class Cells:
    """The cells of one key. Every array has an entry for each."""

    size: Floats
    exceptions: Floats
    crowded: Bools
    profile: Ints
    markup: Ints
    rung: Ints
    a_row: Ints
    """One of the cell's rows."""

    @classmethod
    def of(cls, key: Key, cell: Ints, rung: Ints, size: Floats, exceptions: Floats, crowded: Bools) -> "Cells":
        """The cells, given each row's `cell` and `rung`."""
        a_row = np.empty(len(size), dtype=np.int64)
        a_row[cell] = np.arange(len(cell))
        profile, markup = (np.unique(each[a_row], return_inverse=True)[1] for each in (key.profile, key.markup))
        return cls(size, exceptions, crowded, profile, markup, rung[a_row], a_row)

    def at_few_markups(self) -> Bools:
        """The crowded cells that are the only such of their profile, or fewer than half of its cells."""
        crowded = np.bincount(self.profile, self.crowded)
        is_few = (crowded == 1) | (2 * crowded < np.bincount(self.profile))
        return np.asarray(self.crowded & is_few[self.profile])

    def barren(self, ordinary: float, rate: Floats) -> Bools:
        """The crowded cells that, with the others of their profile, have no more exceptions than ordinary ones."""
        expected = np.bincount(self.profile, ordinary * rate) + 1
        found = np.bincount(self.profile, self.exceptions * self.crowded)
        return self.crowded & (found <= expected + _NOISE * expected**0.5)[self.profile]

    def swollen(self, expected: Floats, is_real: Bools) -> Bools:
        """The crowded cells that exceed their `expected` size, and by far more than real segments of this log do.

        One real segment may be as popular as it likes. A second shows that the log is lumpy, and sets the bar.
        """
        swelling, of_profiles = self.size / expected, np.zeros(self.profile.max() + 2)
        np.maximum.at(of_profiles, self.profile[is_real], swelling[is_real])
        return self.crowded & exceeds(self.size, expected * max(np.partition(of_profiles, -2)[-2], 1))

    def expected_size(self, requests: Requests, key: Key) -> Floats:
        """The size of each crowded cell that the popularity of its values explains. An id's is 0.

        It is the size under independence of the details, with the shares of their values taken without the
        crowded cells' surplus (quasi-independence; Goodman, 1968). A markup may follow the details, so it gets more.
        """
        size, rows, total = self.size[self.crowded], self.a_row[self.crowded], self.size.sum()
        values = [(requests.values[index][0][rows], requests.values[index][1]) for index in key.details]
        markup, at_markups = self.markup[self.crowded], np.bincount(self.markup, self.size)
        even_share = 1 / np.bincount(self.profile)[self.profile[self.crowded]]
        surplus = np.zeros(len(size))
        for _ in range(_ROUNDS):
            rest = total - surplus.sum()
            *shares, of_markup = (
                (totals[codes] - np.bincount(codes, surplus)[codes]) / rest
                for codes, totals in (*values, (markup, at_markups))
            )
            expected = rest * np.prod(shares, axis=0) * np.minimum(_UNEVEN * np.maximum(of_markup, even_share), 1)
            surplus = np.maximum(size - expected, 0)
        sizes = np.zeros(len(self.size))
        sizes[self.crowded] = 0 if key.is_exact and not key.markup.any() else expected
        return sizes

    def odd(self, ratio: float, rate: Floats, eligible: Bools, least: float, needed: float) -> Bools:
        """The eligible cells whose odds of an exception are at most `ratio` of those that `rate` gives."""

        def test(total: Callable[[Floats], Floats]) -> Bools:
            rows, found, due = total(self.size), total(self.exceptions), total(self.size * rate)
            evidence = shortfall(found, rows, due / np.maximum(rows, 1))
            return (rows >= least) & _odds_at_most(ratio, found, due, rows) & (evidence >= needed)

        return self._pooled(test, eligible) & (self.exceptions < self.size * rate)

    def against_demand(self, ratio: float, eligible: Bools, least: float, needed: float) -> Bools:
        """The eligible cells with at most `ratio` of the exceptions of their profile's uncrowded, higher rungs."""
        order, rungs = np.lexsort((self.rung, self.profile)), self.rung.max() + 1
        place = self.profile * rungs + self.rung
        start, end = (np.searchsorted(place[order], each) for each in (place + 1, (self.profile + 1) * rungs))
        running = (np.append(0, (each * ~self.crowded)[order].cumsum()) for each in (self.size, self.exceptions))
        sharers = np.maximum(np.bincount(self.profile, eligible), 1)[self.profile]
        rows, exceptions = ((each[end] - each[start]) / sharers for each in running)
        # The exact test of two rates conditions on the exceptions of both, each of which is the cell's by this chance.
        both, chance = self.exceptions + exceptions, self.size / (self.size + rows)

        def test(total: Callable[[Floats], Floats]) -> Bools:
            found, due, all_ = total(self.exceptions), total(both * chance), total(both)
            evidence = shortfall(found, all_, due / np.where(all_ > 0, all_, 1))
            return (total(self.size) >= least) & _odds_at_most(ratio, found, due, all_) & (evidence >= needed)

        return self._pooled(test, eligible & (rows > 0))

    def _pooled(self, test: Callable[[Callable[[Floats], Floats]], Bools], eligible: Bools) -> Bools:
        """The eligible cells that pass a `test` of sums over a pool, for a robot may spread its requests over cells.

        The pools are a profile, one cell, a markup, and all. Cells that pass leave the later pools, or their evidence
        would convict others.
        """
        passed = np.zeros(len(self.size), dtype=bool)
        for pool in (self.profile, np.arange(len(passed)), self.markup, np.zeros_like(self.markup)):
            pooled = eligible & ~passed
            passed[pooled] = test(_totals(pool, pooled))[pool[pooled]]
        return passed


def _odds_at_most(ratio: float, found: Floats, due: Floats, trials: Floats) -> Bools:
    return found * (trials - due) <= ratio * due * (trials - found)


def _totals(pool: Ints, pooled: Bools) -> Callable[[Floats], Floats]:
    """The function that sums a figure of the `pooled` cells over each pool."""
    return lambda figure: sums(pool[pooled], figure[pooled])

"""Prices for the links between cells, found by passing messages along them."""

from collections.abc import Sequence

import numpy as np
from numba import njit

from trainer.arrays import Floats, Ints
from trainer.cells import Aggregation, Cells
from trainer.optimiser.constraints import Link


class LinkPrices:
    """One Lagrange multiplier for each pair of linked cells and each threshold.

    Threshold t of a pair (this, that) says: `that` takes action t or above, or `this` takes one too low to go with t,
    but not both. The multipliers are kept between calls, as a warm start.
    """

    def __init__(self, cells: Cells, links: Sequence[Link]) -> None:
        actions = cells.rewards.shape[1]
        lines = {axis: _lines(cells, axis) for axis in {link.axis for link in links}}
        pairs = [_pairs(cells, lines[link.axis], link, index) for index, link in enumerate(links)]
        self.pairs = np.concatenate([np.zeros((0, 3), dtype=np.intp), *pairs])
        self._too_low = np.array([(~link.compatible).sum(axis=0) for link in links], dtype=np.intp).reshape(-1, actions)
        self.prices: Floats = np.zeros((len(self.pairs), actions))

    def apply(self, rewards: Floats, sweeps: int) -> float:
        """Improve the prices, charge them to `rewards` in place, and return the credit that every table gets back."""
        if len(self.pairs):
            _pass_messages(rewards, self.pairs, self._too_low, self.prices, sweeps, np.ptp(rewards, axis=1).max())
        return float(self.prices.sum())

    def excess(self, actions: Ints) -> Floats:
        """Pairs x thresholds, for one action a cell: 1 where both sides hold, 0 where one does, else -1."""
        this, that, link = self.pairs.T
        too_low, too_high = (
            actions[this, None] < self._too_low[link],
            actions[that, None] >= np.arange(self.prices.shape[1]),
        )
        return too_low - 1.0 + too_high


def _lines(cells: Cells, axis: int) -> Ints:
    """For each cell, a number that it shares with those that differ from it on this axis only."""
    others = cells.levels.copy(order="F")
    others[:, axis] = 0
    return Aggregation.of(cells.axes, others).cell


def _pairs(cells: Cells, line: Ints, link: Link, index: int) -> Ints:
    """Rows of (this cell, that cell, link). Leaving out the cells that are not listed only weakens the bound."""
    level = cells.levels[:, link.axis]
    these, those = np.flatnonzero(level == link.this), np.flatnonzero(level == link.that)
    _, this, that = np.intersect1d(line[these], line[those], assume_unique=True, return_indices=True)
    return np.column_stack([these[this], those[that], np.full(len(this), index)])


@njit(cache=True)
def _pass_messages(rewards: Floats, pairs: Ints, too_low: Ints, prices: Floats, sweeps: int, cap: float) -> None:
    actions = rewards.shape[1]
    for pair in range(len(pairs)):
        for threshold in range(actions):
            rewards[pairs[pair, 0], : too_low[pairs[pair, 2], threshold]] -= prices[pair, threshold]
            rewards[pairs[pair, 1], threshold:] -= prices[pair, threshold]
    for sweep in range(sweeps):
        # Any step between the two leanings is a best one. Overshooting breaks ties; ending at the smallest step
        # leaves no price on a link that does not bind.
        overshoot = 0.5 * max(0.0, 1 - (sweep + 1) / (0.8 * sweeps))
        for pair in range(len(pairs)):
            this, that, lows = rewards[pairs[pair, 0]], rewards[pairs[pair, 1]], too_low[pairs[pair, 2]]
            lowest, highest = np.argmax(this), actions - 1 - np.argmax(that[::-1])
            for threshold in range(actions):
                if prices[pair, threshold] > 0 or (lowest < lows[threshold] and threshold <= highest):
                    down, up = _leaning(this, lows[threshold], cap), -_leaning(that, threshold, cap)
                    step = max(min(down, up) + overshoot * abs(down - up), -prices[pair, threshold])
                    prices[pair, threshold] += step
                    for action in range(actions):
                        this[action] -= step if action < lows[threshold] else 0.0
                        that[action] -= step if action >= threshold else 0.0


@njit(cache=True, inline="always")
def _leaning(rewards: Floats, threshold: int, cap: float) -> float:
    """How much more the best action below the threshold earns than the best of the rest."""
    below = above = -np.inf
    for action in range(threshold):
        below = max(below, rewards[action])
    for action in range(threshold, len(rewards)):
        above = max(above, rewards[action])
    return float(min(max(below - above, -cap), cap))

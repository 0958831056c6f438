"""Lagrange multipliers for the links between cells, found by isotonic regression or by message passing.

Let d[i, t] = r[i, t] - r[i, t - 1] be cell i's gain from reaching the action t. A link says that if one cell reaches t,
another reaches some s. With a weight w for each cell, the isotonic regression of the gains is

    minimise  sum (d~[i, t] - d[i, t])^2 / w[i]    subject to  d~[that, t] / w[that] <= d~[this, s] / w[this]

Its duals, found by Hildreth's (1957) method, are multipliers that turn d into d~. For concave rewards they minimise
the Lagrangian bound (Hochbaum and Queyranne, 2003). Many others do too, but these give cells that must share an action
the same rewards in proportion, so that a tree has nothing to gain by parting them.

Message passing (Werner, 2007) minimises the bound exactly in one multiplier at a time. It needs no concavity, and so
can prove more, but leaves ties that a tree breaks against the links.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numba import njit

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.core.cells import Cells
from coat_trainer.optimiser.constraints import Link
from coat_trainer.optimiser.ties import Ties, lines

_RELAXATION = 1.7  # Each step of Hildreth's method goes this far. Over 1 converges sooner, and 2 would not converge.
_OVERSHOOT = 0.5  # where in its interval of optimal steps the first sweep steps: the middle
_OVERSHOOT_SWEEPS = 0.8  # the share of the sweeps over which that falls to 0


class LinkMultipliers:
    """One Lagrange multiplier for each pair of linked cells and each threshold action.

    For a pair (this, that) and threshold t, the inequality is

        1[action(this) is too low to go with t] + 1[action(that) >= t] <= 1

    Tied cells count as one, so rewards and actions have a row for each group of `ties`. The multipliers are kept
    between calls, as a warm start.
    """

    def __init__(self, cells: Cells, links: Sequence[Link], ties: Ties) -> None:
        actions = cells.rewards.shape[1]
        by_axis = {axis: lines(cells, axis) for axis in {link.axis for link in links}}
        pairs = [_pairs(cells, ties, by_axis[link.axis], link, index) for index, link in enumerate(links)]
        self.pairs = np.concatenate([np.zeros((0, 3), dtype=np.intp), *pairs])
        self._too_low = np.array([(~link.compatible).sum(axis=0) for link in links], dtype=np.intp).reshape(-1, actions)
        self.fitted: Floats = np.zeros((len(self.pairs), actions))
        """The duals of the isotonic regression."""
        self.multipliers: Floats = np.zeros_like(self.fitted)
        """Those of message passing and subgradient steps, which are added to them."""
        self._cells, self._ties = cells, ties

    def fit(self, rewards: Floats, sweeps: int) -> float:
        """Improve `fitted`, subtract it from `rewards` in place, and return its part of the Lagrangian's constant."""
        if len(self.pairs):
            slopes = np.diff(rewards, axis=1, prepend=0) * self._inverse_weights[:, None]
            _regress(slopes, self._inverse_weights, self.pairs, self._too_low, self.fitted, sweeps)
            _subtract(rewards, self.pairs, self._too_low, self.fitted)
        return float(self.fitted.sum())

    def apply(self, rewards: Floats, sweeps: int) -> float:
        """The same for `multipliers`, after `sweeps` of message passing."""
        if len(self.pairs):
            cap = np.ptp(rewards, axis=1).max()
            _subtract(rewards, self.pairs, self._too_low, self.multipliers)
            if sweeps:
                _pass_messages(rewards, self.pairs, self._too_low, self.multipliers, sweeps, cap)
        return float(self.multipliers.sum())

    @cached_property
    def _inverse_weights(self) -> Floats:
        """1 / w, where w is a cell's share of the rows if the axes were independent. So no cell has a weight of 0."""
        cells, shares = self._cells, np.ones(len(self._cells))
        for axis, level in zip(cells.axes, cells.levels.T, strict=True):
            counts = np.bincount(level, cells.counts, axis.size) + 1
            shares *= (counts / counts.mean())[level]
        return 1 / self._ties.total(shares)

    def excess(self, actions: Ints) -> Floats:
        """Pairs x thresholds: each inequality's left side less its right (1, 0 or -1), which is a subgradient."""
        this, that, link = self.pairs.T
        too_low, too_high = (
            actions[this, None] < self._too_low[link],
            actions[that, None] >= np.arange(self.multipliers.shape[1]),
        )
        return too_low - 1.0 + too_high


def _pairs(cells: Cells, ties: Ties, line: Ints, link: Link, index: int) -> Ints:
    """A link's distinct (this group, that group, link index). Omitting unlisted cells only weakens the bound."""
    level = cells.levels[:, link.axis]
    these, those = np.flatnonzero(level == link.this), np.flatnonzero(level == link.that)
    _, this, that = np.intersect1d(line[these], line[those], assume_unique=True, return_indices=True)
    one, other = ties.group[these[this]], ties.group[those[that]]
    distinct = np.sort(np.unique(one * len(cells) + other, return_index=True)[1])
    distinct = distinct[one[distinct] != other[distinct]]
    return np.column_stack([one[distinct], other[distinct], np.full(len(distinct), index)])


@njit(cache=True, nogil=True)
def _subtract(rewards: Floats, pairs: Ints, too_low: Ints, multipliers: Floats) -> None:
    """Subtract each multiplier from the rewards of the actions in its inequality, in place."""
    for pair in range(len(pairs)):
        for threshold in range(rewards.shape[1]):
            multiplier = multipliers[pair, threshold]
            if multiplier:
                for action in range(too_low[pairs[pair, 2], threshold]):
                    rewards[pairs[pair, 0], action] -= multiplier
                for action in range(threshold, rewards.shape[1]):
                    rewards[pairs[pair, 1], action] -= multiplier


@njit(cache=True, nogil=True)
def _regress(slopes: Floats, inverse_weights: Floats, pairs: Ints, too_low: Ints, duals: Floats, sweeps: int) -> None:
    """Sweeps of Hildreth's method from `duals`, in place. `slopes` is d / w, and becomes d~ / w."""
    actions = slopes.shape[1]
    for sweep in range(sweeps + 1):  # The first only applies the duals that it starts from.
        for pair in range(len(pairs)):
            this, that, link = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2]
            of_this, of_that = inverse_weights[this], inverse_weights[that]
            rate = _RELAXATION / (of_this + of_that)
            for threshold in range(1, actions):
                needed = too_low[link, threshold]
                if needed > 0 and needed < actions:
                    step = duals[pair, threshold]
                    if sweep:
                        step = max(rate * (slopes[that, threshold] - slopes[this, needed]), -step)
                        duals[pair, threshold] += step
                    slopes[this, needed] += step * of_this
                    slopes[that, threshold] -= step * of_that


@njit(cache=True, nogil=True)
def _pass_messages(rewards: Floats, pairs: Ints, too_low: Ints, multipliers: Floats, sweeps: int, cap: float) -> None:
    """Sweep coordinate updates over the multipliers, which are already subtracted from `rewards`, all in place."""
    actions = rewards.shape[1]
    for sweep in range(sweeps):
        # Any step between the two margins is optimal. Overshooting breaks ties; ending at the smallest step
        # leaves no multiplier on a link that does not bind.
        overshoot = _OVERSHOOT * max(0.0, 1 - (sweep + 1) / (_OVERSHOOT_SWEEPS * sweeps))
        for pair in range(len(pairs)):
            this, that, lows = rewards[pairs[pair, 0]], rewards[pairs[pair, 1]], too_low[pairs[pair, 2]]
            lowest, highest = np.argmax(this), actions - 1 - np.argmax(that[::-1])
            for threshold in range(actions):
                if multipliers[pair, threshold] > 0 or (lowest < lows[threshold] and threshold <= highest):
                    down, up = _margin(this, lows[threshold], cap), -_margin(that, threshold, cap)
                    step = max(min(down, up) + overshoot * abs(down - up), -multipliers[pair, threshold])
                    multipliers[pair, threshold] += step
                    for action in range(actions):
                        this[action] -= step if action < lows[threshold] else 0.0
                        that[action] -= step if action >= threshold else 0.0


@njit(cache=True, inline="always")
def _margin(rewards: Floats, threshold: int, cap: float) -> float:
    """The best reward below the threshold action less the best of the rest, clipped to within `cap` of 0."""
    below = above = -np.inf
    for action in range(threshold):
        below = max(below, rewards[action])
    for action in range(threshold, len(rewards)):
        above = max(above, rewards[action])
    return float(min(max(below - above, -cap), cap))

"""The smooth model's formula, and the sums that fitting it needs.

    chance = expit(interest) * willing(worth + sensitivity * price)

Some bookings would never buy, and the rest buy if the price is under what the product is worth to them. Each of the
three indexes is linear in a row's columns. `price` is the markup on a standard scale.
"""

from dataclasses import dataclass, field

import numpy as np
from numba import njit

from trainer.arrays import Bools, Floats, Ints

INTEREST, WORTH, SENSITIVITY = range(3)
_INFORMATION_ROWS = 100_000  # It only steers the steps, so a sample does. The score uses every row.
_PAIRS = [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)]


@dataclass(frozen=True)
class Crowds:
    """The spread of worth among like bookings: one logistic crowd, or a lavish one above a thrifty one."""

    lavish: float = 0.0
    """The upper crowd's share."""
    separation: float = 0.0
    """How far each crowd is from the middle, in log odds."""

    def willing(self, margin: Floats) -> Floats:
        """The share who would pay, when worth exceeds price by this index."""
        return np.asarray(sum(share * own for share, own in self._each(margin)))

    def slope(self, margin: Floats) -> Floats:
        """The derivative of the logarithm of `willing`."""
        each = self._each(margin)
        return np.asarray(sum(share * own * (1 - own) for share, own in each) / sum(share * own for share, own in each))

    def chance(self, interest: Floats, margin: Floats) -> Floats:
        return np.asarray(np.clip(self.willing(margin) / (1 + _odds_against(interest)), 1e-9, 1 - 1e-6))

    def _each(self, margin: Floats) -> list[tuple[float, Floats]]:
        odds, apart = _odds_against(margin), np.exp(self.separation)
        crowds = (1 - self.lavish, apart), (self.lavish, 1 / apart)
        return [(share, 1 / (1 + odds * factor)) for share, factor in crowds if share]


def _odds_against(index: Floats) -> Floats:
    # Several times faster than scipy's expit, which is not vectorised.
    return np.exp(-np.maximum(index, -50))


@dataclass(frozen=True)
class Sample:
    """Offers as the smooth model sees them."""

    columns: Ints  # offers x entries
    weights: Floats  # offers x entries
    price: Floats
    sold: Bools
    importance: Floats
    crowds: Crowds = field(default_factory=Crowds)

    def __len__(self) -> int:
        return len(self.price)

    def first(self, rows: int) -> "Sample":
        parts = self.columns[:rows], self.weights[:rows], self.price[:rows], self.sold[:rows], self.importance[:rows]
        return Sample(*parts, self.crowds)

    def indexes(self, coefficients: Floats) -> Floats:
        return linear_indexes(self.columns, self.weights, coefficients)

    def chance(self, indexes: Floats) -> Floats:
        return self.crowds.chance(indexes[:, INTEREST], self._margin(indexes))

    def _margin(self, indexes: Floats) -> Floats:
        return indexes[:, WORTH] + indexes[:, SENSITIVITY] * self.price

    def log_likelihood(self, indexes: Floats) -> float:
        chance = self.chance(indexes)
        return float(self.importance @ np.log(np.where(self.sold, chance, 1 - chance)))

    def sensitivities(self, indexes: Floats) -> tuple[Floats, Floats]:
        """Each offer's standardised error, and its derivatives (offers x 3) scaled so that their products are the
        Fisher information."""
        chance = self.chance(indexes)
        scale = np.sqrt(self.importance * chance / (1 - chance))
        interest = 1 / (1 + _odds_against(indexes[:, INTEREST]))
        by_worth = scale * self.crowds.slope(self._margin(indexes))
        derivatives = np.column_stack([scale * (1 - interest), by_worth, by_worth * self.price])
        return scale * (self.sold - chance) / chance, derivatives

    def score_and_information(self, indexes: Floats, width: int) -> tuple[Floats, Floats]:
        """For the coefficients (3 x width), flattened."""
        errors, derivatives = self.sensitivities(indexes)
        score, products = _accumulate(self.columns, self.weights, errors, derivatives, width)
        products *= max(1, len(self) / _INFORMATION_ROWS)
        products += np.triu(products.transpose(2, 0, 1), 1).transpose(2, 1, 0)
        blocks = [[products[..., _PAIRS.index((min(i, j), max(i, j)))] for j in range(3)] for i in range(3)]
        return score.T.ravel(), np.block(blocks)


@njit(cache=True, nogil=True)
def linear_indexes(columns: Ints, weights: Floats, coefficients: Floats) -> Floats:
    """Offers x 3, for coefficients of 3 x width."""
    indexes = np.empty((len(columns), 3))
    for row in range(len(columns)):
        interest = worth = sensitivity = 0.0
        for entry in range(columns.shape[1]):
            column, weight = columns[row, entry], weights[row, entry]
            interest += weight * coefficients[0, column]
            worth += weight * coefficients[1, column]
            sensitivity += weight * coefficients[2, column]
        indexes[row, 0], indexes[row, 1], indexes[row, 2] = interest, worth, sensitivity
    return indexes


@njit(cache=True, nogil=True, fastmath=True)
def _accumulate(columns: Ints, weights: Floats, errors: Floats, slopes: Floats, width: int) -> tuple[Floats, Floats]:
    """The information's six distinct blocks share one pattern of entries, so one pass fills their upper triangles."""
    score, products = np.zeros((width, 3)), np.zeros((width, width, 6))
    own, weight = np.empty_like(columns[0]), np.empty(columns.shape[1])
    for row in range(len(columns)):
        count = 0
        for entry in range(columns.shape[1]):
            own[count], weight[count] = columns[row, entry], weights[row, entry]
            count += weights[row, entry] != 0
        a, b, c = slopes[row, 0], slopes[row, 1], slopes[row, 2]
        pairs = (a * a, a * b, a * c, b * b, b * c, c * c)
        for first in range(count):
            for index in range(3):
                score[own[first], index] += weight[first] * errors[row] * slopes[row, index]
            line = products[own[first]]
            for second in range(first, count if row < _INFORMATION_ROWS else 0):
                both = weight[first] * weight[second]
                for pair in range(6):
                    line[own[second], pair] += both * pairs[pair]
    return score, products

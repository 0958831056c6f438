"""Covariates as sparse columns for the smooth model, with the shapes that their effects are expected to take."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numba import njit

from trainer.arrays import Floats, Ints
from trainer.offers.offers import Covariate

_KNOTS = 9
_MOST_COLUMNS = 240  # for the values of all categories together

Kind = Literal["effect", "wiggle", "bend", "segment"]


@dataclass(frozen=True)
class Shape:
    """Effects on some columns, `patterns @ z` for independent z that share one unknown variance."""

    kind: Kind
    start: int
    patterns: Floats  # columns x z


@dataclass(frozen=True)
class Term:
    """One covariate: piecewise linear between knots, or with a column for each common value. Blanks have the last."""

    knots: Floats
    interpolated: bool

    @classmethod
    def of(cls, covariate: Covariate, most_values: int, knots: int = _KNOTS) -> Self:
        known = covariate.values[~np.isnan(covariate.values)]
        values, counts = np.unique(known, return_counts=True)
        if covariate.is_category:
            return cls(np.sort(values[np.argsort(-counts, kind="stable")[:most_values]]), interpolated=False)
        if len(values) > knots:
            values = np.unique(np.quantile(known, np.linspace(0.01, 0.99, knots), method="nearest"))
        return cls(values, interpolated=len(values) > 1)

    @property
    def width(self) -> int:
        return len(self.knots) + 1

    @property
    def touches(self) -> int:
        """How many columns one value touches."""
        return 2 if self.interpolated else 1

    def entries(self, values: Floats) -> tuple[Ints, Floats]:
        """For each value, the columns that it touches and its weight in each."""
        columns, weights = empty_entries(len(values), self.touches)
        self.write(values, 0, columns, weights)
        return columns, weights

    def write(self, values: Floats, start: int, columns: Ints, weights: Floats) -> None:
        """Write the entries into the first places of the rows, with the term's columns numbered from `start`."""
        _write_entries(np.array(values, dtype=float), self.knots, self.interpolated, start, columns, weights)

    def bends(self, values: Floats) -> Floats:
        """Patterns that change the slope at each inner knot, less any straight line, scaled as in `shapes`."""
        if len(self.knots) < 3:
            return np.zeros((self.width, 0))
        columns, weights = self.entries(values)
        root = np.sqrt(np.bincount(columns.ravel(), weights.ravel(), self.width)[:-1, None] / len(values))
        place = (self.knots - self.knots[0]) / np.ptp(self.knots)
        hinges, line = np.maximum(place[:, None] - place[1:-1], 0), np.column_stack([np.ones(len(place)), place])
        hinges -= line @ np.linalg.lstsq(root * line, root * hinges)[0]
        return np.vstack([hinges / (np.linalg.norm(root * hinges) or 1.0), np.zeros(len(place) - 2)])

    def shapes(self, start: int, values: Floats) -> list[Shape]:
        """Each is centred, and scaled to move a typical offer by about one."""
        columns, weights = self.entries(values)
        share = np.bincount(columns.ravel(), weights.ravel(), self.width) / len(values)
        patterns: list[tuple[Kind, Floats]] = [("effect", np.eye(self.width)[:, share > 0])]
        if self.interpolated:
            # A trend in the value or in its rank, steps between neighbouring knots, and a blank that may be anything.
            scaled = self.knots / np.abs(self.knots).max()  # Squares of extreme values would overflow or vanish.
            lines = np.column_stack([scaled, np.cumsum(share[:-1]) - share[:-1] / 2])
            lines = np.vstack([(lines - lines.mean(axis=0)) / lines.std(axis=0), [0, 0]])
            steps = np.vstack([np.tri(len(self.knots), len(self.knots) - 1, -1), np.full(len(self.knots) - 1, 0.5)])
            patterns = [("effect", np.column_stack([lines, 2 * np.eye(self.width)[:, -1]])), ("wiggle", steps)]
        centred = [(kind, pattern - share @ pattern) for kind, pattern in patterns]
        sizes = [np.sqrt(share @ (pattern**2).sum(axis=1)) for _, pattern in centred]
        return [
            Shape(kind, start, pattern[:, np.abs(pattern[share > 0]).max(axis=0) > 0] / max(size, 0.5))
            for (kind, pattern), size in zip(centred, sizes, strict=True)
            if size > 1e-9
        ]


class Basis:
    """Column 0 is the constant. Built from covariates alone, so every fold may share it."""

    def __init__(self, covariates: Sequence[Covariate]) -> None:
        categories = sum(covariate.is_category for covariate in covariates)
        self.terms = [Term.of(covariate, max(12, _MOST_COLUMNS // max(categories, 2))) for covariate in covariates]
        self._starts = np.cumsum([1, *(term.width for term in self.terms)])
        self.width = int(self._starts[-1])
        self.touches = 1 + sum(term.touches for term in self.terms)
        self.shapes = [
            shape
            for term, start, covariate in zip(self.terms, self._starts.tolist(), covariates, strict=False)
            for shape in term.shapes(start, covariate.values)
        ]

    def write(self, values: Floats, columns: Ints, weights: Floats) -> None:
        """For rows x covariates, write the rising columns that each row touches and its weight in each."""
        place = 1
        columns[:, 0], weights[:, 0] = 0, 1
        for term, start, column in zip(self.terms, self._starts.tolist(), values.T, strict=False):
            term.write(column, start, columns[:, place:], weights[:, place:])
            place += term.touches


def empty_entries(rows: int, touches: int) -> tuple[Ints, Floats]:
    return np.empty((rows, touches), dtype=np.uint16), np.empty((rows, touches), dtype=np.float32)


@njit("void(f8[::1], f8[::1], b1, i8, u2[:, :], f4[:, :])", cache=True, nogil=True)
def _write_entries(values: Floats, knots: Floats, between: bool, start: int, columns: Ints, weights: Floats) -> None:
    last = len(knots) - 1
    for row in range(len(values)):
        value, left = values[row], 0
        for knot in range(1, len(knots)):  # Counting beats bisecting: there are few knots, and no branch to mispredict.
            left += knots[knot] <= value
        if not between:
            columns[row, 0], weights[row, 0] = start + (left if last >= 0 and knots[left] == value else last + 1), 1
            continue
        if np.isnan(value):
            left, beyond = last, 1.0
        else:
            beyond = max(0.0, (value - knots[left]) / (knots[left + 1] - knots[left])) if left < last else 0.0
        columns[row, 0], columns[row, 1] = start + left, start + left + 1
        weights[row, 0], weights[row, 1] = 1 - beyond, beyond

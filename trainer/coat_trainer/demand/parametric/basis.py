"""Sparse basis expansion of the covariates: linear B-splines for numbers, and indicators for categories."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from numba import njit

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.offers.offers import MEMBER, Covariate

_KNOTS = 9  # More follow a wavier effect, but the fit is cubic in the number of columns.
_MAX_CATEGORY_COLUMNS = 240  # Shared by all categories, to bound the size of the information matrix.
_MIN_CATEGORY_VALUES = 12  # Each category keeps this many of its commonest values, however many categories there are.
_TREATMENT_KNOTS = np.array([-1.0, 5.0])  # As multiples of the usual markup, wide enough for any that is proposed.
_TREATMENT_UNIT = 0.1  # The move of another product's markup whose effect the prior is about.

EffectFamily = Literal["effect", "random_walk", "hinge", "segment", "market", "cross"]


@dataclass(frozen=True)
class PriorComponent:
    """A Gaussian prior on the coefficients from column `start` on: `loadings @ z`, for i.i.d. normal z."""

    family: EffectFamily
    start: int
    loadings: Floats  # columns x z


@dataclass(frozen=True)
class Term:
    """The basis of one covariate: a linear spline over `knots`, or an indicator for each common value.

    The last column is for blanks, and for a category's rare values.
    """

    knots: Floats
    interpolated: bool

    @classmethod
    def of(cls, covariate: Covariate, max_values: int, knots: int = _KNOTS) -> Self:
        """The term for a covariate, with knots at its quantiles, or at a category's `max_values` commonest codes."""
        known = covariate.values[~np.isnan(covariate.values)]
        values, counts = np.unique(known, return_counts=True)
        if covariate.is_category:
            return cls(np.sort(values[np.argsort(-counts, kind="stable")[:max_values]]), interpolated=False)
        if covariate.is_treatment:
            return cls(_TREATMENT_KNOTS, interpolated=True)
        if len(values) > knots:
            values = np.unique(np.quantile(known, np.linspace(0.01, 0.99, knots), method="nearest"))
        return cls(values, interpolated=len(values) > 1)

    @property
    def width(self) -> int:
        return len(self.knots) + 1

    @property
    def nonzeros(self) -> int:
        """The number of sparse entries that one value takes."""
        return 2 if self.interpolated else 1

    def entries(self, values: Floats) -> tuple[Ints, Floats]:
        """The sparse rows for `values`: column numbers and weights, each values x `nonzeros`."""
        columns, weights = empty_entries(len(values), self.nonzeros)
        self.write(values, 0, columns, weights)
        return columns, weights

    def write(self, values: Floats, start: int, columns: Ints, weights: Floats) -> None:
        """Write the entries into the first places of the rows, with the term's columns numbered from `start`."""
        _write_entries(np.array(values, dtype=float), self.knots, self.interpolated, start, columns, weights)

    def hinge_loadings(self, values: Floats) -> Floats:
        """Loadings that change the slope at each inner knot, orthogonal to any line and of unit overall scale."""
        if len(self.knots) < 3:
            return np.zeros((self.width, 0))
        columns, weights = self.entries(values)
        root = np.sqrt(np.bincount(columns.ravel(), weights.ravel(), self.width)[:-1, None] / len(values))
        place = (self.knots - self.knots[0]) / np.ptp(self.knots)
        hinges, line = np.maximum(place[:, None] - place[1:-1], 0), np.column_stack([np.ones(len(place)), place])
        hinges -= line @ np.linalg.lstsq(root * line, root * hinges)[0]
        return np.vstack([hinges / (np.linalg.norm(root * hinges) or 1.0), np.zeros(len(place) - 2)])

    def cross_component(self, start: int, values: Floats) -> PriorComponent:
        """The prior of another product's markup: a straight line, and a free effect for its absence.

        Where that markup moved with this product's, a curve could take the credit for both.
        """
        absent = np.isnan(values).mean()
        line = np.append((self.knots - 1) / _TREATMENT_UNIT, 0)
        return PriorComponent("cross", start, np.column_stack([line, 4 * (np.eye(self.width)[-1] - absent)]))

    def prior_components(self, start: int, values: Floats) -> list[PriorComponent]:
        """The prior components of this term's effect, each centred and scaled to move a typical offer by about 1."""
        columns, weights = self.entries(values)
        share = np.bincount(columns.ravel(), weights.ravel(), self.width) / len(values)
        loadings: list[tuple[EffectFamily, Floats]] = [("effect", np.eye(self.width)[:, share > 0])]
        if self.interpolated:
            # A trend in the value or in its rank, a random walk over the knots, and a free effect for blanks.
            scaled = self.knots / np.abs(self.knots).max()  # Squares of extreme values would overflow or vanish.
            lines = np.column_stack([scaled, np.cumsum(share[:-1]) - share[:-1] / 2])
            lines = np.vstack([(lines - lines.mean(axis=0)) / lines.std(axis=0), [0, 0]])
            steps = np.vstack([np.tri(len(self.knots), len(self.knots) - 1, -1), np.full(len(self.knots) - 1, 0.5)])
            loadings = [("effect", np.column_stack([lines, 2 * np.eye(self.width)[:, -1]])), ("random_walk", steps)]
        centred = [(family, loading - share @ loading) for family, loading in loadings]
        sizes = [np.sqrt(share @ (loading**2).sum(axis=1)) for _, loading in centred]
        return [
            PriorComponent(family, start, loading[:, np.abs(loading[share > 0]).max(axis=0) > 0] / max(size, 0.5))
            for (family, loading), size in zip(centred, sizes, strict=True)
            if size > 1e-9
        ]


class Basis:
    """The terms of all covariates side by side, after the intercept in column 0.

    It depends on no outcome, so all folds share it without leakage.
    """

    def __init__(self, covariates: Sequence[Covariate]) -> None:
        categories = sum(covariate.is_category for covariate in covariates)
        self.terms = [
            Term.of(covariate, max(_MIN_CATEGORY_VALUES, _MAX_CATEGORY_COLUMNS // max(categories, 2)))
            for covariate in covariates
        ]
        self._starts = np.cumsum([1, *(term.width for term in self.terms)])
        self.width = int(self._starts[-1])
        self.nonzeros = 1 + sum(term.nonzeros for term in self.terms)
        self.prior_components = [
            replace(component, family="market") if covariate.name == MEMBER else component
            for term, start, covariate in zip(self.terms, self._starts.tolist(), covariates, strict=False)
            for component in (
                [term.cross_component(start, covariate.values)]
                if covariate.is_treatment
                else term.prior_components(start, covariate.values)
            )
        ]

    def write(self, values: Floats, columns: Ints, weights: Floats) -> None:
        """Write the sparse rows for `values` (rows x covariates) into `columns`, ascending, and `weights`."""
        place = 1
        columns[:, 0], weights[:, 0] = 0, 1
        for term, start, column in zip(self.terms, self._starts.tolist(), values.T, strict=False):
            term.write(column, start, columns[:, place:], weights[:, place:])
            place += term.nonzeros


def empty_entries(rows: int, nonzeros: int) -> tuple[Ints, Floats]:
    """Uninitialised column numbers and weights for a sparse matrix with `nonzeros` entries in each row."""
    return np.empty((rows, nonzeros), dtype=np.uint16), np.empty((rows, nonzeros), dtype=np.float32)


@njit("void(f8[::1], f8[::1], b1, i8, u2[:, :], f4[:, :])", cache=True, nogil=True)
def _write_entries(values: Floats, knots: Floats, between: bool, start: int, columns: Ints, weights: Floats) -> None:
    """The compiled loop of `Term.write`. With `between`, a value is interpolated between its two knots."""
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

"""Covariates as sparse columns for the smooth model, with the shapes that their effects are expected to take."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from trainer.arrays import Floats, Ints
from trainer.offers.offers import Covariate

_KNOTS = 9
_MOST_COLUMNS = 240  # for the values of all categories together

Kind = Literal["effect", "wiggle", "kink", "segment"]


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

    def entries(self, values: Floats) -> tuple[Ints, Floats]:
        """For each value, the columns that it touches and its weight in each."""
        if not self.interpolated:
            place = np.searchsorted(self.knots, values)
            known = np.append(self.knots, np.nan)[place] == values
            return np.where(known, place, len(self.knots))[:, None], np.ones((len(values), 1))
        place = np.where(np.isnan(values), len(self.knots), np.interp(values, self.knots, np.arange(len(self.knots))))
        left = np.minimum(place.astype(int), len(self.knots) - 1)
        return np.column_stack([left, left + 1]), np.column_stack([1 - (place - left), place - left])

    def shapes(self, start: int, values: Floats) -> list[Shape]:
        """Each is centred, and scaled to move a typical offer by about one."""
        columns, weights = self.entries(values)
        share = np.bincount(columns.ravel(), weights.ravel(), self.width) / len(values)
        patterns: list[tuple[Kind, Floats]] = [("effect", np.eye(self.width)[:, share > 0])]
        if self.interpolated:
            # A trend in the value or in its rank, steps between neighbouring knots, and a blank that may be anything.
            lines = np.column_stack([self.knots, np.cumsum(share[:-1]) - share[:-1] / 2])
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
        self.shapes = [
            shape
            for term, start, covariate in zip(self.terms, self._starts.tolist(), covariates, strict=False)
            for shape in term.shapes(start, covariate.values)
        ]

    def entries(self, values: Floats) -> tuple[Ints, Floats]:
        """For rows x covariates, the rising columns that each row touches and its weight in each."""
        columns, weights = [np.zeros((len(values), 1), np.uint16)], [np.ones((len(values), 1), np.float32)]
        for term, start, column in zip(self.terms, self._starts, values.T, strict=False):
            own_columns, own_weights = term.entries(column)
            columns.append((own_columns + start).astype(np.uint16))
            weights.append(own_weights.astype(np.float32))
        return np.hstack(columns), np.hstack(weights)

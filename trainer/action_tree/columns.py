"""How a column's values fall into levels, and how a set of levels reads in words.

Unlike a policy's features, values are compared exactly as given: "a" is not "A".
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from policy_store.errors import InputError
from policy_store.features import format_number
from trainer.arrays import Floats, Ints
from trainer.cells import Axis, Levels

Value: TypeAlias = str | float | None
UNSEEN = -1


@dataclass(frozen=True)
class Numbers:
    """Bins that start at each cut, and then a level for blanks if any were seen."""

    name: str
    cuts: tuple[float, ...]
    blank: bool

    @property
    def axis(self) -> Axis:
        return Axis(self.name, len(self.cuts) + 1 + self.blank, ordered=True)

    def levels(self, values: NDArray[Any]) -> Ints:
        if values.dtype == object and any(isinstance(value, str) for value in values):
            raise InputError(f'Column "{self.name}" is a column of numbers, but was given text. Give it numbers.')
        numbers = values.astype(float)
        blank = len(self.cuts) + 1 if self.blank else UNSEEN
        return np.where(np.isnan(numbers), blank, np.searchsorted(self.cuts, numbers, side="right"))

    def describe(self, levels: Levels) -> str:
        bins = [level for level in levels if level <= len(self.cuts)]
        if not bins:
            return f"{self.name} is blank"
        edges = [None, *map(format_number, self.cuts), None]
        low, high = edges[min(bins)], edges[max(bins) + 1]
        if low and high:
            return f"{low} <= {self.name} < {high}"
        if not (low or high):
            return f"{self.name} is not blank"
        condition = f"{self.name} >= {low}" if low else f"{self.name} < {high}"
        return condition if len(bins) == len(levels) else f"({condition} or blank)"


@dataclass(frozen=True)
class Labels:
    """A level for each value, and then one for blanks if any were seen."""

    name: str
    values: tuple[Value, ...]
    blank: bool
    ordered: bool

    @property
    def axis(self) -> Axis:
        return Axis(self.name, len(self.values) + self.blank, self.ordered)

    def levels(self, values: NDArray[Any]) -> Ints:
        known = {value: level for level, value in enumerate([*self.values, *[None] * self.blank])}
        return np.array([known.get(value, UNSEEN) for value in _listed(values)], dtype=np.intp)

    def describe(self, levels: Levels) -> str:
        others = frozenset(range(self.axis.size)) - levels
        negated = len(others) < len(levels)
        words = [*map(in_words, self.values), "blank"]
        named = ", ".join(words[level] for level in sorted(others if negated else levels))
        if min(len(levels), len(others)) == 1:
            return f"{self.name} {'is not' if negated else 'is'} {named}"
        return f"{self.name} {'not in' if negated else 'in'} ({named})"


Column: TypeAlias = Numbers | Labels


def in_words(value: Value) -> str:
    return value if isinstance(value, str) else "blank" if value is None else format_number(value)


def fit_labels(name: str, values: NDArray[Any], order: Sequence[Value] | None) -> Labels:
    seen = set(_listed(values))
    if order is None:
        known = sorted(seen - {None}, key=lambda value: (isinstance(value, str), value))
        return Labels(name, tuple(known), None in seen, ordered=False)
    if len(set(order) - {None}) < len(order):
        raise InputError(f'ordered["{name}"] must list each value once, and no blank.')
    if missing := seen - {None, *order}:
        raise InputError(f'Column "{name}" has the value {min(missing, key=str)!r}. Add it to ordered["{name}"].')
    return Labels(name, tuple(order), None in seen, ordered=True)


def fit_numbers(name: str, values: Floats, cuts: Iterable[float]) -> Numbers:
    return Numbers(name, tuple(sorted(set(map(float, cuts)))), bool(np.isnan(values).any()))


def _listed(values: NDArray[Any]) -> list[Any]:
    listed: list[Any] = (
        values if values.dtype == object else np.where(np.isnan(values), np.array(None), values)
    ).tolist()
    return listed

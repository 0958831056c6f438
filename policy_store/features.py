"""What a rule may test, and the finite set of levels that each feature's values fall into."""

import math
from bisect import bisect_right
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from policy_store.document import Document
from policy_store.values import BLANK, NO, YES, Value, value_key, yes_or_no

MAX_LEVELS = 2000
MAX_NAME = 200

Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME, pattern=r"^[^\x00]*[^\s\x00][^\x00]*$")]


class Feature(Document):
    """A number cut into bins, or a list of values. `blank` adds a last level for bookings that have no value."""

    name: Name
    type: Literal["number", "ordered", "category"]
    cuts: tuple[float, ...] = Field((), max_length=MAX_LEVELS - 1)
    values: tuple[Name, ...] = Field((), max_length=MAX_LEVELS)
    blank: bool = False

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if self.values if self.type == "number" else self.cuts:
            raise ValueError(f'feature "{self.name}": a number takes cuts, and the other types take values')
        if any(low >= high for low, high in pairwise(self.cuts)):
            raise ValueError(f'feature "{self.name}": list its cuts in rising order, each once')
        if len({value_key(value) for value in self.values}) < len(self.values):
            raise ValueError(f'feature "{self.name}": list each value once (case and spacing do not count)')
        if not self.labels:
            raise ValueError(f'feature "{self.name}": give it at least one value')
        return self

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The levels' names, by which rules refer to them: `"[3, 7)"`, `"Mon"`, or `""` for a blank."""
        known = self.values
        if self.type == "number":
            edges = [format_number(edge) for edge in (-math.inf, *self.cuts, math.inf)]
            known = tuple(f"[{low}, {high})" for low, high in pairwise(edges))
        return (*known, BLANK) if self.blank else known

    def level(self, value: Value) -> int | None:
        """The index in `labels` of the level that holds the value, or None if the value is new."""
        if self.type == "number" and (number := _as_number(value)) is not None:
            return bisect_right(self.cuts, number)
        return self._levels_by_key.get(value_key(value))

    @cached_property
    def _levels_by_key(self) -> dict[str, int]:
        levels = {BLANK: len(self.labels) - 1} if self.blank else {}
        answers = [yes_or_no(value) for value in self.values]
        # Only a feature that is plainly yes or no takes the other spellings: fare class Y is not "true".
        if None not in answers and len(set(answers)) == len(answers):
            for level, answer in enumerate(answers):
                levels |= dict.fromkeys(YES if answer else NO, level)
        return levels | {value_key(value): level for level, value in enumerate(self.values)}


def format_number(number: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(number)).removesuffix(".0")


def _as_number(value: Value) -> float | None:
    if value is None:
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None

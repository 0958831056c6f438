"""Features that rules can test, each discretised into a finite set of levels."""

import math
from bisect import bisect_right
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from coat_store.document import Document
from coat_store.text.meanings import meaning_of
from coat_store.text.numerals import parse_number
from coat_store.text.times import Unit, format_quantity, parse_quantity, to_whole_seconds
from coat_store.text.values import BLANK, MISSING_MARKERS, NO, YES, Value, by_name, exact_key, find_named, yes_or_no

MAX_LEVELS = 2000
MAX_NAME = 200

Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME, pattern=r"^[^\x00]*[^\s\x00][^\x00]*$")]


class Feature(Document):
    """A number cut into bins, or a list of values. `blank` adds a last level for bookings that have no value.

    A number with a `unit` is a time of day or a duration. Its cuts are hours, and may be given as text such as "8:30".
    """

    name: Name
    type: Literal["number", "ordered", "category"]
    unit: Unit | None = Field(None, exclude_if=lambda unit: unit is None)
    cuts: tuple[float, ...] = Field((), max_length=MAX_LEVELS - 1)
    values: tuple[Name, ...] = Field((), max_length=MAX_LEVELS)
    blank: bool = False

    @field_validator("cuts", mode="before")
    @classmethod
    def _read_cuts(cls, cuts: object, info: ValidationInfo) -> object:
        unit = info.data.get("unit")
        return [read_cut(cut, unit) for cut in cuts] if unit and isinstance(cuts, list | tuple) else cuts

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if self.values if self.type == "number" else self.cuts:
            raise ValueError(f'feature "{self.name}": a number takes cuts, and the other types take values')
        if self.unit and self.type != "number":
            raise ValueError(f'feature "{self.name}": only a number takes a unit')
        if any(low >= high for low, high in pairwise(self.cuts)):
            raise ValueError(f'feature "{self.name}": list its cuts in rising order, each once')
        if len({exact_key(value) for value in self.values}) < len(self.values):
            raise ValueError(f'feature "{self.name}": list each value once (case and spacing do not count)')
        if not self.labels:
            raise ValueError(f'feature "{self.name}": give it at least one value')
        return self

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The levels' names, by which rules refer to them: `"[3, 7)"`, `"Mon"`, or `""` for a blank."""
        known = self.values
        if self.type == "number":
            edges = ["-inf", *map(self.format, self.cuts), "inf"]
            known = tuple(f"[{low}, {high})" for low, high in pairwise(edges))
        return (*known, BLANK) if self.blank else known

    def format(self, number: float) -> str:
        """A number as this feature's rules show it: `3`, `08:30` or `1h 45m`."""
        return format_quantity(number, self.unit) if self.unit else format_number(number)

    def number(self, value: Value) -> float | None:
        """The value on this feature's scale, or None if it is not a finite number, time or duration."""
        return parse_quantity(value, self.unit) if self.unit else _as_number(value)

    def level(self, value: Value) -> int | None:
        """The index in `labels` of the level that holds the value, or None if the value is new."""
        if self.type == "number" and (number := self.number(value)) is not None:
            return bisect_right(self.cuts, number)
        level = find_named(self._levels_by_key, value)
        return self._level_by_meaning(value) if level is None and self._levels_by_meaning else level

    def _level_by_meaning(self, value: Value) -> int | None:
        """The level of a time, a date or a number that is spelled otherwise. An amount may lack its currency."""
        if (meaning := meaning_of(value)) is None:
            return None
        by_currency = self._levels_by_meaning.get(meaning.text, {})
        if not meaning.currency and len(by_currency) == 1:
            return next(iter(by_currency.values()))
        return by_currency.get(meaning.currency, by_currency.get(""))

    @cached_property
    def _levels_by_meaning(self) -> dict[str, dict[str, int]]:
        """The first level with each `Meaning`, by its text and then its currency."""
        levels: dict[str, dict[str, int]] = {}
        for level, value in enumerate(self.values):
            if meaning := meaning_of(value):
                levels.setdefault(meaning.text, {}).setdefault(meaning.currency, level)
        return levels

    @cached_property
    def _levels_by_key(self) -> dict[str, int]:
        """The level of each known value, by its `exact_key` and its `value_key`."""
        levels = dict.fromkeys((BLANK, *MISSING_MARKERS), len(self.labels) - 1) if self.blank else {}
        answers = [yes_or_no(value) for value in self.values]
        # Only a feature that is plainly yes or no takes the other spellings: fare class Y is not "true".
        if None not in answers and len(set(answers)) == len(answers):
            for level, answer in enumerate(answers):
                levels |= dict.fromkeys(YES if answer else NO, level)
        return levels | by_name({value: level for level, value in enumerate(self.values)})


def read_cut(cut: Value, unit: Unit) -> float:
    """A cut of a time or a duration in hours, to the second. Raises `ValueError` if it is not one."""
    hours = parse_quantity(cut, unit)
    if hours is None:
        raise ValueError(f'"{cut}" is not a {unit}; write it as "{format_quantity(8.5, unit)}" or as a number of hours')
    return to_whole_seconds(hours)


def format_number(number: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(number)).removesuffix(".0")


def _as_number(value: Value) -> float | None:
    """The value as a finite float, or None if it is not one."""
    if value is None:
        return None
    try:
        number = float(value)  # type: ignore[arg-type]  # A time raises TypeError.
    except (TypeError, ValueError, OverflowError):
        return parse_number(value) if isinstance(value, str) else None
    return number if math.isfinite(number) else None

"""Features derived from dates: the one definition that training, batch pricing, quotes and exports share.

A date and its time of day count as written. An offset or a `Z` is dropped and nothing is converted, so a flight at
00:30+02:00 leaves at hour 0 of its own day, and daylight saving cannot move a booking to another day.
"""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from coat_store.document import Document
from coat_store.errors import InputError
from coat_store.policy.features import Name
from coat_store.text.times import EPOCH, LocalTime, read_iso
from coat_store.text.values import is_blank

Kind = Literal["days", "weekday", "hour", "month"]

NAMES: dict[Kind, tuple[str, ...]] = {
    "weekday": ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"),
    "month": ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"),
}


class Derivation(Document):
    """How a feature follows from a booking's dates.

    Attributes:
        kind: The calendar days from one date to another, or a date's weekday, hour (0 to 23) or month.
        of: The column or context key of the date. For days, that of the later one.
        since: For days, that of the earlier one.
        since_today: Whether a booking that lacks `since` counts from the day of its quote, in UTC.
        named: Whether a weekday or a month is its name, as `Mon` and `Jan` are, and not its number from 1.
    """

    kind: Kind
    of: Name
    since: Name | None = Field(default=None, exclude_if=lambda name: name is None)
    since_today: bool = Field(default=False, exclude_if=lambda today: not today)
    named: bool = Field(default=False, exclude_if=lambda named: not named)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.kind == "days") != (self.since is not None) or (self.since_today and self.since is None):
            raise ValueError('days need the date that they count from in "since", and the other kinds take none')
        if self.named and self.kind not in NAMES:
            raise ValueError("only a weekday or a month is named")
        return self

    @property
    def sources(self) -> tuple[str, ...]:
        """The columns or context keys that it reads."""
        return (self.since, self.of) if self.since else (self.of,)

    @property
    def required(self) -> tuple[str, ...]:
        """The sources without which a quote has no value."""
        return (self.of,) if self.since_today else self.sources

    def value(self, context: Mapping[str, Any], today: int) -> int | str | None:
        """The value that a context's dates give, or None if one is blank, or lacks the time of day that is asked for.

        Raises:
            InputError: A date is not in ISO 8601.
        """
        of = _local_time(context, self.of)
        if self.since:
            since = _local_time(context, self.since) or (LocalTime(today) if self.since_today else None)
            return of.day - since.day if of and since else None
        if of is None:
            return None
        return of.hour if self.kind == "hour" else self.on_day(of.day)

    def on_day(self, day: int) -> int | str:
        """The weekday or the month of a day since 1970-01-01."""
        when = EPOCH + timedelta(day)
        number = when.isoweekday() if self.kind == "weekday" else when.month
        return NAMES[self.kind][number - 1] if self.named else number

    def in_words(self) -> str:
        """The definition, such as `the weekday of departs_at`."""
        if self.since:
            return f"the days from {self.since}{' (or else today)' if self.since_today else ''} to {self.of}"
        return f"the {self.kind} of {self.of}"


def with_derived(context: Mapping[str, Any], derived: Mapping[str, Derivation], today: int) -> dict[str, Any]:
    """The context with the value of each derived feature that has one. A value under the feature's own name wins.

    Raises:
        InputError: A date that is needed is not in ISO 8601.
    """
    values = dict(context)
    for name, derivation in derived.items():
        own = context.get(name)
        if (own is None or is_blank(own)) and (value := derivation.value(context, today)) is not None:
            values[name] = value
    return values


def _local_time(context: Mapping[str, Any], key: str) -> LocalTime | None:
    """The date under a key, or None for a blank."""
    value = context.get(key)
    if value is None:
        return None
    found = read_iso(str(value))
    if found or (isinstance(value, str) and is_blank(value)):
        return found
    raise InputError(f"context.{key}: this is not a date. Send it in ISO 8601, like 2026-03-31 or 2026-03-31T08:30.")

"""A panel's timeline: reading its column of periods, and placing an argument such as `--start` on it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise

import polars as pl

from coat_store.errors import InputError
from coat_store.text.money import MAX_AMOUNT
from coat_trainer.files.batch import RowBatch
from coat_trainer.parsing.dates import read_days
from coat_trainer.parsing.notation import Notation
from coat_trainer.parsing.numbers import plain_numbers
from coat_trainer.pilot.periods import MONTH_BEFORE_YEAR, CalendarPeriod, may_lack_a_year, parse_period, parse_periods
from coat_trainer.pilot.result import Time

_LONGEST_STEP_DAYS = 92
_YEARS_LIKE_DAYS_OF_A_MONTH = 27
_TRUE_DECIMAL = re.compile(r"[1-9][0-9]*[.,][0-9]{1,2}")
_YEAR_AND_ONE_DECIMAL = re.compile(r"[0-9]{4}[.,][0-9]")
_MONTH_AND_CLIPPED_YEAR = r"^([0-9]{1,2}\.20[0-9])$"
_YEAR_AND_CLIPPED_TEN = r"^([0-9]{4}\.[0-9])$"
_NUMBER_BEFORE_YEAR = r"^([0-5]?[0-9])(?:20)?(1[3-9]|[2-9][0-9])$"  # An end below 13 may be a month or a quarter.
_EXAMPLE_DAY = date(2026, 3, 30)


@dataclass(frozen=True)
class TimeColumn:
    """A panel's column of periods: months, quarters or weeks if `periods` has them, and else dates or numbers."""

    name: str
    notation: Notation
    periods: Mapping[str, CalendarPeriod]
    """The period of each valid cell, by its text."""
    dated: bool

    @classmethod
    def of(cls, batches: Sequence[RowBatch], name: str, notation: Notation) -> "TimeColumn":
        """Decide what the column holds, from all of its cells."""
        texts = pl.concat([batch.text(name) for batch in batches]).unique(maintain_order=True)
        if periods := _column_periods(texts.filter(texts != ""), f'{batches[0].file}, column "{name}"'):
            return cls(name, notation, periods, dated=False)
        first = batches[0]
        # A mostly numeric column is not dated, though it may be spreadsheet serials.
        dated = first.cells(name).dtype.is_temporal() or 2 * notation.numbers(first, name).count() < len(first)
        return cls(name, notation, {}, dated)

    @property
    def problem(self) -> str:
        """What is wrong with a cell that `read` gives None for."""
        if self.periods:
            example = max(self.periods.values())
            return f"is not a {'week of the ISO calendar' if example.kind == 'week' else example.kind} like {example}"
        return (
            "is not a date or period like 2026-03-31, 2026-03, 2026-Q1 or 2026-W14" if self.dated else "is not a number"
        )

    def read(self, batch: RowBatch) -> list[Time | None]:
        """Return each row's time, or None for a bad cell."""
        if self.periods:
            labels = {text: str(period) for text, period in self.periods.items()}
            return list(map(labels.get, batch.text(self.name)))
        if self.dated:
            return self.notation.days(batch, self.name).cast(pl.Date).to_list()
        return [None if number is None else _int_if_whole(number) for number in self.notation.numbers(batch, self.name)]


def read_time(time: Time, times: Sequence[Time], *, last: bool = False) -> Time:
    """Return an argument as a time of the kind that `times` has.

    A month, quarter or week stands for its first day, or for its last day if it is the `last` of a span.

    Raises:
        InputError: The argument is ambiguous, is not on the data's kind of timeline, or would split one of its periods.
    """
    like, text = times[-1], str(time.date() if isinstance(time, datetime) else time).strip()
    if calendar := calendar_periods(times):
        period = _period_at(text, calendar[-1], last=last)
        return str(period) if isinstance(like, str) else int(re.sub("[^0-9]", "", str(period)))
    if isinstance(like, date):
        return read_day(text, like, last=last)
    if _is_compact_date(like) and not _is_compact_date(text):
        return int(f"{read_day(text, like, last=last):%Y%m%d}")
    number = plain_numbers(pl.Series([text]))[0]
    # As a decimal, 09.2025 would fall between the periods 9 and 10.
    if number is None or (number not in times and parse_period(text) and not may_lack_a_year(text)):
        raise _unclear(text, like)
    return _int_if_whole(number)


def read_day(time: Time, like: Time = _EXAMPLE_DAY, *, last: bool = False) -> date:
    """Return a date, or the first or `last` day of a month, quarter or week. An ambiguous one raises `InputError`."""
    text = str(time).strip()
    period = parse_period(text) or parse_period(text, "week")
    if period and not (may_lack_a_year(text) and period.kind == "week"):
        return period.last_day if last else period.first_day
    cell = pl.Series([text])
    readings: set[date] = {*read_days(cell, "dmy").cast(pl.Date), *read_days(cell, "mdy").cast(pl.Date)} - {None}
    if len(readings) != 1:
        raise _unclear(text, like)
    return readings.pop()


def calendar_periods(times: Sequence[Time]) -> list[CalendarPeriod]:
    """Return the period of each time if all are labels, or numbers such as 202509, and otherwise nothing."""
    if not all(isinstance(time, str | int) for time in times):
        return []
    periods = parse_periods([str(time) for time in times])
    return list(periods.values()) if len(periods) == len(times) else []


def _period_at(text: str, like: CalendarPeriod, *, last: bool) -> CalendarPeriod:
    """Return the period of the kind of `like` that begins where `text` begins, or if `last`, ends where it ends."""
    month, week = parse_period(text), parse_period(text, "week")
    if like.kind == "week" and week and month != week and not may_lack_a_year(text):
        if month and not text.isdigit():
            raise InputError(f'"{text}" may be a month or a week. Write {week} or {month.first_day:%b %Y}.')
        return week
    day = read_day(text, str(like), last=last)
    period = CalendarPeriod.containing(day, like.kind)
    if day != (period.last_day if last else period.first_day):
        other = CalendarPeriod.containing(period.first_day - timedelta(1), like.kind) if last else period.next
        raise InputError(
            f'"{text}" {"ends" if last else "begins"} within the {like.kind} {period}, which the data does not split. '
            f"Write {period} or {other}."
        )
    return period


def _column_periods(texts: pl.Series, place: str) -> dict[str, CalendarPeriod]:
    """Return the period of each valid cell among a column's distinct `texts`, or nothing if it holds no periods."""
    if _are_months_before_years(texts):
        return parse_periods(texts.to_list())
    if _have_years_last(texts):
        raise InputError(
            f'{place}: "{texts[0]}" looks like a month or a week before its year, which as a number would be out of '
            "order. Write periods like 2025-09 or 2025-W36."
        )
    if texts.str.contains("^[0-9]+$").all() or all(map(_YEAR_AND_ONE_DECIMAL.fullmatch, texts)):
        return {}  # These are in order as numbers.
    # Stored as numbers, 10.2020 and 2020.10 lose their last zero.
    restored = texts.str.replace(_MONTH_AND_CLIPPED_YEAR, "${1}0")
    if texts.str.contains(r"^[0-9]{4}\.0[1-9]$").any():
        restored = restored.str.replace(_YEAR_AND_CLIPPED_TEN, "${1}0")
    # A spreadsheet turns the months that it recognises into dates, and leaves the others as text.
    if not (is_date := texts.str.contains("^[0-9]{4}-[0-9]{2}-[0-9]{2}")).all():
        months = restored.str.replace("^([0-9]{4}-[0-9]{2})-01$", "${1}")
        restored = months if any(map(parse_period, restored.filter(~is_date))) else restored
    parsed = parse_periods(restored.to_list())
    periods = {text: parsed[full] for text, full in zip(texts, restored, strict=True) if full in parsed}
    days = sorted({period.first_day for period in periods.values()})
    steps = [(later - earlier).days for earlier, later in pairwise(days)]
    # True decimals, and days without a year, are scattered when read as periods.
    if max(steps, default=0) <= _LONGEST_STEP_DAYS and sum(steps) < _YEARS_LIKE_DAYS_OF_A_MONTH * 365:
        return periods
    if all(_TRUE_DECIMAL.fullmatch(text) for text in periods):
        return {}
    if doubtful := next(filter(may_lack_a_year, periods), None):
        raise InputError(
            f'{place}: "{doubtful}" may be {periods[doubtful]} or a day without its year. '
            "Write each year with four digits."
        )
    return periods


def _are_months_before_years(texts: pl.Series) -> bool:
    """Whether a column is months like 092025 or 92025. As numbers, January 2026 would sort before February 2025."""
    return texts.str.contains(f"^{MONTH_BEFORE_YEAR}$").all() and texts.str.head(-4).n_unique() > 1


def _have_years_last(texts: pl.Series) -> bool:
    """Whether a column is numbers like 0925 or 362025, which end in a few consecutive years."""
    if not (len(texts) and texts.str.contains(_NUMBER_BEFORE_YEAR).all()):
        return False
    numbers, years = (set(texts.str.extract(_NUMBER_BEFORE_YEAR, part).cast(int)) for part in (1, 2))
    return 1 < len(years) == max(years) - min(years) + 1 < len(numbers)


def _is_compact_date(time: Time) -> bool:
    """Whether a time is a date written as one number, such as 20260302."""
    return re.fullmatch("(19|20)[0-9]{2}[01][0-9][0-3][0-9]", str(time)) is not None


def _int_if_whole(number: float) -> int | float:
    return int(number) if number.is_integer() and abs(number) < MAX_AMOUNT else number


def _unclear(text: str, like: Time) -> InputError:
    return InputError(f'"{text}" is not clearly a time of the kind that the data has. Write it like {like}.')

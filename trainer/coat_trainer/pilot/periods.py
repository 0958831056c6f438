"""Calendar months, quarters and ISO weeks, read from the forms that people write."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from typing import Literal, Self

from babel.dates import get_month_names

from coat_trainer.parsing.dates import parse_year

PeriodKind = Literal["month", "quarter", "week"]

_MONTHS_PER_QUARTER = 3
_LANGUAGES = ("en", "de", "fr", "es", "it", "pt", "nl")

_YEAR = "(?P<year>(?:19|20)[0-9]{2})"
_SHORT_YEAR = "(?P<year>[0-9]{2})"
_NUMBER = "(?P<number>[0-9]{1,2})"
_GAP = "[ ./,_'\u2019\u2013-]"
# S is no mark, since S1 is a half-year as often as it is a week.
_QUARTER_MARKS = "q|qtr|quarter|quartal|kwartaal|t|trim|trimestre|四半期|季度"
_WEEK_MARKS = "w|wk|week|kw|cw|woche|semaine|semana|settimana|週|周"
_MONTH_MARKS = "m|month|月|월"
_MARK = f"(?P<mark>{_QUARTER_MARKS}|{_WEEK_MARKS}|{_MONTH_MARKS})"
_MARKED = f"{_MARK}{_GAP}*{_NUMBER}"
_ORDINAL = f"{_NUMBER}(?:st|nd|rd|th|er|e|o|[.°])? ?{_MARK}"
_OF = re.compile(" (?:of|del?) ")
MONTH_BEFORE_YEAR = "(?P<number>0?[1-9]|1[0-2])(?P<year>20[0-9]{2})"
_NAME = r"(?P<name>[^\W\d_]{3,10})"
_FORMS = tuple(
    re.compile(form)
    for form in (
        f"{_YEAR}{_GAP}*{_MARKED}",
        f"{_YEAR}{_GAP}*{_NAME}[.]?",
        f"{_YEAR}{_GAP}+{_NUMBER}",
        f"{_YEAR}(?P<number>[0-9]{{2}})",
        MONTH_BEFORE_YEAR,
        f"{_YEAR}[年년] ?第?{_NUMBER}{_MARK}",
        *(
            form
            for year in (_YEAR, _SHORT_YEAR)
            for form in (
                f"{_MARKED}{_GAP}+{year}",
                f"(?P<mark>q)(?P<number>[1-4]){year}",
                f"{_ORDINAL}{_GAP}*{year}",
                f"{_NAME}{_GAP}*{year}",
                f"{_NUMBER}{_GAP}+{year}",
            )
        ),
        f"{_SHORT_YEAR}{_GAP}*{_MARKED}",
        f"{_SHORT_YEAR}{_GAP}+{_NAME}",
    )
)
_MARKS: dict[PeriodKind, str] = {"month": _MONTH_MARKS, "quarter": _QUARTER_MARKS, "week": _WEEK_MARKS}
_KINDS_BY_MARK = {mark: kind for kind, marks in _MARKS.items() for mark in marks.split("|")}


@dataclass(frozen=True, order=True)
class CalendarPeriod:
    """A month, a quarter or an ISO week. `str` gives its label: `2025-09`, `2025-Q3` or `2026-W22`."""

    first_day: date
    kind: PeriodKind

    @classmethod
    def containing(cls, day: date, kind: PeriodKind) -> Self:
        if kind == "week":
            return cls(day - timedelta(day.weekday()), kind)
        months_in = (day.month - 1) % _MONTHS_PER_QUARTER if kind == "quarter" else 0
        return cls(date(day.year, day.month - months_in, 1), kind)

    @property
    def next(self) -> Self:
        longest = {"week": 7, "month": 31, "quarter": 92}[self.kind]
        return self.containing(self.first_day + timedelta(longest), self.kind)

    @property
    def last_day(self) -> date:
        return self.next.first_day - timedelta(1)

    def __str__(self) -> str:
        if self.kind == "week":
            return f"{self.first_day:%G-W%V}"
        if self.kind == "quarter":
            return f"{self.first_day.year}-Q{self.first_day.month // _MONTHS_PER_QUARTER + 1}"
        return f"{self.first_day:%Y-%m}"


def parse_period(text: str, unmarked: PeriodKind = "month") -> CalendarPeriod | None:
    """Return the period that `text` names, or None. A bare year and number, such as `09.2025`, is an `unmarked`."""
    parts = _parts(text)
    if not parts:
        return None
    year = parse_year(parts["year"])
    if "name" in parts:
        month = _month_numbers().get(_unaccented(parts["name"]))
        return CalendarPeriod(date(year, month, 1), "month") if month else None
    kind = _KINDS_BY_MARK[parts["mark"]] if "mark" in parts else unmarked
    number = int(parts["number"])
    try:
        if kind == "week":
            return CalendarPeriod(date.fromisocalendar(year, number, 1), kind)
        return CalendarPeriod.containing(
            date(year, number * (_MONTHS_PER_QUARTER if kind == "quarter" else 1), 1), kind
        )
    except ValueError:
        return None


def parse_periods(texts: Collection[str]) -> dict[str, CalendarPeriod]:
    """Return the period of each of a column's distinct cells, or nothing unless most are periods of one kind.

    Bare numbers beside a year are months, unless several can only be weeks. Cells of another kind are left out.
    """
    only_weeks = sum(parse_period(text) is None and parse_period(text, "week") is not None for text in texts)
    parsed = {text: period for text in texts if (period := parse_period(text, "week" if only_weeks > 1 else "month"))}
    if not parsed:
        return {}
    ((kind, _),) = Counter(period.kind for period in parsed.values()).most_common(1)
    periods = {text: period for text, period in parsed.items() if period.kind == kind}
    return periods if 2 * len(periods) > len(texts) else {}


def may_lack_a_year(text: str) -> bool:
    """Whether what `parse_period` takes for a two-digit year may be something else, like the day in `Sep-25`."""
    parts = _parts(text)
    return len(parts.get("year", "")) == len("25") and "mark" not in parts


def _parts(text: str) -> dict[str, str]:
    """Return the named groups of the first form that `text` has, or nothing."""
    plain = _OF.sub(" ", " ".join(unicodedata.normalize("NFKC", text).casefold().split()))
    return next((found.groupdict() for form in _FORMS if (found := form.fullmatch(plain))), {})


def _unaccented(name: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFD", name) if not unicodedata.combining(letter))


@cache
def _month_numbers() -> dict[str, int]:
    """Return the number of each month by its full and short names in `_LANGUAGES`."""
    return {"sept": 9, "maerz": 3, "mrz": 3} | {
        _unaccented(name.casefold().rstrip(".")): month
        for language in _LANGUAGES
        for names in (get_month_names("wide", locale=language), get_month_names("abbreviated", locale=language))
        for month, name in names.items()
    }

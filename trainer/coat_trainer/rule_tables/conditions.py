"""Parses and writes the cell of one condition: `3 to under 14`, `Mon to Thu or Sun`, `Y or B or blank`, `any`."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from coat_store.errors import InputError
from coat_store.policy.descriptions import level_phrases
from coat_store.policy.features import Feature, read_cut
from coat_store.text.times import Unit, units_of
from coat_store.text.values import BLANK
from coat_trainer.core.names import suggestion
from coat_trainer.rule_tables.cell_text import QUOTED, read_text, write_value

ANY = "any"
MAX_CELL_CHARACTERS = 500_000

_OR = r"\sor\s"
_DAYS = re.compile("[0-9] ?d")
_NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?"
_QUANTITY = ".{1,40}?"
_FORMS = (
    "any (?:number|time|duration)",
    "(?:under |before |< ?){high}",
    "(?:from )?{low} to (?:under|before) {high}",
    r"(?:from )?{low}(?: and (?:over|later)| ?\+)",
    "(?:from |>= ?|≥ ?){low}",
)
_NUMBER_RANGES, _QUANTITY_RANGES = (
    [re.compile(form.format(low=f"(?P<low>{end})", high=f"(?P<high>{end})")) for form in _FORMS]
    for end in (_NUMBER, _QUANTITY)
)
_EXAMPLES = {
    None: '"under 3", "3 to under 7.5" or "7.5 and over"',
    "time": '"before 08:30", "08:30 to before 17:00" or "17:00 and later"',
    "duration": '"under 45m", "45m to under 1h 30m" or "1h 30m and over"',
}


@dataclass(frozen=True)
class Condition:
    """A parsed condition. It holds ranges and values, as the feature's levels are known only once every row is read."""

    ranges: tuple[tuple[float, float], ...] = ()
    values: tuple[str, ...] = ()
    blank: bool = False

    def labels(self, feature: Feature) -> tuple[str, ...]:
        """The labels of the feature's levels that pass."""
        levels = {feature.level(value) for value in self.values}
        for level, (low, high) in enumerate(pairwise([-math.inf, *feature.cuts, math.inf])):
            if any(start <= low and high <= end for start, end in self.ranges):
                levels.add(level)
        known = tuple(label for level, label in enumerate(feature.labels) if level in levels)
        return (*known, BLANK) if self.blank else known


def write_condition(feature: Feature, passing: Collection[str]) -> str:
    """The cell for a condition. It lists the passing values, never the failing ones, so that export loses no value."""
    phrases = level_phrases(feature, set(passing), write_value)
    # A leading minus would start a formula. Only a number has one: text like it is in quotes.
    return " or ".join(f"from {phrase}" if phrase.startswith("-") else phrase for phrase in phrases)


def read_condition(declared: Feature, cell: str) -> Condition:
    """Parse a cell, or raise an InputError. `declared` gives the feature's type and the order of its values."""
    if len(cell) > MAX_CELL_CHARACTERS:
        raise InputError(f"the cell has over {MAX_CELL_CHARACTERS:,} characters; shorten it")
    # A comma in a number may be its decimal mark.
    parts = _split(cell, _OR if declared.type == "number" else rf"{_OR}|[,;\n]")
    phrases = [part for part in parts if part.casefold() != "blank"]
    blank = len(phrases) < len(parts)
    if declared.type == "number":
        return Condition(ranges=tuple(_read_range(phrase, declared.unit) for phrase in phrases), blank=blank)
    return Condition(values=tuple(value for phrase in phrases for value in _read_values(declared, phrase)), blank=blank)


def written_unit(cells: Iterable[str]) -> Unit | None:
    """The unit in which every range in a number's column is written, or None. `8:30` alone is a time of day.

    `3 days` gives None: the column is likelier to hold a count of days, which a duration would take for hours.
    """
    written: list[frozenset[str]] = []
    for phrase in (_plain(part) for cell in cells for part in _split(cell[:MAX_CELL_CHARACTERS], _OR)):
        if found := _find_range(phrase, _QUANTITY_RANGES):
            ends = [frozenset() if _DAYS.search(end) else units_of(end) for end in found.groupdict().values()]
            written += ends or [frozenset({phrase.removeprefix("any ")})]
    units: tuple[Unit, ...] = ("time", "duration")
    return next((unit for unit in units if written and all(unit in each for each in written)), None)


def tests_nothing(cell: str) -> bool:
    """Whether the cell is empty or a wildcard."""
    return cell.casefold() in ("", ANY, "*")


def _split(text: str, separator: str) -> list[str]:
    """The non-empty parts of the text, split at each match of `separator` that is outside quotes."""
    parts, start = [], 0
    for found in re.finditer(f"{QUOTED}|({separator})", text, re.IGNORECASE):
        if found[1]:
            parts.append(text[start : found.start()])
            start = found.end()
    return [part.strip() for part in (*parts, text[start:]) if part.strip()] or [text]


def _plain(phrase: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", phrase).casefold().replace("\N{MINUS SIGN}", "-").split())


def _find_range(phrase: str, forms: Iterable[re.Pattern[str]]) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(phrase) for form in forms)), None)


def _read_range(phrase: str, unit: Unit | None) -> tuple[float, float]:
    """The half-open range (low, high) that a phrase such as `3 to under 7` names."""
    found = _find_range(_plain(phrase), _QUANTITY_RANGES if unit else _NUMBER_RANGES)
    if found is None:
        # "3 to 6" is refused because it leaves open where 6 and 6.5 belong.
        raise InputError(f'"{phrase}" is not a range; write it like {_EXAMPLES[unit]}')
    try:
        ends = {side: read_cut(end, unit) if unit else float(end) for side, end in found.groupdict().items()}
    except ValueError as error:
        raise InputError(str(error)) from None
    low, high = ends.get("low", -math.inf), ends.get("high", math.inf)
    if low >= high and unit == "time":
        raise InputError(
            f'no time is in "{phrase}"; write one that passes midnight like "22:00 and later or before 06:00"'
        )
    if low >= high:
        raise InputError(f'no number is in "{phrase}"; put the smaller end first')
    return low, high


def _read_values(declared: Feature, phrase: str) -> Iterator[str]:
    """The values that a phrase names: one value, or a run such as `Mon to Thu`."""
    ends = [_read_value(end) for end in _split(phrase, r"\sto\s")]
    if declared.type == "category":
        if len(ends) > 1:
            raise InputError(f"a category has no order; list the values of {phrase}, or put it in quotes if it is one")
        yield from ends
        return
    levels = [_level(declared, end) for end in ends]
    if len(levels) > 2 or levels[0] > levels[-1]:
        order = f"{declared.values[0]} to {declared.values[-1]}"
        raise InputError(f'"{phrase}" does not follow the order {order}; write it as ranges joined by "or"')
    yield from declared.values[levels[0] : levels[-1] + 1]


def _read_value(text: str) -> str:
    """One unquoted value. Text that looks like a mistyped condition is refused."""
    if not re.fullmatch(QUOTED, text) and re.search(r'["\u201c\u201d]|^not\s|^any$|^or\s|\sor$', text, re.IGNORECASE):
        raise InputError(f'{text} cannot be read; list the values that pass, like Y or B or "Paris, Orly"')
    if not (value := read_text(text)).strip():
        raise InputError("a value is empty; write blank, without quotes")
    return value


def _level(declared: Feature, value: str) -> int:
    if (level := declared.level(value)) is None:
        raise InputError(f'"{value}" is not among its values in the config; {suggestion(value, declared.values)}')
    return level

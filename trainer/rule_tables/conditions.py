"""One condition as a cell: `3 to under 14`, `Mon to Thu or Sun`, `Y or B or blank`, `any`."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise

from policy_store.errors import InputError
from policy_store.features import Feature
from policy_store.values import BLANK
from policy_store.words import level_phrases
from trainer.rule_tables.escaping import QUOTED, read_text, write_value
from trainer.suggestions import suggestion

ANY = "any"
MAX_CELL_CHARACTERS = 500_000

_NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?"
_RANGES = [
    re.compile(form.format(low=f"(?P<low>{_NUMBER})", high=f"(?P<high>{_NUMBER})"))
    for form in (
        "any number",
        "(?:under |< ?){high}",
        "(?:from )?{low} to under {high}",
        r"(?:from )?{low}(?: and over| ?\+)",
        "(?:from |>= ?|≥ ?){low}",
    )
]


@dataclass(frozen=True)
class Condition:
    """What passes, before the levels of the feature are known: a table's own cells decide some of them."""

    ranges: tuple[tuple[float, float], ...] = ()
    values: tuple[str, ...] = ()
    blank: bool = False

    def labels(self, feature: Feature) -> tuple[str, ...]:
        levels = {feature.level(value) for value in self.values}
        for level, (low, high) in enumerate(pairwise([-math.inf, *feature.cuts, math.inf])):
            if any(start <= low and high <= end for start, end in self.ranges):
                levels.add(level)
        known = tuple(label for level, label in enumerate(feature.labels) if level in levels)
        return (*known, BLANK) if self.blank else known


def write_condition(feature: Feature, passing: Collection[str]) -> str:
    """Always what passes and never what fails, so that the table names every value that its rules know."""
    phrases = level_phrases(feature, set(passing), write_value)
    # A leading minus would start a formula. Only a number has one: text like it is in quotes.
    return " or ".join(f"from {phrase}" if phrase.startswith("-") else phrase for phrase in phrases)


def read_condition(declared: Feature, cell: str) -> Condition:
    """`declared` gives the feature's type, and the order of its values."""
    if len(cell) > MAX_CELL_CHARACTERS:
        raise InputError(f"the cell has over {MAX_CELL_CHARACTERS:,} characters; shorten it")
    # A comma in a number may be its decimal mark.
    parts = _split(cell, r"\sor\s" if declared.type == "number" else r"\sor\s|[,;\n]")
    phrases = [part for part in parts if part.casefold() != "blank"]
    blank = len(phrases) < len(parts)
    if declared.type == "number":
        return Condition(ranges=tuple(map(_read_range, phrases)), blank=blank)
    return Condition(values=tuple(value for phrase in phrases for value in _read_values(declared, phrase)), blank=blank)


def tests_nothing(cell: str) -> bool:
    return cell.casefold() in ("", ANY, "*")


def _split(text: str, separator: str) -> list[str]:
    """At each separator that is outside quotes."""
    parts, start = [], 0
    for found in re.finditer(f"{QUOTED}|({separator})", text, re.IGNORECASE):
        if found[1]:
            parts.append(text[start : found.start()])
            start = found.end()
    return [part.strip() for part in (*parts, text[start:]) if part.strip()] or [text]


def _read_range(phrase: str) -> tuple[float, float]:
    plain = " ".join(phrase.casefold().replace("\N{MINUS SIGN}", "-").split())
    found = next(filter(None, (form.fullmatch(plain) for form in _RANGES)), None)
    if found is None:
        # "3 to 6" is refused because it leaves open where 6 and 6.5 belong.
        raise InputError(f'"{phrase}" is not a range; write it like "under 3", "3 to under 7.5" or "7.5 and over"')
    low, high = float(found.groupdict().get("low", "-inf")), float(found.groupdict().get("high", "inf"))
    if low >= high:
        raise InputError(f'no number is in "{phrase}"; put the smaller end first')
    return low, high


def _read_values(declared: Feature, phrase: str) -> Iterator[str]:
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
    if not re.fullmatch(QUOTED, text) and re.search(r'["\u201c\u201d]|^not\s|^any$|^or\s|\sor$', text, re.IGNORECASE):
        raise InputError(f'{text} cannot be read; list the values that pass, like Y or B or "Paris, Orly"')
    if not (value := read_text(text)).strip():
        raise InputError("a value is empty; write blank, without quotes")
    return value


def _level(declared: Feature, value: str) -> int:
    if (level := declared.level(value)) is None:
        raise InputError(f'"{value}" is not among its values in the config; {suggestion(value, declared.values)}')
    return level

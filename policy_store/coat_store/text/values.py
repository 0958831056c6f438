"""Normalisation of feature values and names, shared by training and quoting so that both compare them alike."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from datetime import datetime, time, timedelta
from difflib import get_close_matches
from typing import TypeAlias, TypeVar

Value: TypeAlias = str | int | float | bool | time | timedelta | None
_Item = TypeVar("_Item")

BLANK = ""
MISSING_MARKERS = ("na", "n/a", "#n/a", "nan", "null", "none", "\\n", "-", "--", "\N{EN DASH}", "\N{EM DASH}")
"""What exports put where a value is missing, as `value_key` spells it. A category may use one as a real value."""
YES = frozenset({"yes", "y", "true", "t", "1"})
NO = frozenset({"no", "n", "false", "f", "0"})

_MISSPELLING = 0.8
"""The likeness at which a name is taken for a slip: "upgarde" has 0.86 of "upgrade", "meal" 0.5 of "seat"."""
_WHOLE_FLOAT = re.compile(r"(-?[0-9]+)\.0+")
_SEPARATORS = re.compile(r"[\s_\-\u2010-\u2015]+")
_SPACE_BESIDE_A_NON_DIGIT = re.compile(r"(?<![0-9]) | (?![0-9])")


def value_key(value: Value | datetime) -> str:
    """The form in which values are compared: `" Mon"` is `"mon"` and `5.0` is `"5"`, but `"007"` is not `"7"`.

    Full-width letters and digits, and Unicode's other compatibility forms, are their plain equivalents (NFKC).
    """
    return BLANK if value is None else exact_key(unicodedata.normalize("NFKC", str(value)))


def exact_key(value: Value) -> str:
    """Like `value_key`, but full-width and plain forms stay apart (NFC).

    Stored policies and databases may hold two names that differ only so, and each must keep matching itself.
    """
    if value is None:
        return BLANK
    text = " ".join(unicodedata.normalize("NFC", str(value)).casefold().split())
    whole = text.endswith("0") and _WHOLE_FLOAT.fullmatch(text)
    return whole[1] if whole else text


def by_name(items: Mapping[str, _Item]) -> dict[str, _Item]:
    """The items under both keys of their names, for `find_named`. An `exact_key` outranks a `value_key`."""
    return {key(name): item for key in (value_key, exact_key) for name, item in items.items()}


def find_named(items: Mapping[str, _Item], name: Value) -> _Item | None:
    """The item with this name in a result of `by_name`, or None."""
    item = items.get(exact_key(name))
    return items.get(value_key(name)) if item is None else item


def meant_key(key: str, known: Iterable[str]) -> str | None:
    """The known key of which this one seems to be a misspelling, or None if it looks like a name of its own."""
    return next(iter(get_close_matches(key, known, n=1, cutoff=_MISSPELLING)), None)


def header_key(name: str) -> str:
    """The form in which column headers, a config's column names and a quote's context keys are compared.

    Case, width, spaces, underscores and hyphens do not count, so `Days To Departure` and `daysToDeparture` are
    `days_to_departure`. A separator between two digits does count: `leg_1_2` is not `leg_12`.
    """
    text = unicodedata.normalize("NFKC", name).casefold()
    return _SPACE_BESIDE_A_NON_DIGIT.sub("", _SEPARATORS.sub(" ", text)) or text.strip()


def is_blank(value: Value) -> bool:
    """Whether the value is absent, empty or one of `MISSING_MARKERS`."""
    key = value_key(value)
    return key == BLANK or key in MISSING_MARKERS


def yes_or_no(value: Value) -> bool | None:
    """True for a spelling of yes, False for a spelling of no, and otherwise None."""
    key = value_key(value)
    return key in YES if key in YES or key in NO else None

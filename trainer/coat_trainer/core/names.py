"""Names that people write: the words in one, a list of some, and the known name that a misspelt one was meant to be."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

_MAX_LISTED = 20


def name_words(name: str) -> list[str]:
    """The lower-case words of a name, in order. `daysToGo` and `Days to go` give the same."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def first_few(names: Sequence[str], most: int) -> str:
    """A list for a message, which counts the names past the first `most`."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """A hint for an unknown name: the closest known name if one is close, else a list of the known names."""
    names = {name.casefold(): name for name in known}
    if nearest := get_close_matches(wrong.casefold(), names, n=1):
        return f'did you mean "{names[nearest[0]]}"?'
    listed = ", ".join(f'"{name}"' for name in list(names.values())[:_MAX_LISTED])
    return f"use one of {listed}" + (", ..." if len(names) > _MAX_LISTED else "")

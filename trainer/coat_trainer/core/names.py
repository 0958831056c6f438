"""The words of a column's name."""

import re


def name_words(name: str) -> list[str]:
    """The lower-case words of a name, in order. `daysToGo` and `Days to go` give the same."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())

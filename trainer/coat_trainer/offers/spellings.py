"""Canonicalisation of category values that a log spells in several ways."""

import re
from collections.abc import Mapping

from coat_store.text.meanings import meaning_of
from coat_store.text.values import BLANK, value_key, yes_or_no


def canonical_spelling(counts: Mapping[str, int]) -> str:
    """Return the most frequent spelling of a value, as its label.

    Ties are broken alphabetically, so that the order of the rows does not matter.
    """
    spelling = min(counts, key=lambda spelling: (-counts[spelling], spelling))
    key = value_key(spelling)
    # A column of whole numbers with a blank in it is often saved as floats: 5.0 reads better as 5.
    return key if key.removeprefix("-").isdigit() else spelling


def group_spellings(counts: Mapping[str, int]) -> dict[str, list[str]]:
    """Group spellings by value, given the count of each spelling.

    Returns each value's label mapped to its spellings, sorted by value with the blank last.
    """
    keys = {spelling: _group_key(spelling) for spelling in counts}
    if _is_boolean(set(keys.values()) - {BLANK}):
        keys = {spelling: key and ("yes" if yes_or_no(key) else "no") for spelling, key in keys.items()}
    values: dict[str, dict[str, int]] = {}
    for spelling, key in keys.items():
        values.setdefault(key, {})[spelling] = counts[spelling]
    in_order = sorted(values, key=lambda key: (key == BLANK, key))
    return {key and canonical_spelling(values[key]): list(values[key]) for key in in_order}


def _group_key(spelling: str) -> str:
    """What the spellings of one value share. A decimal that ends in 0 stays apart, since version 4.10 is not 4.1."""
    key, meaning = value_key(spelling), meaning_of(spelling)
    return key if meaning is None or re.fullmatch("[0-9]+[.,][0-9]*0", key) else meaning.currency + meaning.text


def _is_boolean(keys: set[str]) -> bool:
    """Whether a column with these value keys is boolean."""
    # Y beside T, or N beside F, are fare classes rather than two spellings of one answer.
    return all(yes_or_no(key) is not None for key in keys) and not ({"y", "t"} <= keys or {"n", "f"} <= keys)

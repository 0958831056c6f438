"""Merging the ways in which a log spells one value."""

from collections.abc import Mapping

from policy_store.values import BLANK, value_key, yes_or_no


def commonest(counts: Mapping[str, int]) -> str:
    """The label for one value's spellings. A tie goes by the alphabet, so the order of the rows does not matter."""
    spelling = min(counts, key=lambda spelling: (-counts[spelling], spelling))
    key = value_key(spelling)
    # A column of whole numbers with a blank in it is often saved as floats: 5.0 reads better as 5.
    return key if key.removeprefix("-").isdigit() else spelling


def group_spellings(counts: Mapping[str, int]) -> dict[str, list[str]]:
    """Each value's label and spellings, sorted with the blank last, given how often each spelling occurs."""
    keys = {spelling: value_key(spelling) for spelling in counts}
    if _is_yes_or_no(set(keys.values()) - {BLANK}):
        keys = {spelling: key and ("yes" if yes_or_no(key) else "no") for spelling, key in keys.items()}
    values: dict[str, dict[str, int]] = {}
    for spelling, key in keys.items():
        values.setdefault(key, {})[spelling] = counts[spelling]
    in_order = sorted(values, key=lambda key: (key == BLANK, key))
    return {key and commonest(values[key]): list(values[key]) for key in in_order}


def _is_yes_or_no(keys: set[str]) -> bool:
    # Y beside T, or N beside F, are fare classes rather than two spellings of one answer.
    return all(yes_or_no(key) is not None for key in keys) and not ({"y", "t"} <= keys or {"n", "f"} <= keys)

"""What counts as the same value, in training and in quoting alike."""

import re
import unicodedata
from typing import TypeAlias

Value: TypeAlias = str | int | float | bool | None

BLANK = ""
YES = frozenset({"yes", "y", "true", "t", "1"})
NO = frozenset({"no", "n", "false", "f", "0"})

_WHOLE_FLOAT = re.compile(r"(-?[0-9]+)\.0+")


def value_key(value: Value) -> str:
    """The form in which values are compared: `" Mon"` is `"mon"` and `5.0` is `"5"`, but `"007"` is not `"7"`."""
    if value is None:
        return BLANK
    text = " ".join(unicodedata.normalize("NFC", str(value)).casefold().split())
    whole = text.endswith("0") and _WHOLE_FLOAT.fullmatch(text)
    return whole[1] if whole else text


def yes_or_no(value: Value) -> bool | None:
    """The answer that a value spells, or None if it spells neither."""
    key = value_key(value)
    return key in YES if key in YES or key in NO else None

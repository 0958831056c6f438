"""A rule table's columns and reserved words, and the quoting that keeps a spreadsheet from reinterpreting a cell."""

import json
import re

from coat_store.errors import InputError
from coat_store.text.values import header_key

FORMAT = 1
LEADING = ("product", "market", "rule")
TRAILING = ("markup", "currency", "bookings", "format")
OWN = (*LEADING, *TRAILING, "note")
"""Every other column is a condition."""

DEFAULT_ROW = "default"
"""In the column `rule`, it marks the row whose markup a booking gets if no rule fits it."""
NEAREST = "nearest rule"
"""In that row's `markup`, in place of an amount."""

QUOTED = r'"(?:[^"\\]|\\.)*"|\u201c[^\u201d]*\u201d'

# Words and small whole numbers. A spreadsheet would make 7 of 007, a date of MAR1 and a formula of =1+1.
_PLAIN = re.compile(r"[^\W\d_]+(?:[ _/-][^\W\d_]+)*|0|[1-9][0-9]{0,8}|\*")
# No date or number has two words in a row, so digits are safe in a name like "King Room 3".
_PHRASE = re.compile(r"(?=.*[^\W\d_]{3} [^\W\d_]{3})[^\W_]+(?:[ _/-][^\W_]+)*")
_KEYWORD = re.compile(r"^(?:any|blank|not)\b|(?:^| )(?:or|to)(?: |$)|^\*$", re.IGNORECASE)
# A spreadsheet that expects another separator starts a new cell after it.
_FORMULA_AFTER_SEPARATOR = re.compile(r"(?<=[,;])[-=+@]")


def condition_header(feature: str) -> str:
    """The header of a feature's column: its name, after "when" if it could be taken for another column or a formula."""
    name = " ".join(feature.split())
    if "," in name or ";" in name:
        return f"when {write_name(name)}"
    reserved = header_key(name) in OWN or name.casefold().startswith("when ")
    return f"when {name}" if reserved or not name[0].isalpha() else name


def write_name(name: str) -> str:
    """The cell for a name, such as a market's: quoted unless it is plain words or a small whole number."""
    return name if _PLAIN.fullmatch(name) or _PHRASE.fullmatch(name) else _quoted(name)


def write_value(value: str) -> str:
    """A value as it is written in a condition: like a name, but also quoted if it holds a keyword such as "or"."""
    return _quoted(value) if _KEYWORD.search(value) else write_name(value)


def read_text(text: str) -> str:
    """The text with its quotes and escapes removed, if it is quoted."""
    if not re.fullmatch(QUOTED, text):
        return text
    if text[0] != '"':
        return text[1:-1]
    try:
        return str(json.loads(text, strict=False).encode().decode())
    except ValueError:
        raise InputError(f"{text} has a stray backslash; inside quotes, write two for one") from None


def _quoted(text: str) -> str:
    """The text as a JSON string, with unprintable characters and possible formula signs escaped."""
    inner = "".join(json.dumps(char, ensure_ascii=not char.isprintable())[1:-1] for char in text)
    return _FORMULA_AFTER_SEPARATOR.sub(lambda sign: f"\\u{ord(sign[0]):04x}", f'"{inner}"')

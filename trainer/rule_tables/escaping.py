"""Names and values in cells. Text in double quotes is taken as it is, and a spreadsheet leaves it alone too."""

import json
import re

from policy_store.errors import InputError

QUOTED = r'"(?:[^"\\]|\\.)*"|\u201c[^\u201d]*\u201d'

# Words and small whole numbers. A spreadsheet would make 7 of 007, a date of MAR1 and a formula of =1+1.
_PLAIN = re.compile(r"[^\W\d_]+(?:[ _/-][^\W\d_]+)*|0|[1-9][0-9]{0,8}|\*")
# No date or number has two words in a row, so digits are safe in a name like "King Room 3".
_PHRASE = re.compile(r"(?=.*[^\W\d_]{3} [^\W\d_]{3})[^\W_]+(?:[ _/-][^\W_]+)*")
_KEYWORD = re.compile(r"^(?:any|blank|not)\b|(?:^| )(?:or|to)(?: |$)|^\*$", re.IGNORECASE)
# A spreadsheet that expects another separator starts a new cell after it.
_FORMULA_AFTER_SEPARATOR = re.compile(r"(?<=[,;])[-=+@]")


def write_name(name: str) -> str:
    """For a cell that holds one name, such as a market's."""
    return name if _PLAIN.fullmatch(name) or _PHRASE.fullmatch(name) else _quoted(name)


def write_value(value: str) -> str:
    """For a value among the words of a condition."""
    return _quoted(value) if _KEYWORD.search(value) else write_name(value)


def read_text(text: str) -> str:
    if not re.fullmatch(QUOTED, text):
        return text
    if text[0] != '"':
        return text[1:-1]
    try:
        return str(json.loads(text, strict=False).encode().decode())
    except ValueError:
        raise InputError(f"{text} has a stray backslash; inside quotes, write two for one") from None


def _quoted(text: str) -> str:
    """A JSON string, in which whatever cannot be seen is spelt out."""
    inner = "".join(json.dumps(char, ensure_ascii=not char.isprintable())[1:-1] for char in text)
    return _FORMULA_AFTER_SEPARATOR.sub(lambda sign: f"\\u{ord(sign[0]):04x}", f'"{inner}"')

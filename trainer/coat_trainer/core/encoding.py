"""Which encoding a text file was saved in."""

import re

import chardet

# Unicode, and the code pages in which spreadsheets and editors save. Among all encodings, a rare one often wins.
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256"),
    *("cp874", "cp932", "cp949", "cp950", "gb18030"),
)
_SAMPLE_LINES = 5_000
_UTF8_BY_CHANCE = 0.1
"""The share of a code page's cells that may happen to be valid UTF-8."""


def detect_encoding(raw: bytes) -> str | None:
    """Python's name for the encoding of some whole lines, or None if they are not text."""
    if raw.isascii() and b"\0" not in raw:  # As most configs are. chardet's first call takes 50 ms.
        return "ascii"
    cells = [] if b"\0" in raw else non_ascii_cells(raw)  # UTF-16, which holds zeros, cannot be cut into cells.
    if sum(cell.decode(errors="ignore").encode() == cell for cell in cells) > _UTF8_BY_CHANCE * len(cells):
        return "utf-8"  # Two exports were joined. Any code page would garble one, so the other's lines are refused.
    sample = b" ".join(cells) + b"\n" if cells else raw  # Digits and English headers would outvote a few names.
    guesses = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_ENCODINGS, compat_names=False)
    scores = {guess["encoding"]: guess["confidence"] for guess in guesses}
    if "cp1252" in scores:  # A few accents, as in "Genève", fit several code pages. The commonest gets a head start.
        scores["cp1252"] = 1.5 * scores["cp1252"] + 0.01
    return max(scores, key=scores.__getitem__)


def non_ascii_cells(raw: bytes) -> list[bytes]:
    """The first distinct cells whose meaning depends on the encoding."""
    lines = [line for line in raw.splitlines() if not line.isascii()][:_SAMPLE_LINES]
    return [cell for cell in dict.fromkeys(re.split(rb"[,;\t\n]", b"\n".join(lines))) if not cell.isascii()]

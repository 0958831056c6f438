"""Streaming a text file, plain or compressed and in any encoding, as blocks of complete UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl

from coat_store.errors import InputError
from coat_trainer.files.empty_rows import EmptyRows
from coat_trainer.files.encoding import Transcoder, normalise_newlines
from coat_trainer.files.unpacking import File, unpacked

BLOCK_BYTES = 8 * 2**20
"""Larger blocks parse faster and take more memory."""
MAX_LINE_BYTES = 4 * 2**20
"""Bounds memory on a file that has no line endings."""

# Lines with no letter or digit, whatever the separator. The pattern for bytes also fits words that are not ASCII.
_EMPTY_LINES = r"(?m)^(?:[^\p{L}\p{N}\n]*\n)+"
_MAY_BE_EMPTY = re.compile(rb"\n[^0-9A-Za-z\n]*+\n")


@dataclass(frozen=True)
class TextBlock:
    """Consecutive complete lines of a text file."""

    text: bytes
    """UTF-8, with every line ended by a line feed alone."""
    line: int
    """The number of the first line."""
    notes: tuple[str, ...] = ()

    def starting_at(self, line: int) -> "TextBlock":
        """Return the block without the lines before line number `line`."""
        return TextBlock(self.text.split(b"\n", line - self.line)[-1], line, self.notes)


def read_blocks(file: File, encoding: str | None) -> Iterator[TextBlock]:
    """Yield the file in blocks of about `BLOCK_BYTES`. If `encoding` is None, it is detected."""
    transcoder, empty_rows = Transcoder(file, encoding), EmptyRows(file, "line")
    line, partial_line = 1, b""
    for raw in chain(unpacked(file, BLOCK_BYTES), [b""]):  # The empty chunk marks the end.
        text = partial_line + transcoder.to_utf8(raw, line)
        if not raw and text:
            text += b"\n"
        # A carriage return at the very end may be half of a Windows line end.
        end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
        text, partial_line = normalise_newlines(text[:end]), text[end:]
        if text:
            lines = count_byte(text, "\n")
            filled = _filled_lines(text) if _MAY_BE_EMPTY.search(text) else text
            filled_lines = lines if filled is text else count_byte(filled, "\n")
            empty_rows.add(
                line + lines - 1, rows=lines, filled_rows=filled_lines, size=len(text), filled_size=len(filled)
            )
            yield TextBlock(text.removeprefix(codecs.BOM_UTF8), line, transcoder.notes)
            line, transcoder.notes = line + lines, ()
        if len(partial_line) > MAX_LINE_BYTES:
            raise InputError(f"{file}, line {line} is longer than {MAX_LINE_BYTES:,} bytes. Check that it is a table.")


def count_byte(text: bytes, character: str) -> int:
    """Count the occurrences of an ASCII character. NumPy is faster than `bytes.count` on a large block."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(character)))


def _filled_lines(text: bytes) -> bytes:
    """Return the text without its empty lines."""
    return bytes(pl.Series([text]).cast(pl.String).str.replace_all(_EMPTY_LINES, "").cast(pl.Binary)[0])

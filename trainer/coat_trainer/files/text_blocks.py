"""Streaming a text file, plain or compressed and in any encoding, as blocks of complete UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl

from coat_store.errors import InputError
from coat_trainer.core.encoding import detect_encoding, non_ascii_cells
from coat_trainer.files.unpacking import EmptyRows, File, unpacked

BLOCK_BYTES = 8 * 2**20
"""Larger blocks parse faster and take more memory."""
MAX_LINE_BYTES = 4 * 2**20
"""Bounds memory on a file that has no line endings."""
_EXAMPLE_CHARACTERS = 40
_BOMS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
"""These outrank `file.encoding`, which may be meant for other files of a folder."""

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
    transcoder, empty_rows = _Transcoder(file, encoding), EmptyRows(file, "line")
    line, partial_line = 1, b""
    for raw in chain(unpacked(file, BLOCK_BYTES), [b""]):  # The empty chunk marks the end.
        text = partial_line + transcoder.to_utf8(raw, line)
        if not raw and text:
            text += b"\n"
        # A carriage return at the very end may be half of a Windows line end.
        end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
        text, partial_line = _normalise_newlines(text[:end]), text[end:]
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


class _Transcoder:
    """Converts a file's chunks to UTF-8. Without an `encoding`, the first chunk that is not plain ASCII decides it."""

    def __init__(self, file: File, encoding: str | None) -> None:
        self.notes: tuple[str, ...] = ()
        self._file, self._encoding = file, encoding
        self._decoder: codecs.IncrementalDecoder | None = None

    def to_utf8(self, raw: bytes, line: int) -> bytes:
        """Convert the next chunk, which starts on line `line`. An empty chunk marks the end of the file."""
        if not self._encoding and raw.isascii() and b"\0" not in raw:
            return raw
        if not self._encoding or (not self._decoder and raw.startswith(_BOMS)):
            self._encoding = self._detect(raw)
        self._decoder = self._decoder or codecs.getincrementaldecoder(self._encoding)()
        try:
            return self._decoder.decode(raw, final=not raw).encode()
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += _normalise_newlines(error.object[: error.start].replace(b"\0", b"")).count(b"\n")
            raise InputError(
                f"{self._file}, line {line} is not {self._encoding.upper()} text. Save the file as UTF-8, or set "
                'file.encoding in the config, such as "cp1252".'
            ) from error

    def _detect(self, raw: bytes) -> str:
        if not (encoding := detect_encoding(raw)):
            raise InputError(f"{self._file} is not a table. Give CSV, TSV, xlsx, JSON Lines or Parquet.")
        if not encoding.startswith("utf") and (cells := non_ascii_cells(raw)):
            example = cells[0].decode(encoding, "replace").strip('" ')[:_EXAMPLE_CHARACTERS]
            self.notes = (
                f'{self._file} is not UTF-8. It was read as {encoding}, in which it has "{example}"; '
                "if that is wrong, set file.encoding in the config.",
            )
        return "utf-8" if encoding == "ascii" else encoding


def count_byte(text: bytes, character: str) -> int:
    """Count the occurrences of an ASCII character. NumPy is faster than `bytes.count` on a large block."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(character)))


def _normalise_newlines(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def _filled_lines(text: bytes) -> bytes:
    """Return the text without its empty lines."""
    return bytes(pl.Series([text]).cast(pl.String).str.replace_all(_EMPTY_LINES, "").cast(pl.Binary)[0])

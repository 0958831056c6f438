"""From a file's bytes, compressed or not and in any encoding, to blocks of whole UTF-8 lines."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from charset_normalizer import from_bytes

from policy_store.errors import InputError

BLOCK_BYTES = 8 * 2**20
MAX_LINE_BYTES = 4 * 2**20

_GZIP_MAGIC = b"\x1f\x8b"
_SAMPLE_BYTES = 2**18
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "cp950", "gb18030"]
_MIN_COHERENCE = 0.2
# What other code pages look like when read as Western: runs of accents, or rare signs inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{4}|[A-Za-z][\u201a\u0192\u201e\u2020\u2021\u02c6\u2030¹³¿±][A-Za-z]|\ufffd"
)
_FOREIGN_WORD = re.compile(r"[A-Za-z]{0,20}[^\x00-\x7f][^,;\t|\r\n\"]{0,20}")
_CURE = 'Save the file as UTF-8, or set file.encoding in the config, such as "cp1252".'


@dataclass(frozen=True)
class Block:
    text: bytes
    """UTF-8, with every line ended by a line feed alone."""
    line: int
    """The number of the first line."""
    notes: tuple[str, ...] = ()


def read_blocks(file: Path, encoding: str | None) -> Iterator[Block]:
    decoder = _Decoder(file, encoding)
    line, rest = 1, b""
    for raw in _raw_chunks(file):
        text = rest + decoder.to_utf8(raw, line)
        if not raw and text:
            text += b"\n"
        # A carriage return at the very end may be half of a Windows line end.
        end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
        text, rest = _with_line_feeds(text[:end]), text[end:]
        if text:
            yield Block(text.removeprefix(codecs.BOM_UTF8), line, decoder.notes)
            line, decoder.notes = line + count_byte(text, "\n"), ()
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(f"{file}, line {line} is longer than {MAX_LINE_BYTES:,} bytes. Check that it is a table.")


def count_byte(text: bytes, character: str) -> int:
    """Faster than `bytes.count` on a large block."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(character)))


def _raw_chunks(file: Path) -> Iterator[bytes]:
    """Ends with an empty chunk."""
    with file.open("rb") as stored:
        stream = gzip.GzipFile(fileobj=stored) if stored.peek().startswith(_GZIP_MAGIC) else stored
        try:
            while chunk := stream.read(BLOCK_BYTES):
                yield chunk
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{file} is damaged gzip ({error}). Copy or compress it again.") from error
    yield b""


def _with_line_feeds(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


class _Decoder:
    """Chooses the encoding at the first byte beyond ASCII, however late in the file that comes."""

    def __init__(self, file: Path, encoding: str | None) -> None:
        self.notes: tuple[str, ...] = ()
        self._file = file
        self._encoding = encoding
        self._decoder: codecs.IncrementalDecoder | None = None
        self._started = False

    def to_utf8(self, raw: bytes, line: int) -> bytes:
        if not self._started:
            self._encoding, self._started = self._marked_encoding(raw) or self._encoding, True
        if self._encoding is None and raw.isascii():
            return raw
        self._encoding = self._encoding or self._guess(raw, line)
        self._decoder = self._decoder or codecs.getincrementaldecoder(self._encoding)()
        try:
            return self._decoder.decode(raw, final=not raw).encode()
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += _with_line_feeds(error.object[: error.start].replace(b"\0", b"")).count(b"\n")
            raise InputError(f"{self._file}, line {line} is not {self._encoding.upper()} text. {_CURE}") from error

    def _marked_encoding(self, start: bytes) -> str | None:
        if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
            return marked
        start = start[:200]
        if self._encoding or start.count(0) <= 1:
            return None
        # Without a mark, UTF-16 shows by the zero in every other byte of its Latin letters.
        even, odd = start[::2].count(0), start[1::2].count(0)
        if abs(even - odd) > len(start) / 4:
            return "utf-16-be" if even > odd else "utf-16-le"
        raise InputError(f"{self._file} is not a table. Give CSV, TSV, xlsx, JSON Lines or Parquet.")

    def _guess(self, raw: bytes, line: int) -> str:
        foreign = [(at, text) for at, text in enumerate(raw.splitlines(keepends=True), line) if not text.isascii()]
        line, first = foreign[0]
        if _is_utf8(first):
            return "utf-8"
        sample = b"".join(text for _, text in foreign)[:_SAMPLE_BYTES]
        encoding = _code_page(sample[: sample.rfind(b"\n") + 1] or sample)
        # Western text almost never forms a UTF-8 character by chance, so one means that two encodings are mixed.
        if encoding is None or (encoding == "cp1252" and not sample.decode("utf-8", "ignore").isascii()):
            raise InputError(f"{self._file}, line {line} is not UTF-8, and its code page cannot be told. {_CURE}")
        word = _FOREIGN_WORD.findall(first.decode(encoding, "replace"))[0]
        self.notes = (
            f'{self._file} is not UTF-8. It was read as {encoding}, in which line {line} has "{word}"; '
            "if that is wrong, set file.encoding in the config.",
        )
        return encoding


def _is_utf8(line: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(line)
    except UnicodeDecodeError:
        return False
    return True


def _code_page(sample: bytes) -> str | None:
    # Statistics mislead on the few accents of a table of codes, so the commonest code page has first refusal.
    if not _NOT_WESTERN.search(sample.decode("cp1252", "replace")):
        return "cp1252"
    words = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff][^,;\t\r\n]*", sample))
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best and best.coherence >= _MIN_COHERENCE else None

"""Encoding detection, and incremental transcoding to UTF-8.

In order of precedence, the encoding comes from a byte order mark (BOM), the `file.encoding` setting, the zero bytes of
UTF-16, validity as UTF-8, and statistical detection of a legacy code page.
"""

import codecs
import re

from charset_normalizer import from_bytes

from coat_store.errors import InputError
from coat_trainer.files.unpacking import File

# How much of the start of a file is searched for zero bytes.
_PROBE_BYTES = 200
# How much non-ASCII text code page detection sees. More is surer and slower.
_SAMPLE_BYTES = 2**18
# UTF-32 comes first, as its little-endian BOM begins with that of UTF-16.
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "cp950", "gb18030"]
# The least resemblance to a natural language (charset_normalizer's score, 0 to 1) at which a code page is accepted.
# A higher value refuses more files; a lower one garbles more.
_MIN_COHERENCE = 0.2
# Mojibake from decoding another code page as cp1252: runs of accents, or rare signs inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{4}|[A-Za-z][\u201a\u0192\u201e\u2020\u2021\u02c6\u2030¹³¿±][A-Za-z]|\ufffd"
)
_NON_ASCII_WORD = re.compile(r"[A-Za-z]{0,20}[^\x00-\x7f][^,;\t|\r\n\"]{0,20}")
_CURE = 'Save the file as UTF-8, or set file.encoding in the config, such as "cp1252".'


def normalise_newlines(text: bytes) -> bytes:
    """Convert CRLF and CR line endings to LF."""
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


class Transcoder:
    """Incremental converter of one file's bytes to UTF-8.

    Unless the start of the file or the settings give the encoding, it is detected at the first non-ASCII byte, however
    late that comes. If a code page was inferred, `notes` says so.
    """

    def __init__(self, file: File, encoding: str | None) -> None:
        self.notes: tuple[str, ...] = ()
        self._file = file
        self._encoding = encoding
        self._decoder: codecs.IncrementalDecoder | None = None
        self._started = False

    def to_utf8(self, raw: bytes, line: int) -> bytes:
        """Transcode the next chunk, which starts on line `line`. An empty chunk marks the end of the file."""
        if not self._started:
            self._encoding, self._started = self._encoding_from_start(raw) or self._encoding, True
        if self._encoding is None and raw.isascii():
            return raw
        self._encoding = self._encoding or self._detect_encoding(raw, line)
        self._decoder = self._decoder or codecs.getincrementaldecoder(self._encoding)()
        try:
            return self._decoder.decode(raw, final=not raw).encode()
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += normalise_newlines(error.object[: error.start].replace(b"\0", b"")).count(b"\n")
            raise InputError(f"{self._file}, line {line} is not {self._encoding.upper()} text. {_CURE}") from error

    def _encoding_from_start(self, start: bytes) -> str | None:
        """Return the encoding that a BOM or UTF-16's zero bytes reveal, if any. Binary data is an error."""
        if from_bom := next((name for bom, name in _BOMS.items() if start.startswith(bom)), None):
            return from_bom
        start = start[:_PROBE_BYTES]
        if self._encoding or start.count(0) <= 1:
            return None
        # Without a BOM, UTF-16 shows by the zero in every other byte of its Latin letters.
        even, odd = start[::2].count(0), start[1::2].count(0)
        if abs(even - odd) > len(start) / 4:
            return "utf-16-be" if even > odd else "utf-16-le"
        raise InputError(f"{self._file} is not a table. Give CSV, TSV, xlsx, JSON Lines or Parquet.")

    def _detect_encoding(self, raw: bytes, line: int) -> str:
        """Detect the encoding from a chunk's non-ASCII lines: UTF-8 if the first is valid, or else a code page."""
        non_ascii = [
            (number, text) for number, text in enumerate(raw.splitlines(keepends=True), line) if not text.isascii()
        ]
        line, first = non_ascii[0]
        if _is_utf8(first):
            return "utf-8"
        sample = b"".join(text for _, text in non_ascii)[:_SAMPLE_BYTES]
        encoding = _detect_code_page(sample[: sample.rfind(b"\n") + 1] or sample)
        # Western text almost never forms a UTF-8 character by chance, so one means that two encodings are mixed.
        if encoding is None or (encoding == "cp1252" and not sample.decode("utf-8", "ignore").isascii()):
            raise InputError(f"{self._file}, line {line} is not UTF-8, and its code page cannot be told. {_CURE}")
        word = _NON_ASCII_WORD.findall(first.decode(encoding, "replace"))[0]
        self.notes = (
            f'{self._file} is not UTF-8. It was read as {encoding}, in which line {line} has "{word}"; '
            "if that is wrong, set file.encoding in the config.",
        )
        return encoding


def _is_utf8(line: bytes) -> bool:
    """Whether the bytes are valid UTF-8, allowing an incomplete character at the end."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(line)
    except UnicodeDecodeError:
        return False
    return True


def _detect_code_page(sample: bytes) -> str | None:
    """Return the likeliest legacy code page of a sample, or None if none is convincing."""
    # Statistical detection is unreliable on the few accents in a table of codes, so try the commonest code page first.
    if not _NOT_WESTERN.search(sample.decode("cp1252", "replace")):
        return "cp1252"
    words = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff][^,;\t\r\n]*", sample))
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best and best.coherence >= _MIN_COHERENCE else None

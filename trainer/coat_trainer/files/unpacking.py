"""Reading a file's bytes, plain, compressed or in a zip archive, within limits on what they unpack to."""

import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TypeAlias

from xopen import xopen

from coat_store.errors import InputError

MAX_UNPACKED_BYTES = 2**30
"""For what cannot be streamed: a workbook, and a Parquet file that was compressed whole."""
ZIP_MAGIC = b"PK\x03\x04"
_LINE_END_BYTES = 2**12

MAX_EMPTY_ROWS = 2_000_000
"""A spreadsheet may save a million of them below its table."""
MAX_EMPTY_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Member:
    """A file in a zip archive."""

    archive: Path
    name: str

    def __str__(self) -> str:
        return f"{self.archive}/{self.name}"


File: TypeAlias = Path | Member


def unpacked(file: File, size: int) -> Generator[bytes, None, None]:
    """Yield a file's decompressed bytes, `size` at a time and then to the end of the line, if that is near.

    The file's content says how it is compressed.
    """
    try:
        with _stored(file) as stored, xopen(stored, "rb", threads=0) as stream:
            while chunk := stream.read(size):
                yield chunk + stream.readline(_LINE_END_BYTES)
    except Exception as error:  # Each decompressor has errors of its own, and xopen chooses among them.
        if isinstance(error, OSError) and error.errno:
            raise
        raise InputError(f"{file} is damaged, or cannot be unpacked ({error}). Copy or compress it again.") from error


def first_bytes(file: File, size: int) -> bytes:
    with closing(unpacked(file, size)) as chunks:
        return next(chunks, b"")[:size]


def starts_with(file: Path, magic: bytes) -> bool:
    with file.open("rb") as stored:
        return stored.read(len(magic)) == magic


def seekable_source(file: File, magic: bytes) -> Path | bytes:
    """Return the file's path if it starts with `magic` as it is stored, and otherwise its decompressed bytes."""
    if isinstance(file, Path) and starts_with(file, magic):
        return file
    content = first_bytes(file, MAX_UNPACKED_BYTES + 1)
    if len(content) > MAX_UNPACKED_BYTES:
        raise InputError(f"{file} unpacks to more than {MAX_UNPACKED_BYTES:,} bytes. Unpack it first.")
    return content


@contextmanager
def _stored(file: File) -> Iterator[IO[bytes]]:
    if isinstance(file, Member):
        with zipfile.ZipFile(file.archive) as archive, archive.open(file.name) as member:
            yield member
        return
    # Opened by its descriptor, the stream has no name, which xopen would trust over the content.
    with file.open("rb") as named, open(named.fileno(), "rb", closefd=False) as stored:
        yield stored


@dataclass
class EmptyRows:
    """By how much a file's empty rows exceed its filled ones so far. A double-spaced log may thus be of any length."""

    file: File
    unit: str
    _surplus_rows: int = 0
    _surplus_bytes: int = 0

    def add(self, last: int, *, rows: int, filled_rows: int, size: int = 0, filled_size: int = 0) -> None:
        """Count the rows up to number `last`, and their bytes if they are text. Raises `InputError` past a limit."""
        self._surplus_rows += rows - 2 * filled_rows
        self._surplus_bytes += size - 2 * filled_size
        if self._surplus_rows > MAX_EMPTY_ROWS or self._surplus_bytes > MAX_EMPTY_BYTES:
            limit = f"{MAX_EMPTY_ROWS:,}" if self._surplus_rows > MAX_EMPTY_ROWS else f"{MAX_EMPTY_BYTES // 2**20} MiB"
            raise InputError(
                f"{self.file}, up to {self.unit} {last:,}: blank {self.unit}s exceed filled ones by more than the "
                f"limit of {limit}. Remove the empty {self.unit}s, or export the table again."
            )

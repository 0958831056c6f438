"""The limit on a file's empty rows, of which a few compressed megabytes can hold billions."""

from dataclasses import dataclass

from coat_store.errors import InputError
from coat_trainer.files.unpacking import File

MAX_EMPTY_ROWS = 2_000_000
"""A spreadsheet may save a million of them below its table."""
MAX_EMPTY_BYTES = 256 * 2**20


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

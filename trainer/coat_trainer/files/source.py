"""The location of a table: a file, a folder, a glob pattern or a database URL."""

import glob
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from coat_store.errors import InputError
from coat_trainer.config.file import FileSettings
from coat_trainer.files.listing import Listing

_URL = re.compile(r"([A-Za-z][\w+.-]+):/")


def refuse_line(message: str) -> None:
    """Raise `InputError`, so that one malformed line refuses its whole file."""
    raise InputError(message)


@dataclass(frozen=True, repr=False)
class TableSource:
    """A table's location and the settings for reading it.

    `str(source)` is safe to show and to store, whereas `location` may hold a password.
    """

    location: str | Path
    """A database's URL must come as a string, since a Path would merge its slashes."""
    settings: FileSettings = field(default_factory=FileSettings)
    on_malformed_line: Callable[[str], None] = refuse_line
    """Called with a message on each line of text that is no row. If it returns, the line is left out."""
    exact: bool = False
    """Whether to refuse a workbook's number that its format rounds, as where 52.5 shows as 53."""

    def __repr__(self) -> str:
        # Show only the scheme: a password may also be in the query string, and a malformed URL cannot be redacted.
        url = _URL.match(str(self.location))
        return f"the {url[1]} query" if url else str(self.location)

    @property
    def is_database(self) -> bool:
        return _URL.match(str(self.location)) is not None

    def listing(self) -> Listing:
        """Return the files to read, and what is left out beside them."""
        path, listing = Path(self.location), Listing(str(self))
        if path.is_dir():
            listing.add_folder(path)
        elif not path.exists() and glob.escape(str(path)) != str(path):
            listing.add_matches(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207 (it may be absolute)
        else:
            listing.files.append(path)
        if not listing.files:
            refusal = f"{self} holds no tables. Give a folder or pattern with CSV, xlsx, JSON Lines or Parquet."
            raise InputError("\n".join([refusal, *listing.notes()]))
        return listing

    def files(self) -> list[Path]:
        return self.listing().files

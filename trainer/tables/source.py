"""What to read: a file, a folder, a glob or a database."""

import glob
import re
from dataclasses import dataclass, field
from pathlib import Path

from policy_store.errors import InputError
from trainer.config.file import FileSettings

_URL = re.compile(r"([A-Za-z][\w+.-]+):/")
_TABLE_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".gz", ".xlsx", ".xlsm", ".jsonl", ".ndjson", ".parquet", ".pq"}


@dataclass(frozen=True, repr=False)
class Source:
    """`str(source)` is safe to show and to store; `location` may hold a password."""

    location: str | Path
    """A database's URL must come as a string, since a Path would merge its slashes."""
    settings: FileSettings = field(default_factory=FileSettings)

    def __repr__(self) -> str:
        # Only the scheme, as a password can sit in a URL's query too, and a mistyped URL cannot be taken apart.
        url = _URL.match(str(self.location))
        return f"the {url[1]} query" if url else str(self.location)

    @property
    def is_database(self) -> bool:
        return _URL.match(str(self.location)) is not None

    def files(self) -> list[Path]:
        """In order of name, so that the same files always give the same rows."""
        path = Path(self.location)
        if path.is_dir():
            found = [file for file in path.rglob("*") if _is_table(file.relative_to(path))]
        elif not path.exists() and glob.escape(str(path)) != str(path):
            found = [Path(name) for name in glob.glob(str(path), recursive=True)]  # noqa: PTH207 (it may be absolute)
            found = [file for file in found if not _is_hidden(file.name)]
        else:
            return [path]
        if files := sorted(file for file in found if not file.is_dir()):
            return files
        raise InputError(f"{self} holds no tables. Give a folder or pattern with CSV, xlsx, JSON Lines or Parquet.")


def _is_table(file: Path) -> bool:
    return file.suffix.lower() in _TABLE_SUFFIXES and not any(map(_is_hidden, file.parts))


def _is_hidden(name: str) -> bool:
    """Such as Spark's `_SUCCESS` and the `~$` lock of an open workbook."""
    return name.startswith((".", "_", "~$"))

"""Finding the tables in a folder or a zip archive, with a note of everything else that is there."""

import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePath, PurePosixPath

from coat_store.errors import InputError
from coat_trainer.core.names import first_few
from coat_trainer.files.unpacking import MAX_UNPACKED_BYTES, ZIP_MAGIC, File, Member, starts_with

MAX_ARCHIVED_FILES = 1_000
"""The archive's index is read again for each."""
PACKED_SUFFIXES = {".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd", ".zip"}
TABLE_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".jsonl", ".ndjson", ".parquet", ".pq"}
# Tables and archives that COAT cannot read. Leaving one out would lose rows, so the folder is refused.
_FOREIGN_SUFFIXES = {
    *(".xls", ".xlsb", ".ods", ".numbers", ".avro", ".orc", ".feather", ".arrow"),
    *(".tar", ".tgz", ".tbz2", ".txz", ".7z", ".rar", ".lz4", ".lzma", ".snappy", ".br", ".z"),
}
_WORKBOOK_PARTS = {"[content_types].xml", "xl/workbook.xml", "mimetype"}
_STREAMED = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_HIDDEN = (".", "_")
# Excel's lock files, and what macOS adds to a copy or an archive.
_LITTER = ("~$", "._", "__MACOSX")
_MOST_NAMED = 10

_HIDDEN_NAME = 'as their names start with "." or "_"'
_UNKNOWN_SUFFIX = "as they are not named like tables; give one a suffix such as .csv to read it"
_LINKED = "as they are links to what is read already, or to a folder above"


@dataclass
class Listing:
    """The files to read for one location, sorted by path so that the order of the rows is reproducible."""

    location: str
    files: list[Path] = field(default_factory=list)
    _left_out: dict[str, list[str]] = field(default_factory=dict)
    _seen: set[Path] = field(default_factory=set)

    def add_folder(self, folder: Path) -> None:
        """Add the tables in the folder and below it, following links."""
        self._seen.update([folder.resolve(), *folder.resolve().parents])
        self._walk(folder)
        self.files.sort()

    def add_matches(self, paths: Iterable[Path]) -> None:
        """Add the files that a pattern matched, whatever their suffixes."""
        matches = sorted(paths)
        parents = {parent for path in matches for parent in path.parents}
        for path in matches:
            if not path.is_dir():
                if self._is_shown(path, is_folder=False) and self._is_new(path):
                    self.files.append(path)
            elif path not in parents:
                self._leave_out(path, 'as they are folders; "**" in a pattern crosses folders')

    def tables(self) -> list[File]:
        """Return the files, with each zip archive's tables in its place."""
        return [table for file in self.files for table in self._tables_in(file)]

    def notes(self) -> tuple[str, ...]:
        """Say what was left out, and why. It is complete once `tables` has been called."""
        return tuple(
            f"{self.location}: left out these, {reason}: {first_few(names, _MOST_NAMED)}."
            for reason, names in self._left_out.items()
        )

    def _walk(self, folder: Path) -> None:
        for path in sorted(folder.iterdir(), key=lambda path: (path.is_symlink(), path)):
            if not self._is_shown(path, is_folder=path.is_dir()):
                continue
            if path.is_dir():
                if self._is_new(path):
                    self._walk(path)
            elif self._is_table(path) and self._is_new(path):
                self.files.append(path)

    def _tables_in(self, file: Path) -> Sequence[File]:
        """The file itself or, if it is an archive, its tables. An archive's only file is one, whatever its suffix."""
        if (names := _archived_names(file)) is None:
            return [file]
        if len(set(names)) < len(names):
            raise InputError(f"{file} holds two files of one name. Unpack it, and keep those that are to be read.")
        shown = {}
        for name in sorted(names):
            path = PurePath(f"{file}/{name}")
            folders = path.parents[: len(PurePosixPath(name).parts) - 1]
            if all(self._is_shown(each, is_folder=each != path) for each in (*reversed(folders), path)):
                shown[name] = path
        if tables := [Member(file, name) for name, path in shown.items() if len(shown) == 1 or self._is_table(path)]:
            return tables
        raise InputError(f"{file} holds no tables. Remove it, or give its tables a suffix such as .csv.")

    def _is_shown(self, path: PurePath, *, is_folder: bool) -> bool:
        """Whether the name is not a hidden one. Markers such as Spark's `_SUCCESS` are not worth a note."""
        if path.name.startswith(_LITTER):
            return False
        if path.name.startswith(_HIDDEN) and (is_folder or path.suffix.lower() in TABLE_SUFFIXES | PACKED_SUFFIXES):
            self._leave_out(path, _HIDDEN_NAME)
        return not path.name.startswith(_HIDDEN)

    def _is_table(self, path: PurePath) -> bool:
        suffix = path.suffix.lower()
        if suffix in _FOREIGN_SUFFIXES:
            raise InputError(
                f"{path} is in a format that COAT does not read. Unpack it, or save it as CSV; or, to leave it out, "
                'start its name with "_".'
            )
        if suffix not in TABLE_SUFFIXES | PACKED_SUFFIXES:
            self._leave_out(path, _UNKNOWN_SUFFIX)
            return False
        return True

    def _is_new(self, path: Path) -> bool:
        target = path.resolve() if path.exists() else path
        if target in self._seen:
            self._leave_out(path, _LINKED)
            return False
        self._seen.add(target)
        return True

    def _leave_out(self, path: PurePath, reason: str) -> None:
        names = self._left_out.setdefault(reason, [])
        if names[-1:] != [str(path)]:  # An archive's hidden folder comes up once for each file in it.
            names.append(str(path))


def _archived_names(file: Path) -> list[str] | None:
    """The names of the files in a zip archive, or None if this is no archive or is a workbook."""
    if not (file.is_file() and starts_with(file, ZIP_MAGIC)):
        return None
    try:
        with zipfile.ZipFile(file) as archive:
            members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{file} is not a readable workbook or zip archive. Copy or save it again.") from error
    if any(member.filename.lower() in _WORKBOOK_PARTS for member in members):
        return None
    if len(members) > MAX_ARCHIVED_FILES:
        raise InputError(f"{file} holds more files than the limit of {MAX_ARCHIVED_FILES:,}. Unpack it into a folder.")
    # zipfile unpacks its other methods with no bound on memory.
    if sum(member.file_size for member in members if member.compress_type not in _STREAMED) > MAX_UNPACKED_BYTES:
        raise InputError(f"{file} unpacks to more than {MAX_UNPACKED_BYTES:,} bytes. Unpack it first.")
    return [member.filename for member in members]

"""The on-disk cache of the live policies, from which a replica starts when the database is down."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from coat_store.errors import UnavailableError
from coat_store.live.state import LiveSource, LiveState, copy_documents, read_state, recorded_fallbacks
from coat_store.versions.queries import PeriodPointer, Pointer, verified_document


class DiskCopy:
    """A `LiveSource` in a folder that workers share: `state.json`, and a file for each document, named by its hash."""

    def __init__(self, state_dir: Path) -> None:
        self._folder = state_dir / "snapshot-2"  # The number is the format of the state.
        self._state = self._folder / "state.json"

    def save(self, source: LiveSource, *, only_if_newer: bool = False) -> None:
        """Copy the source's live state and policies to disk.

        The database is authoritative, and always overwrites. Pass `only_if_newer` for a source that is itself a copy.
        """
        with self._translate_os_errors():
            for folder in self._folder.parent, self._folder:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with (self._folder / "lock").open("w") as lock:
                # The source is read under the lock, so a slow worker cannot replace a newer copy with an older one.
                fcntl.flock(lock, fcntl.LOCK_EX)
                state, saved = source.state(), self.state() if only_if_newer else None
                if state and not (saved and saved.stamp.is_no_older_than(state.stamp)):
                    self._write(source, state)

    def state(self) -> LiveState | None:
        """The saved live state, or None if it is missing or unreadable."""
        return read_state(self._read(self._state))

    def document(self, pointer: Pointer | PeriodPointer) -> str | None:
        """The document's JSON, or None if it is missing or corrupt.

        A corrupt file is removed for the next save to replace.
        """
        if not pointer.content_hash.isalnum():
            return None
        path = self._path(pointer.content_hash)
        text = self._read(path)
        document = verified_document(text, pointer.content_hash)
        if text is not None and document is None:
            with self._translate_os_errors():
                path.unlink(missing_ok=True)
        return document

    def fallbacks(self, pointer: Pointer) -> list[Pointer]:
        """The saved earlier versions that can be served in place of a corrupt one."""
        return recorded_fallbacks(self.state(), pointer)

    def _write(self, source: LiveSource, state: LiveState) -> None:
        """Write the missing policies, then the state, and only then remove the policies that it does not need."""
        on_disk = {path.stem for path in self._folder.glob("*.policy")}
        state, needed = copy_documents(source, state, on_disk, lambda name, text: self._replace(self._path(name), text))
        self._replace(self._state, state.model_dump_json())
        for unused in on_disk - needed:
            self._path(unused).unlink(missing_ok=True)

    def _replace(self, path: Path, text: str) -> None:
        """Replace a file atomically, syncing its content to disk first."""
        draft = self._folder / "draft"
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)

    def _read(self, path: Path) -> str | None:
        with self._translate_os_errors(), suppress(FileNotFoundError):
            return path.read_text(encoding="utf-8", errors="replace")
        return None

    def _path(self, content_hash: str) -> Path:
        return self._folder / f"{content_hash}.policy"

    @contextmanager
    def _translate_os_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise UnavailableError(
                f"The snapshot in {self._folder} cannot be used: {error.strerror}. "
                "Set COAT_STATE_DIR to a writable folder with free space."
            ) from error

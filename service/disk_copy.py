"""The last snapshot on disk, from which a replica starts when the database is away. Workers share it."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from policy_store.errors import UnavailableError
from policy_store.live import LiveState, Pointer, Source, copy_documents, if_intact, read_state, stand_ins


class DiskCopy:
    """`state.json`, replaced whole, and one file for each policy, named by its hash."""

    def __init__(self, state_dir: Path) -> None:
        self._folder = state_dir / "snapshot"
        self._state = self._folder / "state.json"

    def save(self, source: Source, *, only_if_newer: bool = False) -> None:
        """The database is always believed; pass `only_if_newer` for a source that is itself a copy."""
        with self._reaching_disk():
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with (self._folder / "lock").open("w") as lock:
                # The source is read under the lock, so a slow worker cannot replace a newer copy with an older one.
                fcntl.flock(lock, fcntl.LOCK_EX)
                state, saved = source.state(), self.state() if only_if_newer else None
                if state and not (
                    saved and saved.stamp.origin == state.stamp.origin and saved.stamp.read_at >= state.stamp.read_at
                ):
                    self._write(source, state)

    def state(self) -> LiveState | None:
        return read_state(self._read(self._state))

    def document(self, pointer: Pointer) -> str | None:
        """Removes a corrupt one, so that the next save replaces it."""
        if not pointer.content_hash.isalnum():
            return None
        path = self._path(pointer.content_hash)
        text = self._read(path)
        document = if_intact(text, pointer)
        if text is not None and document is None:
            with self._reaching_disk():
                path.unlink(missing_ok=True)
        return document

    def earlier(self, pointer: Pointer) -> list[Pointer]:
        return stand_ins(self.state(), pointer)

    def _write(self, source: Source, state: LiveState) -> None:
        held = {path.stem for path in self._folder.glob("*.policy")}
        state, needed = copy_documents(source, state, held, lambda name, text: self._replace(self._path(name), text))
        self._replace(self._state, state.model_dump_json())
        for unused in held - needed:
            self._path(unused).unlink(missing_ok=True)

    def _replace(self, path: Path, text: str) -> None:
        draft = self._folder / "draft"
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)

    def _read(self, path: Path) -> str | None:
        with self._reaching_disk():
            try:
                return path.read_text(encoding="utf-8", errors="replace")
            except FileNotFoundError:
                return None

    def _path(self, content_hash: str) -> Path:
        return self._folder / f"{content_hash}.policy"

    @contextmanager
    def _reaching_disk(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise UnavailableError(
                f"The snapshot in {self._folder} cannot be used: {error.strerror}. "
                "Set COAT_STATE_DIR to a writable folder with free space."
            ) from error

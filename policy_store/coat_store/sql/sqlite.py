"""An SQLite database: its connections, the privacy of its files, and the copy that is kept before a migration.

The file holds the hash key and the quotes' contexts. SQLite gives its `-wal` and `-shm` files the same mode and owner.
"""

import logging
import os
import shutil
import sqlite3
import stat
import threading
import time
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from urllib.parse import unquote, urlsplit

from sqlalchemy import URL, Connection, Engine, create_engine, event

from coat_store.errors import InputError

log = logging.getLogger(__name__)

_OLDEST_SQLITE = (3, 35)
_BUSY_RETRY_SECONDS = 0.01

# Closing any descriptor of a file drops the process's locks on it, so no thread may connect while another creates it.
_creation_lock = threading.Lock()


def sqlite_file(url: URL) -> Path:
    name = url.database or ""
    return Path(unquote(urlsplit(name).path) if "uri" in url.query else name).resolve()


def sqlite_engine(url: URL, lock_seconds: float) -> Engine:
    """An engine with a private file, write-ahead logging, foreign keys and explicit `BEGIN` statements."""
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise InputError(
            f"COAT needs SQLite {'.'.join(map(str, _OLDEST_SQLITE))} or later, and this Python has "
            f"{sqlite3.sqlite_version}. Use a newer Python build, or set COAT_DATABASE_URL to a Postgres database."
        )
    engine = create_engine(url, hide_parameters=True, connect_args={"timeout": lock_seconds, "isolation_level": None})
    file = sqlite_file(url)

    @event.listens_for(engine, "do_connect")
    def create(*_: object) -> None:
        with _creation_lock, suppress(OSError):  # It exists, or SQLite will say why it cannot.
            _create_private(file, owned_like=file.parent)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: object) -> None:
        _use_write_ahead_log(connection, lock_seconds)
        connection.execute("PRAGMA foreign_keys = ON")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A transaction that asks for the write lock only after reading fails at once instead of waiting for it.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options()["writing"] else "BEGIN")

    return engine


def keep_copy(file: Path, revision: str) -> Path:
    """Copy a database to a new private file beside it. The caller holds the write lock, so the copy lacks nothing.

    Raises:
        OSError, sqlite3.Error: The copy could not be made, and no part of it is left.
    """
    names = (file.with_name(f"{file.name}.{revision}{f'-{n}' if n > 1 else ''}.bak") for n in count(1))
    copy = next(name for name in names if not os.path.lexists(name))
    partial = copy.with_suffix(".partial")
    partial.unlink(missing_ok=True)
    try:
        with closing(sqlite3.connect(file)) as source:
            (size,) = source.execute(
                "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
            ).fetchone()
            # The service tries again every second, and must not fill the disk each time.
            if size > shutil.disk_usage(file.parent).free:
                raise OSError(f"the disk has less than the {size / 1e6:,.1f} MB free that it takes")
            _create_private(partial, owned_like=file)
            with closing(sqlite3.connect(partial)) as target:
                target.execute("PRAGMA journal_mode = OFF")
                source.backup(target)
        return partial.rename(copy)
    finally:
        partial.unlink(missing_ok=True)


def make_private(file: Path) -> None:
    """Close a database's files to other users, and to its group unless the owner has chosen to share them with that."""
    if os.name != "posix":
        return
    try:
        status = file.stat()
        mode = stat.S_IMODE(status.st_mode)
        if mode & stat.S_IRWXO:
            mode &= 0o770 if _is_shared_with_group(status) else 0o700
        for each in file, Path(f"{file}-wal"), Path(f"{file}-shm"):
            with suppress(FileNotFoundError):
                if each.lstat().st_mode & 0o077 & ~mode and not each.is_symlink():
                    each.chmod(mode)
    except OSError as error:
        log.warning("Other users can read %s (%s). As its owner, run: chmod o= '%s'*", file, error.strerror, file)


def _is_shared_with_group(status: os.stat_result) -> bool:
    """Whether the group may write, or is not the owner's own. A file gets neither by default."""
    import pwd

    try:
        own_group = pwd.getpwuid(status.st_uid).pw_gid
    except KeyError:  # A container may run under a user id that has no name.
        own_group = os.getegid()
    return bool(status.st_mode & stat.S_IWGRP) or status.st_gid != own_group


def _create_private(file: Path, owned_like: Path) -> None:
    """Create an empty file that only its owner can open. Root makes it for the owner of `owned_like`."""
    descriptor = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        if os.name == "posix" and os.geteuid() == 0:
            status = owned_like.stat()
            with suppress(PermissionError):  # A container's root may lack the right, and so may one on NFS.
                os.fchown(descriptor, status.st_uid, status.st_gid)
    finally:
        os.close(descriptor)


def _use_write_ahead_log(connection: sqlite3.Connection, lock_seconds: float) -> None:
    """Switch to WAL mode, retrying while the file is busy.

    SQLite ignores the busy timeout for this pragma when two processes open a new file together.
    """
    deadline = time.monotonic() + lock_seconds
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(_BUSY_RETRY_SECONDS)

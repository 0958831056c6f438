"""What a replica has in its state folder, read without knowing its database's address."""

import sqlite3
import zlib
from contextlib import closing, suppress

from coat_service.sync.disk_copy import DiskCopy


def spilled(state_dir):
    """The JSON of every quote and outcome in every spill."""
    parts = []
    for file in state_dir.rglob("quote-spill-*.db"):
        # One that is being made has no table yet.
        with closing(sqlite3.connect(file)) as spill, suppress(sqlite3.OperationalError):
            parts += [part for row in spill.execute("SELECT quotes, outcomes FROM batches") for part in row]
    return b"".join(map(zlib.decompress, parts)).decode()


def saved_state(state_dir):
    """The live state in its one snapshot, or None."""
    return next((DiskCopy(folder.parent).state() for folder in state_dir.glob("*/snapshot-2")), None)

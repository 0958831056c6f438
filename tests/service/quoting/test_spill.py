import os
import sqlite3
from contextlib import closing

import pytest

from coat_service.quoting.spill import Spill, StateFolder
from coat_store.errors import UnavailableError
from coat_store.quote_log.batches import LogBatch

FIRST, SECOND = LogBatch(b"[1]", b"", 1), LogBatch(b"[2]", b"[3]", 2)


def test_workers_share_the_batches_and_a_late_removal_takes_no_other(tmp_path):
    one, other = Spill(tmp_path, 2**20), Spill(tmp_path, 2**20)
    one.add(FIRST)
    number, batch, _ = other.oldest()
    assert batch == FIRST
    one.remove(number)
    assert (other.oldest(), other.size()) == (None, 0)
    one.add(SECOND)
    other.remove(number)
    assert other.oldest()[1] == SECOND


def test_small_batches_are_replayed_together_and_large_ones_apart(tmp_path):
    spill = Spill(tmp_path, 2**20)
    for batch in FIRST, SECOND._replace(rows=5000), FIRST:
        spill.add(batch)
    assert spill.oldest().batch == LogBatch(b"[1],[2]", b"[3]", 5001)
    spill.remove(spill.oldest().last_number)
    assert spill.oldest().batch == FIRST


def test_the_file_stays_within_its_limit_and_gives_space_back(tmp_path):
    spill, noise = Spill(tmp_path, 2**20), LogBatch(os.urandom(600_000), b"", 1)
    spill.add(noise)
    with pytest.raises(UnavailableError, match="COAT_SPILL_MEGABYTES"):
        spill.add(noise)
    [file] = tmp_path.iterdir()
    assert 600_000 < spill.size() == file.stat().st_size <= 2**20
    spill.remove(spill.oldest()[0])
    assert file.stat().st_size < 50_000


def test_a_damaged_batch_keeps_its_count_and_a_damaged_file_is_named(tmp_path):
    spill = Spill(tmp_path, 2**20)
    spill.add(SECOND)
    [file] = tmp_path.iterdir()
    with closing(sqlite3.connect(file)) as connection, connection:
        connection.execute("UPDATE batches SET quotes = x'00'")
    spill.add(FIRST)
    assert spill.oldest().batch == FIRST
    assert spill.oldest().damaged_rows == 2
    file.write_bytes(b"not a database" * 100)
    with pytest.raises(UnavailableError, match="Move the file away"):
        spill.oldest()


def test_a_batch_that_is_spilled_while_the_database_is_first_reached_is_replayed_at_once(store, tmp_path):
    folder = StateFolder(tmp_path / "state", store.database, 2**20)
    unnamed, add = folder.own, folder.own.add
    unnamed.add = lambda batch: (folder.to_replay(), add(batch))
    folder.add(FIRST)
    assert folder.own is not unnamed
    assert [spill.oldest().batch for spill in folder.to_replay() if spill.size()] == [FIRST]

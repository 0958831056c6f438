import json
import os
import shutil
import sqlite3
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from coat_store.errors import UnavailableError
from coat_store.live.state import LivePolicies
from coat_store.sql import revisions
from coat_store.sql.database import Database
from tests.coat.command import run_coat
from tests.databases import old_sqlite, revision, sql

LATEST = revisions.known()[-1]


@pytest.fixture(autouse=True)
def _usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def modes(folder):
    return {file.name: stat.S_IMODE(file.stat().st_mode) for file in folder.iterdir()}


def use(url):
    with closing(Database(url)) as database:
        LivePolicies(database).stamp()


def test_new_files_are_private_without_ever_being_tightened(tmp_path, monkeypatch):
    monkeypatch.setattr("coat_store.sql.database.make_private", lambda _: None)
    with closing(Database(f"sqlite:///{tmp_path}/coat.db")) as database:
        LivePolicies(database).stamp()
        assert modes(tmp_path) == {"coat.db": 0o600, "coat.db-wal": 0o600, "coat.db-shm": 0o600}


@pytest.mark.parametrize(("before", "after"), [(0o644, 0o600), (0o664, 0o660), (0o660, 0o660), (0o640, 0o640)])
def test_an_old_file_is_closed_to_all_but_a_chosen_group(tmp_path, before, after):
    url = old_sqlite(tmp_path / "coat.db")
    (tmp_path / "coat.db").chmod(before)
    with closing(sqlite3.connect(tmp_path / "coat.db")) as running:
        running.executescript("PRAGMA journal_mode = WAL; UPDATE state SET revision = revision + 1")
        use(url)
        assert modes(tmp_path) == {
            "coat.db": after,
            "coat.db-wal": after,
            "coat.db-shm": after,
            "coat.db.0003.bak": 0o600,
        }


def test_a_file_of_another_user_is_opened_with_a_warning(tmp_path, monkeypatch, caplog):
    def refuse(*_):
        raise PermissionError(1, "Operation not permitted")

    url = old_sqlite(tmp_path / "coat.db")
    monkeypatch.setattr(Path, "chmod", refuse)
    use(url)
    assert "Other users can read" in caplog.text


def test_roots_files_belong_to_the_services_user(tmp_path):
    owner = 4321 if os.geteuid() == 0 else os.geteuid()
    old_sqlite(tmp_path / "old.db")
    for each in tmp_path, tmp_path / "old.db":
        os.chown(each, owner, -1)
    use(f"sqlite:///{tmp_path}/old.db")
    with closing(Database(f"sqlite:///{tmp_path}/new.db")) as database:
        LivePolicies(database).stamp()
        assert {file.stat().st_uid for file in tmp_path.iterdir()} == {owner}


def test_a_command_first_copies_even_what_is_only_in_the_wal_and_says_where(tmp_path, monkeypatch, capsys, caplog):
    url, copy = old_sqlite(tmp_path / "coat.db"), tmp_path / "coat.db.0003.bak"
    monkeypatch.setenv("COAT_DATABASE_URL", url)
    with closing(sqlite3.connect(tmp_path / "coat.db")) as running:
        running.executescript("PRAGMA journal_mode = WAL; UPDATE state SET revision = 77")
        assert run_coat(capsys, "versions").code == 0
    assert str(copy) in caplog.text
    assert revision(url) == LATEST
    assert revision(f"sqlite:///{copy}") == "0003"
    assert sql(f"sqlite:///{copy}", "SELECT revision FROM state") == [77]


def test_migrate_never_overwrites_a_copy(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("COAT_DATABASE_URL", old_sqlite(tmp_path / "coat.db"))
    (tmp_path / "coat.db.0003.bak").write_text("mine")
    first, second = (json.loads(run_coat(capsys, "migrate", "--json").out) for _ in range(2))
    assert first["backup"] == str(tmp_path / "coat.db.0003-2.bak")
    assert second["backup"] is None
    assert (tmp_path / "coat.db.0003.bak").read_text() == "mine"


def test_replicas_that_start_together_keep_one_copy(tmp_path):
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(use, [old_sqlite(tmp_path / "coat.db")] * 6))
    assert [file.name for file in tmp_path.glob("coat.db.*")] == ["coat.db.0003.bak"]


def test_nothing_is_migrated_without_room_for_the_copy(tmp_path, monkeypatch):
    url, usage = old_sqlite(tmp_path / "coat.db"), shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1000))
    with pytest.raises(UnavailableError, match="Make room"):
        use(url)
    assert revision(url) == "0003"
    assert not list(tmp_path.glob("coat.db.*"))


def test_a_failed_migration_leaves_no_copy_for_each_retry(tmp_path, monkeypatch):
    url = old_sqlite(tmp_path / "coat.db")
    monkeypatch.setattr(revisions, "upgrade", lambda connection: connection.exec_driver_sql("DROP TABLE absent"))
    with pytest.raises(UnavailableError, match="absent"):
        use(url)
    assert not list(tmp_path.glob("coat.db.*"))

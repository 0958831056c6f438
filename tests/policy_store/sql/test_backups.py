"""The manual's own commands for backing up and restoring."""

import os
import re
import stat
import subprocess
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest

from coat_store.sql.database import Database
from coat_store.workflows.rollup.pruning import prune
from tests.databases import sql, with_own_role
from tests.quotes import log_quotes, make_entry, stored_quotes
from tests.servers import find_program

MANUAL = (Path(__file__).parents[3] / "docs/operating.md").read_text("utf-8")


def follow_manual(program, word, folder, url=""):
    """Run the one line of the manual's examples that has this word."""
    lines = "".join(re.findall(r"```sh\n(.*?)```", MANUAL, re.DOTALL)).splitlines()
    [line] = [each.replace("URL", url) for each in lines if word in each]
    path = f"{Path(find_program(program)).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", "-ec", line], cwd=folder, env={"PATH": path}, umask=0o022, check=True)


def mode(file):
    return stat.S_IMODE(file.stat().st_mode)


def test_postgres_is_restored_after_partitions_were_dropped_and_made_and_into_a_new_database(postgres, tmp_path):
    url = with_own_role(postgres.new_database())
    quotes = [make_entry(days, booking=days) for days in (0, 70)]
    with closing(Database(url)) as database:
        store = SimpleNamespace(database=database)
        log_quotes(store, quotes, accepted=True)
        stored_quotes(store)
        follow_manual("pg_dump", "pg_dump", tmp_path, url)
        log_quotes(store, [make_entry(days_old=3)], accepted=True)
        prune(database, datetime.now(UTC) - timedelta(days=7))
        follow_manual("pg_restore", "pg_restore", tmp_path, url)
        log_quotes(store, [later := make_entry(days_old=3)])
        assert set(stored_quotes(store)) == {each.quote_id for each in (*quotes, later)}
    assert mode(tmp_path / "FILE") == 0o600
    new = postgres.new_database()
    follow_manual("pg_restore", "pg_restore", tmp_path, new)
    assert sql(new, "SELECT count(*) FROM quote_log") == [2]


@pytest.mark.parametrize("over_an_earlier_backup", [False, True])
def test_sqlite_is_backed_up_and_restored_in_private(tmp_path, over_an_earlier_backup):
    url = f"sqlite:///{tmp_path}/coat.db"
    sql(url, "CREATE TABLE kept AS SELECT 7")
    if over_an_earlier_backup:
        (tmp_path / "FILE").touch(0o644)
    follow_manual("sqlite3", ".backup", tmp_path)
    (tmp_path / "coat.db").unlink()
    follow_manual("sqlite3", ".restore", tmp_path)
    assert sql(url, "SELECT * FROM kept") == [7]
    assert mode(tmp_path / "FILE") == 0o600
    assert mode(tmp_path / "coat.db") == 0o600

import sqlite3
import traceback
from contextlib import closing

import pytest

from coat_store.errors import InputError
from coat_trainer.config.file import FileSettings
from coat_trainer.files.reader import read_batches
from coat_trainer.files.source import TableSource


def read(url, query):
    return list(read_batches(TableSource(url, FileSettings(query=query))))


@pytest.fixture(params=["sqlite", "postgres"])
def url(request, tmp_path):
    if request.param == "postgres":
        return request.getfixturevalue("postgres").new_database()
    with closing(sqlite3.connect(tmp_path / "log.db")) as database:
        database.execute("CREATE TABLE offers (code)")
    return f"sqlite:///{tmp_path}/log.db"


def test_a_query_gives_its_rows_with_their_types(url):
    (batch,) = read(url, "SELECT '007' AS code, 1.25 AS fare UNION ALL SELECT '5% :off', NULL")
    assert batch.rows.rows() == [("007", "1.25"), ("5% :off", None)]
    assert (batch.is_native("code")[0], batch.is_native("fare")[0]) == (False, True)


@pytest.mark.parametrize("scheme", ["postgres", "postgresql+psycopg2"])
def test_postgres_is_read_under_any_scheme_that_the_store_takes(postgres, scheme):
    url = f"{scheme}:{postgres.new_database().partition(':')[2]}"
    (batch,) = read(url, "SELECT time '08:30' AS departs, interval '-90 minutes' AS delay")
    assert batch.rows.rows() == [("08:30:00", "-1:30:00")]


def test_a_query_cannot_write(url):
    with pytest.raises(InputError, match="query failed"):
        read(url, "CREATE TABLE added (a int)")
    with pytest.raises(InputError, match=r"no such table|does not exist"):
        read(url, "SELECT * FROM added")


@pytest.mark.parametrize(
    "template",
    [
        "postgresql://ann:{secret}@/log?host={folder}",
        "postgresql:///log?host={folder}&password={secret}",
        "unknown://ann:x@{secret}@localhost/log",
        "unknown:/ann:{secret}@localhost/log",
    ],
)
def test_no_password_is_shown(tmp_path, template):
    location = template.format(secret="opensesame", folder=tmp_path)
    with pytest.raises(InputError) as raised:
        read(location, "SELECT 1")
    assert "opensesame" not in "".join(traceback.format_exception(raised.value)) + repr(TableSource(location))


def test_a_missing_database_is_not_created(tmp_path):
    with pytest.raises(InputError, match="no SQLite database"):
        read(f"sqlite:///{tmp_path}/log.db", "SELECT 1")
    assert not list(tmp_path.iterdir())


def test_a_url_may_name_several_hosts(postgres):
    (batch,) = read(postgres.new_database().replace("@", f"@127.0.0.1:{postgres.port},"), "SELECT 7 AS code")
    assert batch.rows.rows() == [("7",)]


def test_the_servers_formats_change_no_value(postgres):
    query = "SELECT timestamptz '2026-03-04 05:06Z', interval '1 hour', CAST(1 AS float) / 3"
    url = postgres.new_database()
    (plain,) = read(url, query)
    (batch,) = read(f"{url}?options=-cDateStyle=SQL,DMY -cIntervalStyle=iso_8601 -cextra_float_digits=-9", query)
    assert batch.rows.rows() == plain.rows.rows()

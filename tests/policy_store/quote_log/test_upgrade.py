"""A log that 0.1.0 stored is moved whole, and is then pruned unattended."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import orjson
import psycopg
import pytest
from sqlalchemy import func, select

from coat_store.quote_log.ids import quoted_at
from coat_store.quote_log.schema import quote_log
from coat_store.quote_log.totals import market_totals
from coat_store.sql.database import Database
from coat_store.workflows.rollup.backlog import roll_up
from tests.quotes import make_entry
from tests.servers import Service, eventually

DUMPS = Path(__file__).parents[2] / "releases" / "0.1.0"
COLUMNS = "id product market version rule reason fare markup context shadow_version shadow_markup".split()  # noqa: SIM905


class OldDatabase:
    """A database as 0.1.0 left it, and the statements with which that release wrote quotes and outcomes."""

    def __init__(self, url):
        self.url = url
        self.ids = []
        if url.startswith("sqlite"):
            self._connect = lambda: sqlite3.connect(url.removeprefix("sqlite:///"), timeout=15)
            self._dialect = "json_each(:rows)", "json_extract(value, '$[{}]')", "TEXT"
            with closing(self._connect()) as sql:
                sql.executescript((DUMPS / "sqlite/dump.sql").read_text("utf-8") + "PRAGMA journal_mode = WAL;")
        else:
            self._connect = lambda: psycopg.connect(url)
            self._dialect = "jsonb_array_elements(CAST(%(rows)s AS jsonb))", "value ->> {}", "UUID"
            with self._connect() as sql:
                sql.execute((DUMPS / "postgres/dump.sql").read_text("utf-8"))

    def sell(self, days_old):
        """Log a quote of each age, as refused and then as sold for 0.07."""
        rows, cell, id_type = self._dialect
        types = {"id": id_type, "version": "INTEGER", "rule": "INTEGER", "shadow_version": "INTEGER"}
        cells = ", ".join(f"CAST({cell.format(n)} AS {types.get(name, 'TEXT')})" for n, name in enumerate(COLUMNS))
        quotes = (
            f"INSERT INTO quotes ({', '.join(COLUMNS)}) SELECT {cells} FROM {rows} WHERE true ON CONFLICT DO NOTHING"
        )
        outcomes = (
            f"INSERT INTO outcomes (quote_id, accepted) SELECT CAST({cell.format(0)} AS {id_type}), "
            f"max(CAST(CAST({cell.format(1)} AS BOOLEAN) AS INTEGER)) = 1 FROM {rows} WHERE true GROUP BY 1 ORDER BY 1 "
            "ON CONFLICT (quote_id) DO UPDATE SET accepted = true WHERE excluded.accepted AND NOT outcomes.accepted"
        )
        ids = [make_entry(days).quote_id for days in days_old]
        for statement, values in (
            (quotes, ["upgrade", "OLD", 1, 1, "matched", "249.00", "0.07", {}, None, None]),
            (outcomes, [False]),
            (outcomes, [True]),
        ):
            with closing(self._connect()) as sql:
                sql.execute(statement, {"rows": orjson.dumps([[each, *values] for each in ids]).decode()})
                sql.commit()
        self.ids += ids


@pytest.fixture(params=["sqlite", "postgres"])
def old(request, tmp_path):
    if request.param == "sqlite":
        return OldDatabase(f"sqlite:///{tmp_path / 'coat.db'}")
    return OldDatabase(request.getfixturevalue("postgres").new_database())


def logged_and_counted(database):
    """The ids of the old release's quotes in the log, and their quotes, sales and cents of revenue in the totals."""
    with database.transaction() as session:
        ids = session.scalars(select(quote_log.c.id).where(quote_log.c.market == "OLD")).all()
        sums = select(*map(func.sum, market_totals.c["quotes", "sales", "revenue"]))
        quotes, sales, revenue = session.execute(sums.where(market_totals.c.market == "OLD")).one()
    return {each.replace("-", "") for each in ids}, [quotes, sales, revenue and revenue * 100]


def test_a_stored_log_is_moved_and_counted_whole_in_several_steps(old):
    old.sell(n / 500 for n in range(2000))
    with closing(Database(old.url, migrates=True)) as database:
        assert roll_up(database, rows=700)
        assert logged_and_counted(database) == (set(old.ids), [2000, 2000, 7 * 2000])


def test_retention_prunes_unattended_and_counts_the_old_log_first(old):
    old.sell([0, 6.9, 8.1, 9, 400])
    kept = {each for each in old.ids if quoted_at(each) > datetime.now(UTC) - timedelta(days=8)}
    with Service({"COAT_DATABASE_URL": old.url, "COAT_KEEP_DAYS": "7"}), closing(Database(old.url)) as database:
        eventually(lambda: logged_and_counted(database) == (kept, [5, 5, 35]), seconds=40)

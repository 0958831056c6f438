"""A primary and its streaming standby."""

import shutil
import subprocess
from contextlib import closing
from types import SimpleNamespace

import pytest

from coat_service.sync.snapshot_sync import SnapshotSync
from coat_service.table_scaler import scale_lazily
from coat_store.admin import Admin
from coat_store.store import Store, StoreSettings
from coat_store.versions.records import Promotion
from tests.coat.command import run_coat
from tests.databases import sql
from tests.policies import flat_policy
from tests.quotes import EVERY_QUOTE
from tests.servers import Postgres, Service, eventually


class Standby(Postgres):
    def __init__(self, primary_url):
        super().__init__()
        self._primary_url = primary_url

    def prepare(self):
        if user := self._options.get("user"):
            shutil.chown(self.folder, user)
        command = [self._initdb.with_name("pg_basebackup"), "-D", "data", "-R", "-N", "-c", "fast"]
        subprocess.run([*command, "-d", self._primary_url], cwd=self.folder, check=True, **self._options)


def opened(url):
    return closing(Store(StoreSettings(database_url=url)))


def make_live(url, markup):
    with opened(url) as store:
        admin = Admin(store, "ana", scale_lazily)
        admin.publish(flat_policy(markup))
        admin.promote(Promotion(market="JFK-LAX"))


@pytest.fixture
def pair():
    """Both servers hold a live markup of 10. The URL of both names the standby first."""
    with Postgres() as primary:
        url = f"postgresql://coat@127.0.0.1:{primary.port}/postgres"
        make_live(url, 10)
        with Standby(url) as standby:
            yield SimpleNamespace(
                primary=primary,
                primary_url=url,
                standby_url=url.replace(str(primary.port), str(standby.port)),
                both=url.replace("@", f"@127.0.0.1:{standby.port},"),
            )


def test_a_worker_follows_the_primary_and_reports_the_database_down_while_there_is_none(pair):
    def database_up():
        return service.http.get("/readyz").json()["database_up"]

    with Service({"COAT_DATABASE_URL": pair.both, "COAT_POLL_SECONDS": "0.05"}) as service:
        assert database_up()
        # The old primary is fenced but keeps its connections, so the worker's pool predates the switch.
        sql(pair.primary_url, "ALTER SYSTEM SET default_transaction_read_only = on")
        sql(pair.primary_url, "SELECT pg_reload_conf()")
        eventually(lambda: not database_up())
        assert service.quote().is_success
        sql(pair.standby_url, "SELECT pg_promote()")
        eventually(database_up)
        service.make_live(flat_policy(20))
        eventually(lambda: sql(pair.standby_url, f"SELECT count(*) FROM {EVERY_QUOTE}") == [1])


def test_a_standby_serves_readers_but_never_takes_a_worker_back_to_earlier_prices(pair, tmp_path, monkeypatch, capsys):
    def markup(sync):
        sync.refresh()
        return sync.snapshot.find(None, "JFK-LAX")[0].matcher.markups[1]

    sql(pair.standby_url, "SELECT pg_wal_replay_pause()")
    make_live(pair.both, 20)
    with opened(pair.both) as store:
        running, new = (SnapshotSync(store, 60, tmp_path / name) for name in ("running", "new"))
        assert markup(running) == 20
        pair.primary.stop()
        assert markup(running) == 20
        assert not running.health().database_up
        assert markup(new) == 10
        sql(pair.standby_url, "SELECT pg_wal_replay_resume()")
        eventually(lambda: markup(new) == 20)
    monkeypatch.setenv("COAT_DATABASE_URL", pair.standby_url)
    for command in "versions", "audit", "monitor":
        assert run_coat(capsys, command).code == 0

"""An outcome that got 202 is never lost, and a spill reaches only the database that it was meant for."""

import shutil
import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext, suppress

import httpx
import pytest

from coat_service.quoting.log_writer import LogWriter
from coat_service.quoting.spill import Spill
from coat_service.settings import ServiceSettings
from coat_service.sync.disk_copy import DiskCopy
from coat_service.table_scaler import scale_lazily
from coat_store.admin import Admin
from coat_store.quote_log.batches import pack
from coat_store.store import Store
from tests.policies import flat_policy
from tests.quotes import make_entry, stored_outcomes, stored_quotes
from tests.servers import Postgres, Service, eventually, find_program
from tests.state_folder import spilled


def open_store(url):
    return closing(Store(ServiceSettings(database_url=url)))


def sell(service, route="/v1/outcomes"):
    """Ask for a quote and report its sale. Returns the quote's id and the answer to the report."""
    sale = {"quote_id": service.quote().json()["quote_id"], "accepted": True}
    return sale["quote_id"], service.http.post(route, json={"requests": [sale]} if "batch" in route else sale)


@pytest.mark.parametrize("frozen", [False, True], ids=["postgres up", "postgres frozen"])
def test_kill_9_loses_no_acknowledged_sale_nor_its_quote(postgres, frozen):
    url, acknowledged = postgres.new_database(), set()

    def keep_selling(route):
        with suppress(httpx.TransportError):
            for _ in range(10_000):
                quote_id, answer = sell(service, route)
                assert answer.status_code == 202
                acknowledged.add(quote_id)

    with Service({"COAT_DATABASE_URL": url}) as service, open_store(url) as store:
        service.make_live(flat_policy(10))
        with postgres.frozen() if frozen else nullcontext(), ThreadPoolExecutor() as pool:
            sellers = [pool.submit(keep_selling, route) for route in ["/v1/outcomes", "/v1/outcomes/batch"] * 2]
            try:
                eventually(lambda: len(acknowledged) > 100)
            finally:
                service.kill()
        assert [seller.exception() for seller in sellers] == [None] * 4
        service.start()
        eventually(lambda: not spilled(service.folder))
        assert acknowledged <= stored_outcomes(store).keys()
        assert acknowledged <= stored_quotes(store).keys()


def test_with_neither_database_nor_disk_an_outcome_is_refused_and_the_disk_is_reported_down(tmp_path):
    def disk_up():
        return service.http.get("/readyz").json()["disk_up"]

    with Postgres() as postgres:
        variables = {"COAT_DATABASE_URL": postgres.new_database(), "COAT_STATE_DIR": str(tmp_path)}
        with Service(variables) as service:
            service.make_live(flat_policy(10))
            eventually(lambda: list(tmp_path.glob("*/database-*")))
            [marker] = tmp_path.glob("*/database-*")
            # Even root cannot write a spill whose journal is a folder, while the snapshot can still be saved.
            obstacle = marker.with_name(f"quote-spill-3-{marker.name.split('-')[1]}.db-journal")
            obstacle.mkdir()
            assert sell(service)[1].status_code == 202

            postgres.kill()
            refusal = sell(service)[1]
            assert refusal.status_code == 503
            assert "Send them again" in refusal.json()["detail"]
            assert service.quote().status_code == 200
            assert not disk_up()
            assert 'coat_up{dependency="disk"} 0.0' in service.http.get("/metrics").text

            postgres.start()
            eventually(lambda: sell(service)[1].status_code == 202)
            obstacle.rmdir()
            eventually(disk_up)


@pytest.mark.parametrize("running", [True, False], ids=["running", "stopped"])
def test_a_restore_does_not_bring_back_a_revoked_token(running):
    def copy(source, target):
        with (
            closing(sqlite3.connect(service.folder / source)) as one,
            closing(sqlite3.connect(service.folder / target)) as other,
        ):
            one.backup(other)

    def status(name):
        headers = {"Authorization": f"Bearer {secrets[name]}"}
        return service.http.get("/v1/admin/policies", headers=headers).status_code

    with Service({"COAT_POLL_SECONDS": "0.05"}) as service:
        secrets = {
            name: service.admin("POST", "tokens", json={"name": name, "role": "admin"}).json()["secret"]
            for name in ("leaked", "sound")
        }
        copy("coat.db", "backup.db")
        service.admin("POST", "tokens/revocations", json={"name": "leaked"}).raise_for_status()
        if not running:
            service.stop()
        copy("backup.db", "coat.db")
        if not running:
            service.start()
        eventually(lambda: service.admin("GET", "audit").json()["entries"][0]["actor"] == "restore guard")
        assert status("leaked") == 401
        assert status("sound") == 200


def run_writer(url, state_dir):
    """Start and stop a worker's log writer, which replays what it can. Returns the quotes that the database has."""
    with open_store(url) as store:
        with LogWriter(store, ServiceSettings(state_dir=state_dir)).running():
            pass
        return stored_quotes(store).keys()


def spill_one_quote(url, state_dir, monkeypatch):
    """Reach the database, lose it, and log a quote. Returns its id."""
    run_writer(url, state_dir)
    with open_store(url) as store, monkeypatch.context() as patch:
        patch.setattr(store.database, "transaction", None)
        with (writer := LogWriter(store, ServiceSettings(state_dir=state_dir))).running():
            writer.quote(entry := make_entry())
    assert entry.quote_id in spilled(state_dir)
    return entry.quote_id


def restore_a_dump(source, target):
    dump = subprocess.run([find_program("pg_dump"), source], check=True, capture_output=True).stdout
    subprocess.run([find_program("psql"), "--quiet", target], input=dump, check=True, capture_output=True)


@pytest.mark.parametrize("copied", [False, True], ids=["unrelated", "restored from production"])
def test_staging_leaves_productions_spill_alone(postgres, tmp_path, monkeypatch, caplog, copied):
    production, staging = postgres.new_database(), postgres.new_database()
    quote_id = spill_one_quote(production, tmp_path, monkeypatch)
    if copied:
        restore_a_dump(production, staging)
    assert not run_writer(staging, tmp_path)
    assert "holds quotes or outcomes of another database" in caplog.text
    assert run_writer(production, tmp_path) == {quote_id}


def test_a_spill_follows_its_database_to_a_new_address(postgres, tmp_path, monkeypatch):
    url = postgres.new_database()
    quote_id = spill_one_quote(url, tmp_path, monkeypatch)
    assert run_writer(url.replace("127.0.0.1", "localhost"), tmp_path) == {quote_id}


def test_a_spill_moves_with_its_sqlite_file_and_skips_a_copy_beside_it(tmp_path, monkeypatch):
    (tmp_path / "old").mkdir()
    quote_id = spill_one_quote(f"sqlite:///{tmp_path}/old/coat.db", tmp_path / "old/state", monkeypatch)
    new = shutil.copytree(tmp_path / "old", tmp_path / "new")
    shutil.copy(new / "coat.db", new / "staging.db")
    assert not run_writer(f"sqlite:///{new}/staging.db", new / "state")
    assert run_writer(f"sqlite:///{new}/coat.db", new / "state") == {quote_id}


def test_a_new_database_at_the_same_address_gets_the_spill_only_if_it_is_moved_as_the_warning_says(
    tmp_path, monkeypatch, caplog
):
    url, state = f"sqlite:///{tmp_path}/coat.db", tmp_path / "state"
    quote_id = spill_one_quote(url, state, monkeypatch)
    (tmp_path / "coat.db").unlink()
    assert not run_writer(url, state)
    [warning] = [record for record in caplog.records if "another database" in record.message]
    warning.args[0].rename(warning.message.rpartition(" to ")[2].removesuffix("."))
    assert run_writer(url, state) == {quote_id}


@pytest.mark.parametrize("snapshot", ["snapshot", "snapshot-2"])
def test_the_spill_of_an_earlier_release_goes_to_the_database_of_its_snapshot(tmp_path, snapshot):
    state, entry = tmp_path / "state", make_entry()
    with open_store(f"sqlite:///{tmp_path}/production.db") as production:
        Admin(production, "ana", scale_lazily).publish(flat_policy(10))
        DiskCopy(state).save(production.live)
    (state / "snapshot-2").rename(state / snapshot)
    Spill(state, 2**20).add(pack([entry], []))
    with closing(sqlite3.connect(tmp_path / "production.db")) as database:
        database.execute("VACUUM INTO ?", [str(tmp_path / "staging.db")])
    assert not run_writer(f"sqlite:///{tmp_path}/staging.db", state)
    assert run_writer(f"sqlite:///{tmp_path}/production.db", state) == {entry.quote_id}

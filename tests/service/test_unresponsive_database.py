"""Real replicas behind PgBouncer, while Postgres takes logins and does not answer."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import psycopg
import pytest

from tests.policies import flat_policy
from tests.quotes import EVERY_QUOTE
from tests.servers import PgBouncer, Service, eventually
from tests.state_folder import saved_state, spilled


@contextmanager
def locked_tables(_postgres, url):
    with psycopg.connect(url) as restore:
        tables = restore.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'").fetchall()
        restore.execute(f"LOCK {', '.join(name for (name,) in tables)}")
        yield


def frozen_server(postgres, _url):
    return postgres.frozen()


def readiness(service):
    return service.http.get("/readyz").raise_for_status().json()


@pytest.mark.parametrize("fault", [locked_tables, frozen_server])
def test_replicas_report_it_start_refuse_admin_calls_and_stop(postgres, tmp_path, fault):
    url = postgres.new_database()
    with ExitStack() as stack:
        pooler = stack.enter_context(PgBouncer(url, connections=4))

        def replica(folder):
            variables = {"COAT_DATABASE_URL": pooler.url, "COAT_POLL_SECONDS": "0.02"}
            return stack.enter_context(Service(variables | {"COAT_STATE_DIR": str(tmp_path / folder)}))

        old = replica("old")
        old.make_live(flat_policy(10))
        for _ in range(100):
            assert old.quote().is_success
            assert readiness(old)["status"] == "ok", old.log()
        eventually(lambda: (state := saved_state(tmp_path / "old")) and state.live)
        shutil.copytree(tmp_path / "old", tmp_path / "new", ignore=shutil.ignore_patterns("draft", "quote-spill-*"))

        with fault(postgres, url), ThreadPoolExecutor() as pool:
            starting = pool.submit(replica, "new")
            quote_id = old.quote().json()["quote_id"]
            assert old.admin("GET", "policies").status_code == 503
            eventually(lambda: not readiness(old)["database_up"])
            assert readiness(old)["status"] == "degraded"
            stopping = pool.submit(old.stop)  # Raises if SIGTERM is not enough.
            new = starting.result()
            assert (readiness(new)["source"], readiness(new)["status"]) == ("disk", "degraded")
            assert new.quote().json()["markup"] == "10.00"
            stopping.result()

        assert quote_id in spilled(tmp_path / "old")
        eventually(lambda: readiness(new)["status"] == "ok")


def test_a_failing_task_shows_in_readiness_and_the_metrics(postgres):
    url = postgres.new_database()
    with Service({"COAT_DATABASE_URL": url}) as service, psycopg.connect(url, autocommit=True) as sql:
        service.make_live(flat_policy(10))
        sql.execute("ALTER TABLE quotes RENAME TO elsewhere")
        service.quote().raise_for_status()
        eventually(lambda: "log_write" in readiness(service)["failing_tasks"])
        assert readiness(service)["status"] == "degraded"
        metrics = service.http.get("/metrics").text
        assert 'coat_task_healthy{task="log_write"} 0.0' in metrics
        assert 'coat_task_failures_total{task="log_write"} 0.0' not in metrics
        sql.execute("ALTER TABLE elsewhere RENAME TO quotes")
        eventually(lambda: readiness(service)["status"] == "ok")
        assert sql.execute(f"SELECT count(*) FROM {EVERY_QUOTE}").fetchone() == (1,)

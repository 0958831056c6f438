import os
import socket
import subprocess
from contextlib import suppress

import psutil
import pytest

from coat_service import server
from coat_store.errors import InputError
from tests.policies import flat_policy
from tests.servers import ADMIN_TOKEN, Service, eventually


def test_several_workers_share_a_new_database_and_stop_cleanly(backend):
    with Service(backend, workers=2) as service:
        eventually(lambda: service.log().count("Application startup complete") == 2)
        service.make_live(flat_policy(10))

        def quote_on_a_new_connection():
            return service.http.post("/v1/quote", json={"market": "JFK-LAX"}, headers={"Connection": "close"})

        eventually(lambda: all(quote_on_a_new_connection().is_success for _ in range(30)))
        service.stop()
        assert service.log().count("Application shutdown complete") == 2
        assert "Traceback" not in service.log()


def test_by_default_only_the_health_checks_need_no_token_even_on_loopback():
    with Service({"COAT_QUOTE_AUTH": ""}) as service:
        service.make_live(flat_policy(10))
        secrets = {
            role: service.admin("POST", "tokens", json={"name": role, "role": role}).json()["secret"]
            for role in ("metrics", "quote", "publisher")
        }

        def statuses(secret):
            headers = {"Authorization": f"Bearer {secret}"} if secret else {}
            sale = {"quote_id": "0" * 32, "accepted": True}
            bodies = {"quote": {"market": "JFK-LAX"}, "quotes": {"requests": []}, "outcomes": sale}
            bodies["outcomes/batch"] = {"requests": [sale]}
            posts = [service.http.post(f"/v1/{route}", json=body, headers=headers) for route, body in bodies.items()]
            gets = [service.http.get(path, headers=headers) for path in ("/metrics", "/v1/admin/policies", "/readyz")]
            return [each.status_code for each in posts + gets]

        assert statuses(None) == [401, 401, 401, 401, 401, 401, 200]
        assert statuses(secrets["metrics"]) == [403, 403, 403, 403, 200, 403, 200]
        assert statuses(secrets["quote"]) == [200, 200, 202, 202, 200, 403, 200]
        assert statuses(secrets["publisher"]) == [403, 403, 403, 403, 200, 200, 200]
        assert "coat token create NAME --role quote" in service.quote().json()["detail"]


def test_a_worker_with_no_snapshot_shows_its_metrics_to_the_admin_token(tmp_path):
    with Service({"COAT_QUOTE_AUTH": "", "COAT_DATABASE_URL": f"sqlite:///{tmp_path}/absent/coat.db"}) as service:
        metrics = service.http.get("/metrics", headers={"Authorization": f"Bearer {ADMIN_TOKEN}"})
    assert "coat_ready 0.0" in metrics.text


def test_workers_flush_their_log_and_free_the_port_when_the_supervisor_is_killed():
    with Service({}, workers=2) as service:
        eventually(lambda: service.log().count("Application startup complete") == 2)
        workers = psutil.Process(service.process.pid).children()
        try:
            service.process.kill()
            eventually(lambda: service.log().count("Application shutdown complete") == 2)
            socket.create_server(("127.0.0.1", service.port)).close()
        finally:
            for worker in workers:
                with suppress(psutil.NoSuchProcess):
                    worker.kill()


def test_there_is_no_default_token():
    with Service({"COAT_ADMIN_TOKEN": ""}) as service:
        assert service.http.get("/v1/admin/audit", headers={"Authorization": "Bearer"}).status_code == 401
        assert "COAT_ADMIN_TOKEN is not set" in service.log()


@pytest.mark.parametrize("name", ["COAT_QUOTE_AUTH", "COAT_DATABASE_URL", "COAT_REDIS_URL"])
def test_a_bad_setting_is_named_before_any_worker_starts(monkeypatch, name):
    monkeypatch.setenv("COAT_QUOTE_AUTH", "open")
    monkeypatch.setenv(name, "nonsense")
    with pytest.raises(InputError, match=name):
        server.run_server("127.0.0.1", 0, 1)


def test_flags_override_the_environment(monkeypatch):
    options = {}
    for name, value in {"QUOTE_AUTH": "open", "PATH_PREFIX": "/old", "KEEP_ALIVE_SECONDS": "5"}.items():
        monkeypatch.setenv(f"COAT_{name}", value)
    monkeypatch.setattr(server.uvicorn, "run", lambda *_, **given: options.update(given))
    server.run_server("127.0.0.1", 0, 1, "pricing/", 620)
    assert (os.environ["COAT_PATH_PREFIX"], options["timeout_keep_alive"]) == ("/pricing", 620)
    with pytest.raises(InputError, match="--path-prefix: write a path like"):
        server.run_server("127.0.0.1", 0, 1, "https://example.test/pricing")


def test_a_port_that_is_taken_is_a_plain_failure():
    with Service({}) as first:
        second = subprocess.run(first.command(), cwd=first.folder, capture_output=True, text=True, timeout=60)
    assert second.returncode == 1
    assert "choose another --port" in second.stderr.splitlines()[-1]

import json
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest

from coat.admin.remote_admin import RemoteAdmin
from coat_store.errors import UnavailableError
from coat_store.versions.records import VersionChoice
from tests.policies import make_policy


@contextmanager
def newer_service(answer):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

    with pytest.MonkeyPatch.context() as patch, HTTPServer(("127.0.0.1", 0), Handler) as server:
        patch.setenv("no_proxy", "*")
        Thread(target=server.handle_request, daemon=True).start()
        with closing(RemoteAdmin(f"http://127.0.0.1:{server.server_port}", "token")) as admin:
            yield admin


def test_fields_that_a_newer_service_adds_are_ignored():
    market = {"product": "bag", "market": "JFK", "live_version": 3, "shadow_version": None, "versions": []}
    with newer_service({"markets": [market | {"owner": "pricing"}], "total": 1}) as admin:
        assert [market.live_version for market in admin.catalogue().markets] == [3]


def test_a_policy_with_an_unknown_field_is_rejected():
    policy = make_policy().model_dump(mode="json") | {"discount": 5}
    with (
        newer_service({"version": 1, "live": True, "policy": policy}) as admin,
        pytest.raises(UnavailableError, match="upgrade"),
    ):
        admin.policy(VersionChoice(market="JFK-LAX"))

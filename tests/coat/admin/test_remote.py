import json
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

from coat.admin.remote import RemoteAdmin


class LaterRelease(BaseHTTPRequestHandler):
    def do_GET(self):
        market = {"product": "bag", "market": "JFK", "live_version": 3, "shadow_version": None, "versions": []}
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"markets": [market | {"owner": "pricing"}], "total": 1}).encode())


def test_fields_that_a_later_service_adds_are_ignored(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with HTTPServer(("127.0.0.1", 0), LaterRelease) as server:
        Thread(target=server.handle_request, daemon=True).start()
        with closing(RemoteAdmin(f"http://127.0.0.1:{server.server_port}", "token")) as admin:
            assert [market.live_version for market in admin.catalogue().markets] == [3]

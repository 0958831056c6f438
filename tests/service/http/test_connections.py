"""Callers that open connections to a real service, and then send nothing or stall."""

import resource
import socket
import subprocess
from contextlib import ExitStack, suppress

import httpx
import pytest

from coat_service.http.connections import MAX_HEAD_BYTES
from tests.policies import flat_policy
from tests.servers import PLAIN_HTTP, Service

STALLS = {
    "nothing": b"",
    "half a head": b"POST /v1/quote HTTP/1.1\r\nHost: te",
    "half a body": b"POST /v1/quote HTTP/1.1\r\nContent-Length: 50\r\n\r\n{",
    "one request": b"GET /healthz HTTP/1.1\r\n\r\n",
}


class TightService(Service):
    """A service that may open 1,024 files, and gives a request 1 s."""

    def launch(self, log):
        code = "import coat_service.http.connections as c, coat.__main__ as m; c.REQUEST_SECONDS = 1; m.main()"
        python, _, _, *arguments = self.command()
        command = ["sh", "-c", 'ulimit -n 1024; exec "$@"', "sh", python, "-c", code, *arguments]
        return subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log, **self._options)


@pytest.fixture(scope="module")
def service():
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with TightService({}) as service:
        service.make_live(flat_policy(10))
        yield service


def connect(service):
    return socket.create_connection(("127.0.0.1", service.port), timeout=20)


@pytest.mark.parametrize("sent", STALLS.values(), ids=STALLS)
def test_more_stalled_connections_than_files_stop_neither_quotes_nor_the_database(service, sent):
    with ExitStack() as stack:
        for _ in range(1100):
            with suppress(ConnectionError):
                stack.enter_context(connect(service)).sendall(sent)
        with httpx.Client(base_url=service.url, timeout=20, **PLAIN_HTTP) as newcomer:
            quote = newcomer.post("/v1/quote", json={"market": "JFK-LAX"}).json()
            assert quote["markup"] == "10.00"
            assert newcomer.post("/v1/outcomes", json={"quote_id": quote["quote_id"], "accepted": True}).is_success
            assert newcomer.get("/readyz").json()["status"] == "ok"
    assert "ulimit -n" in service.log()


def test_the_booking_engines_connection_outlasts_silent_ones(service):
    with connect(service) as engine, ExitStack() as stack:
        engine.sendall(STALLS["one request"])
        assert engine.recv(1000).startswith(b"HTTP/1.1 200")
        for _ in range(1100):
            stack.enter_context(connect(service))
        httpx.get(f"{service.url}/healthz", timeout=20, **PLAIN_HTTP)  # By its answer, all have been accepted.
        engine.sendall(STALLS["one request"])
        assert engine.recv(1000).startswith(b"HTTP/1.1 200")


def test_a_request_that_stalls_is_ended_long_before_an_idle_connection(service):
    with connect(service) as head, connect(service) as body, connect(service) as idle:
        head.sendall(STALLS["half a head"])
        body.sendall(STALLS["half a body"])
        assert head.recv(1) == b""
        assert body.recv(1) == b""
        idle.sendall(STALLS["one request"])
        assert idle.recv(1000).startswith(b"HTTP/1.1 200")


def test_a_connection_that_never_sends_is_closed_after_the_keep_alive_setting():
    with Service({"COAT_KEEP_ALIVE_SECONDS": "1"}) as service, connect(service) as silent:
        assert silent.recv(1) == b""


def test_a_head_with_no_end_is_refused(service):
    with connect(service) as line:
        line.sendall(b"GET /healthz HTTP/1.1\r\nCookie: ")
        service.http.get("/healthz")
        line.sendall(b"a" * (MAX_HEAD_BYTES + 1))
        assert b"over the limit of 65,536 bytes" in line.recv(1000)

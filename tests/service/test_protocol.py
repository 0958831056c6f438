import asyncio
import json
import socket
from contextlib import contextmanager
from http.client import parse_headers
from unittest.mock import Mock, call

import pytest
from uvicorn import Config
from uvicorn.server import ServerState

from service.protocol import PairedWrites, Protocol
from tests.policies import flat_policy
from tests.servers import ADMIN_TOKEN, Service

CHUNKED = "Transfer-Encoding: chunked"
NAMED = "X-Request-ID: mine"


def test_writes_go_in_pairs_and_none_is_left_behind():
    transport = Mock(is_closing=lambda: False)

    async def write():
        paired = PairedWrites(transport)
        for data in (b"head", b"body", b"alone"):
            paired.write(data)
        await asyncio.sleep(0)
        paired.write(b"last")
        paired.close()

    asyncio.run(write())
    assert transport.mock_calls == [call.write(b"headbody"), call.write(b"alone"), call.write(b"last"), call.close()]


@pytest.fixture(scope="module")
def service():
    with Service({"COAT_QUOTE_AUTH": "token"}) as service:
        service.make_live(flat_policy(10))
        yield service


def post(body, *headers, token=ADMIN_TOKEN, version="1.1"):
    lines = [f"POST /v1/quote HTTP/{version}", "Host: test", f"Authorization: Bearer {token}", *headers]
    if CHUNKED in headers:
        body = "".join(f"{len(part):x}\r\n{part}\r\n" for part in (body[:5], body[5:], ""))
    else:
        lines.append(f"Content-Length: {len(body)}")
    return "\r\n".join([*lines, "", body]).encode()


def booking(fare=100):
    return json.dumps({"market": "JFK-LAX", "fare": fare})


@contextmanager
def connected(service):
    with socket.create_connection(("127.0.0.1", service.port), timeout=20) as line, line.makefile("rb") as replies:
        yield line, replies


def read_reply(replies):
    """Status, headers and body, less what differs each time."""
    status, headers = int(replies.readline().split()[1]), parse_headers(replies)
    body = json.loads(replies.read(int(headers.get("content-length", 0))) or "{}")
    body.pop("quote_id", None)
    return status, [(name, name == "date" or value) for name, value in headers.items()], body


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (post(booking(), NAMED), 200),
        (post(booking(), NAMED, CHUNKED), 200),
        (post(booking(), NAMED, token="wrong"), 401),
        (post('{"market": "nowhere"}', NAMED), 404),
        (post(" " * (2**16 + 1), NAMED), 413),
        (post('{"market": ', NAMED), 422),
    ],
    ids=["plain", "chunked", "wrong token", "no policy", "too large", "broken"],
)
def test_a_call_gets_the_same_answer_whole_or_in_pieces(service, sent, status):
    with connected(service) as (line, replies):
        line.sendall(sent)
        whole = read_reply(replies)
        line.sendall(sent[:-8])
        service.http.get("/healthz")  # By its answer, the worker has read the first piece.
        line.sendall(sent[-8:])
        assert read_reply(replies) == whole
    assert whole[0] == status


def test_pipelined_calls_are_answered_in_order_around_a_slower_request(service):
    with connected(service) as (line, replies):
        line.sendall(post(booking(1)) + post(booking(2)) + b"GET /readyz HTTP/1.1\r\n\r\n" + post(booking(3)))
        assert [read_reply(replies)[2].get("price") for _ in range(4)] == ["11.00", "12.00", None, "13.00"]


@pytest.mark.parametrize("sent", [post(booking(), "Connection: close"), post(booking(), version="1.0")])
def test_a_connection_that_is_not_kept_alive_is_closed_after_its_answer(service, sent):
    with connected(service) as (line, replies):
        line.sendall(sent)
        assert read_reply(replies)[0] == 200
        assert replies.read() == b""


def test_a_caller_that_has_finished_sending_still_gets_its_answer(service):
    with connected(service) as (line, replies):
        line.sendall(post(booking()))
        line.shutdown(socket.SHUT_WR)
        assert read_reply(replies)[0] == 200


def test_a_caller_that_expects_100_continue_gets_it(service):
    with connected(service) as (line, replies):
        line.sendall(post(booking(), "Expect: 100-continue"))
        assert [read_reply(replies)[0] for _ in range(2)] == [100, 200]


def test_a_caller_that_does_not_read_is_not_answered_without_end():
    transport = Mock(is_closing=lambda: False, get_extra_info=lambda _name: None)
    front = Mock(engine_paths={b"/v1/quote": "/v1/quote"}, side_effect=lambda *_: asyncio.Event().wait())
    front.answer_at_once.return_value = 200, [], b""
    config = Config(lambda: front, factory=True, interface="asgi3", proxy_headers=False, log_config=None, ws="none")

    async def call_three_times():
        protocol = Protocol(config, ServerState(), {})
        protocol.connection_made(transport)
        transport.write.side_effect = lambda _data: protocol.pause_writing()
        protocol.data_received(post(booking()) * 3)
        assert front.answer_at_once.call_count == 2  # One write, since they go in pairs.
        protocol.connection_lost(None)

    asyncio.run(call_three_times())


def test_sigterm_closes_an_idle_connection_and_finishes_a_call_that_has_begun():
    sent = post(booking())
    with Service({}) as service, connected(service) as (idle, ended), connected(service) as (line, replies):
        service.make_live(flat_policy(10))
        idle.sendall(sent)
        read_reply(ended)
        line.sendall(sent[:-8])
        service.http.get("/healthz")
        service.process.terminate()
        assert ended.read() == b""
        line.sendall(sent[-8:])
        assert read_reply(replies)[2]["price"] == "110.00"

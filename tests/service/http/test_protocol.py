import asyncio
import json
import socket
import subprocess
from contextlib import contextmanager
from http.client import parse_headers
from unittest.mock import Mock, call

import pytest
from uvicorn import Config
from uvicorn.server import ServerState

from coat_service.console.frame import COOKIE
from coat_service.console.sessions import csrf_token
from coat_service.http.protocol import CoalescingTransport, FastPathProtocol
from tests.policies import flat_policy
from tests.servers import ADMIN_TOKEN, Service, find_program

CHUNKED = "Transfer-Encoding: chunked"
H2C = ("Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABkAAQAAP__")
NAMED = "X-Request-ID: mine"


def test_writes_are_coalesced_in_pairs_and_all_are_flushed():
    transport = Mock(is_closing=lambda: False)

    async def write():
        paired = CoalescingTransport(transport)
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


def post(body, *headers, token=ADMIN_TOKEN, version="1.1", target="/v1/quote"):
    lines = [f"POST {target} HTTP/{version}", "Host: test", f"Authorization: Bearer {token}", *headers]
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


@pytest.mark.parametrize("framing", [(), (CHUNKED,)], ids=["length", "chunked"])
@pytest.mark.parametrize("offer", [H2C, ("Connection: upgrade", "Upgrade: websocket")], ids=["h2c", "websocket"])
def test_an_offer_to_upgrade_changes_nothing_wherever_the_request_is_cut(service, offer, framing):
    sent = post(booking(), NAMED, *offer, *framing)
    body_starts = sent.index(b"\r\n\r\n") + 4
    with connected(service) as (line, replies):
        line.sendall(post(booking(), NAMED))
        plain = read_reply(replies)
        for cut in (0, sent.index(b"Upgrade:") + 3, body_starts - 1, body_starts, body_starts + 4, len(sent) - 1):
            line.sendall(sent[:cut])
            service.http.get("/healthz")
            line.sendall(sent[cut:])
            assert read_reply(replies) == plain
    assert "upgrade request" not in service.log()


def test_offers_to_upgrade_are_declined_on_every_route_of_a_pipeline(service):
    page = service.http.get("/console/sign-in")
    form = f"csrf={csrf_token(page.cookies[COOKIE])}&token={ADMIN_TOKEN}"
    token = json.dumps({"name": "java", "role": "quote"})
    requests = [
        post(booking(1), *H2C),
        "\r\n".join(["GET /readyz HTTP/1.1", *H2C, "", ""]).encode(),
        post(token, *H2C, CHUNKED, "Content-Type: application/json", target="/v1/admin/tokens"),
        post(form, *H2C, f"Cookie: {COOKIE}={page.cookies[COOKIE]}", target="/console/sign-in"),
        post(booking(2), *H2C, "Expect: 100-continue"),
        post(booking(3), "Connection: Upgrade, close", "Upgrade: h2c"),
    ]
    with connected(service) as (line, replies):
        line.sendall(b"".join(requests))
        answers = [read_reply(replies) for _ in range(7)]
        assert replies.read() == b""
    assert [status for status, _, _ in answers] == [200, 200, 201, 303, 100, 200, 200]
    assert [body["price"] for _, _, body in answers if "price" in body] == ["11.00", "12.00", "13.00"]


def test_curl_asking_for_http2_gets_its_quote(service):
    options = ["--silent", "--http2", "--noproxy", "*", "--oauth2-bearer", ADMIN_TOKEN, "--data", booking()]
    answer = subprocess.check_output([find_program("curl"), *options, f"{service.url}/v1/quote"], timeout=20)
    assert json.loads(answer)["price"] == "110.00"


@pytest.mark.parametrize("sent", [b"CONNECT test:80 HTTP/1.1\r\n\r\n", b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"])
def test_a_caller_that_insists_on_another_protocol_is_told_which_to_use(service, sent):
    with connected(service) as (line, replies):
        line.sendall(sent)
        answer = replies.read()
    assert answer.startswith(b"HTTP/1.1 400")
    assert b"speaks HTTP/1.1" in answer


@pytest.mark.parametrize(
    "sent",
    [
        post(booking(), target="http://test/v1/quote"),
        post(booking(), target="/v1/quote/"),
        post(booking(), target="/v1/quote/?trace=1"),
        post(booking(), *H2C, version="1.0"),
        post(booking(), "Content-Type: application/json; charset=UTF-8", "Content-Encoding: UTF-8"),
        post(booking()).replace(b"Authorization: Bearer", b"authorization: bearer"),
    ],
    ids=["absolute form", "slash", "query", "HTTP/1.0", "charset", "lower case"],
)
def test_a_quote_is_understood_as_common_clients_send_it(service, sent):
    with connected(service) as (line, replies):
        line.sendall(sent)
        assert read_reply(replies)[2]["price"] == "110.00"


def test_an_idle_connection_is_closed_after_the_keep_alive_setting():
    with Service({"COAT_KEEP_ALIVE_SECONDS": "1"}) as service, connected(service) as (line, replies):
        line.sendall(post(booking(), *H2C))
        read_reply(replies)
        assert replies.read() == b""  # Under the default, the socket would time out first.


def test_a_caller_that_does_not_read_meets_backpressure():
    transport = Mock(is_closing=lambda: False, get_extra_info=lambda _name: None)
    middleware = Mock(inline_paths={b"/v1/quote": "/v1/quote"}, side_effect=lambda *_: asyncio.Event().wait())
    middleware.respond_inline.return_value = 200, [], b""
    config = Config(
        lambda: middleware, factory=True, interface="asgi3", proxy_headers=False, log_config=None, ws="none"
    )

    async def call_twice():
        protocol = FastPathProtocol(config, ServerState(), {})
        protocol.connection_made(transport)
        transport.write.side_effect = lambda _data: protocol.pause_writing()
        protocol.data_received(post(booking()) * 2)
        protocol.connection_lost(None)

    asyncio.run(call_twice())
    assert middleware.respond_inline.call_count == 1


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

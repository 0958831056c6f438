"""The manual's nginx block, in a real nginx, before a service with default settings."""

import re

import httpx
import psutil
import pytest

from coat.admin import remote_admin
from coat_service.http.middleware import MAX_BODY_BYTES
from tests.policies import flat_policy
from tests.proxy import MANUALS_BLOCK, Nginx
from tests.servers import ADMIN_TOKEN, PLAIN_HTTP, Service

TOKEN = {"Authorization": f"Bearer {ADMIN_TOKEN}"}


@pytest.fixture(scope="module")
def proxy():
    with Service({"COAT_PATH_PREFIX": "/pricing", "COAT_QUOTE_AUTH": ""}) as service:
        service.make_live(flat_policy(10))
        with Nginx(service, "/pricing", strip=False) as proxy:
            yield proxy


@pytest.fixture
def visitor(proxy):
    with httpx.Client(base_url=proxy.url, timeout=30, **PLAIN_HTTP) as client:
        yield client


def test_a_stranger_can_neither_quote_nor_report_a_sale_nor_read_the_metrics(visitor):
    assert visitor.post("/v1/quote", json={"market": "JFK-LAX"}).status_code == 401
    assert visitor.post("/v1/outcomes", json={"quote_id": "0" * 32, "accepted": True}).status_code == 401
    assert visitor.get("/metrics").status_code == 401


def test_quotes_share_one_connection_to_the_service(proxy, visitor):
    upstream_ports = []
    for _ in range(5):
        visitor.post("/v1/quote", json={"market": "JFK-LAX"}, headers=TOKEN).raise_for_status()
        connections = psutil.Process(proxy.process.pid).net_connections()
        upstream_ports += [each.laddr.port for each in connections if each.laddr.port != proxy.port]
    assert len(upstream_ports) == 5
    assert len(set(upstream_ports)) == 1


def test_the_largest_body_that_coat_allows_gets_through(visitor):
    body = flat_policy(20).model_dump_json().ljust(MAX_BODY_BYTES)
    headers = TOKEN | {"Content-Type": "application/json"}
    assert visitor.post("/v1/admin/policies", content=body, headers=headers).status_code == 201


def test_it_waits_longer_than_the_admin_client():
    assert int(re.search(r"proxy_read_timeout (\d+)s;", MANUALS_BLOCK)[1]) > remote_admin._TIMEOUT.read

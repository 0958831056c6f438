import json
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.policies import flat_policy, make_policy
from tests.servers import ADMIN_TOKEN, Service

DOCUMENT = make_policy().model_dump(mode="json")
STATUSES = {"invalid_request": 422, "too_large": 413, "not_found": 404}


@pytest.fixture(scope="module")
def service(module_backend):
    with Service(module_backend) as service:
        service.make_live(make_policy())
        yield service


def test_publish_promote_and_roll_back(service):
    market = {"product": "upgrade", "market": "../São Paulo?"}
    service.make_live(flat_policy(10, **market))
    published = service.admin("POST", "policies", json=flat_policy(20, **market).model_dump(mode="json"))
    assert (published.status_code, published.json()["version"]) == (201, 2)
    assert service.quote(**market).json()["markup"] == "10.00"
    service.admin("POST", "promotions", json=market | {"version": 2, "expect_live": 1})
    assert service.quote(**market).json()["markup"] == "20.00"
    service.admin("POST", "rollbacks", json=market | {"reason": "Too dear"})
    assert service.quote(**market).json()["markup"] == "10.00"
    assert service.admin("GET", "policy", params=market).json()["version"] == 1
    [entry] = service.admin("GET", "audit", params={"limit": 1}).json()["entries"]
    assert (entry["actor"], entry["action"], entry["reason"]) == ("admin", "rollback", "Too dear")


def admin_routes(service):
    paths = service.http.get("/openapi.json").json()["paths"]
    return {(method, path) for path, methods in paths.items() if path.startswith("/v1/admin") for method in methods}


def bearer(service, name, role):
    made = service.admin("POST", "tokens", json={"name": name, "role": role}).raise_for_status()
    return {"Authorization": f"Bearer {made.json()['secret']}"}


def test_every_admin_route_refuses_no_token(service):
    assert {service.http.request(*route, content="{").status_code for route in admin_routes(service)} == {401}


@pytest.mark.parametrize("authorization", ["Bearer", "Bearer wrong", f"Basic {ADMIN_TOKEN}", b"Bearer \xe9"])
def test_every_admin_route_refuses_a_wrong_token(service, authorization):
    headers = {"Authorization": authorization}
    statuses = {service.http.request(*route, headers=headers).status_code for route in admin_routes(service)}
    assert statuses - {401} == {429}
    assert service.admin("GET", "audit").status_code == 200


@pytest.mark.parametrize(
    ("role", "allowed"),
    [
        ("quote", []),
        ("publisher", ["get policies", "post policies", "post releases/preview", "get policy", "get diff"]),
    ],
)
def test_every_admin_route_refuses_too_weak_a_role(service, role, allowed):
    headers = bearer(service, role, role)
    passed = [
        route for route in admin_routes(service) if service.http.request(*route, headers=headers).status_code != 403
    ]
    assert {f"{method} {path.removeprefix('/v1/admin/')}" for method, path in passed} == set(allowed)


def test_a_missing_token_is_refused_before_the_body_is_sent(service):
    with socket.create_connection(("127.0.0.1", service.port), timeout=10) as connection:
        connection.sendall(b"POST /v1/admin/policies HTTP/1.1\r\nHost: coat\r\nContent-Length: 1000\r\n\r\n")
        assert connection.recv(100).startswith(b"HTTP/1.1 401")


def test_a_token_acts_under_its_name_until_it_is_revoked(service):
    headers = bearer(service, "bo", "admin")
    assert service.http.post("/v1/admin/tokens/revocations", json={"name": "bo"}, headers=headers).status_code == 200
    assert service.http.get("/v1/admin/audit", headers=headers).status_code in {401, 429}
    entries = service.admin("GET", "audit", params={"limit": 2}).json()["entries"]
    assert [(each["actor"], each["action"], each["token"]) for each in entries] == [
        ("bo", "revoke_token", "bo"),
        ("admin", "create_token", "bo"),
    ]


def test_a_new_tokens_secret_must_not_be_cached(service):
    made = service.admin("POST", "tokens", json={"name": "uncached", "role": "quote"})
    assert (made.status_code, made.headers["cache-control"]) == (201, "no-store")


def test_of_two_racing_promotions_one_gets_409(service):
    for markup in (1, 2):
        service.admin("POST", "policies", json=flat_policy(markup, market="race").model_dump(mode="json"))

    def promote(version):
        return service.admin("POST", "promotions", json={"market": "race", "version": version, "expect_live": 0})

    with ThreadPoolExecutor(2) as pool:
        won, lost = sorted(pool.map(promote, (1, 2)), key=lambda response: response.status_code)
    assert (won.status_code, lost.status_code, lost.json()["code"]) == (200, 409, "live_changed")
    assert service.quote("race").json()["version"] == won.json()["version"]


@pytest.mark.parametrize(
    ("route", "body", "code"),
    [
        ("policies", DOCUMENT | {"rules": DOCUMENT["rules"][1:]}, "invalid_request"),
        ("policies", DOCUMENT | {"default_markup": float("nan")}, "invalid_request"),
        ("policies", DOCUMENT | {"format": 3}, "invalid_request"),
        ("policies", DOCUMENT | {"provenance": {"software": "\ud800"}}, "invalid_request"),
        ("policies", DOCUMENT | {"provenance": {"software": "x" * 2**23}}, "too_large"),
        ("promotions", {"market": "JFK-LAX", "version": 99}, "not_found"),
        ("promotions", {"market": "JFK-LAX", "version": 2**70}, "invalid_request"),
        ("promotions", {"market": "JFK-LAX", "expect_live": 7}, "live_changed"),
        ("promotions", {"market": "JFK\0LAX"}, "invalid_request"),
        ("promotions", {"market": "JFK-LAX", "reason": "\0"}, "invalid_request"),
        ("rollbacks", {"market": "JFK-LAX"}, "no_earlier_version"),
        ("retirements", {"market": "JFK-LAX", "expect_live": 0}, "live_changed"),
        ("shadow/start", {"market": "JFK-LAX"}, "cannot_shadow"),
        ("tokens", {"name": "admin", "role": "quote"}, "name_taken"),
        ("tokens", {"name": "a\n", "role": "quote"}, "invalid_request"),
        ("tokens/revocations", {"name": "nobody"}, "not_found"),
        ("rollbacks", {"market": "nowhere"}, "not_found"),
    ],
)
def test_a_refused_call_changes_nothing(service, route, body, code):
    before = [service.admin("GET", listing).json() for listing in ("audit", "policies")]
    headers = {"Authorization": f"Bearer {ADMIN_TOKEN}", "Content-Type": "application/json"}
    response = service.http.post(f"/v1/admin/{route}", content=json.dumps(body), headers=headers)
    assert (response.status_code, response.json()["code"]) == (STATUSES.get(code, 409), code)
    assert [service.admin("GET", listing).json() for listing in ("audit", "policies")] == before

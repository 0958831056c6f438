import json

import pytest

from tests.policies import flat_policy, make_policy
from tests.servers import ADMIN_TOKEN, Service

DOCUMENT = make_policy().model_dump(mode="json")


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


@pytest.mark.parametrize("authorization", [None, "Bearer", "Bearer wrong", f"Basic {ADMIN_TOKEN}", b"Bearer \xe9"])
def test_every_admin_route_needs_the_token(service, authorization):
    paths = service.http.get("/openapi.json").json()["paths"]
    headers = {"Authorization": authorization} if authorization else {}
    statuses = {
        service.http.request(method, path, headers=headers).status_code
        for path, methods in paths.items()
        if path.startswith("/v1/admin")
        for method in methods
    }
    assert statuses == {401}


@pytest.mark.parametrize(
    ("route", "body", "status"),
    [
        ("policies", DOCUMENT | {"rules": DOCUMENT["rules"][1:]}, 422),
        ("policies", DOCUMENT | {"default_markup": float("nan")}, 422),
        ("policies", DOCUMENT | {"format": 2}, 422),
        ("policies", DOCUMENT | {"provenance": {"software": "\ud800"}}, 422),
        ("policies", DOCUMENT | {"provenance": {"software": "x" * 2**23}}, 413),
        ("promotions", {"market": "JFK-LAX", "version": 99}, 404),
        ("promotions", {"market": "JFK-LAX", "version": 2**70}, 422),
        ("promotions", {"market": "JFK-LAX", "expect_live": 7}, 409),
        ("promotions", {"market": "JFK\0LAX"}, 422),
        ("promotions", {"market": "JFK-LAX", "reason": "\0"}, 422),
        ("rollbacks", {"market": "JFK-LAX"}, 409),
        ("rollbacks", {"market": "nowhere"}, 404),
    ],
)
def test_a_refused_call_changes_nothing(service, route, body, status):
    before = [service.admin("GET", listing).json() for listing in ("audit", "policies")]
    headers = {"Authorization": f"Bearer {ADMIN_TOKEN}", "Content-Type": "application/json"}
    response = service.http.post(f"/v1/admin/{route}", content=json.dumps(body), headers=headers)
    assert (response.status_code, response.json()["status"]) == (status, status)
    assert [service.admin("GET", listing).json() for listing in ("audit", "policies")] == before

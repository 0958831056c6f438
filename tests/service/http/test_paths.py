import asyncio
import re
from contextlib import closing
from importlib.resources import files

import httpx
import pytest

import coat
from coat.admin.remote_admin import RemoteAdmin
from coat_service.console.frame import COOKIE
from coat_service.console.sessions import csrf_token
from coat_service.settings import clean_prefix, route_path
from coat_store.versions.records import AuditQuery
from tests.policies import flat_policy
from tests.proxy import Nginx
from tests.servers import ADMIN_TOKEN, Service

PREFIX = "/air/pricing"


@pytest.fixture(scope="module")
def service():
    with Service({"COAT_PATH_PREFIX": f"{PREFIX}/"}) as service:
        service.make_live(flat_policy(10))
        yield service


@pytest.fixture(scope="module", params=[True, False], ids=["stripped", "kept"])
def public_url(request, service):
    with Nginx(service, PREFIX, strip=request.param) as proxy:
        yield proxy.url


@pytest.fixture
def visitor(public_url):
    with httpx.Client(base_url=public_url, trust_env=False) as client:
        yield client


@pytest.mark.parametrize(("text", "prefix"), [("", ""), ("/", ""), ("a", "/a"), (" /a/v1.2/ ", "/a/v1.2")])
def test_a_prefix_is_read_as_people_write_it(text, prefix):
    assert clean_prefix(text) == prefix


@pytest.mark.parametrize("text", ["https://a.test/b", "/a b", "/a//b", "/a/..", "/a;b", "/a?b", "/é", "/a\\b"])
def test_a_prefix_that_would_need_escaping_is_refused(text):
    with pytest.raises(ValueError, match="like /pricing"):
        clean_prefix(text)


@pytest.mark.parametrize("prefix", ["", "/pricing", "/v", "/v1", "/v1/admin", "/console", "/metrics"])
def test_every_route_is_found_even_under_a_prefix_that_looks_like_one(service, prefix):
    for path in [*service.http.get("/openapi.json").json()["paths"], "/console", "/console/audit", "/docs"]:
        assert {route_path(each, prefix) for each in (path, f"{path}/", prefix + path, f"{prefix}{path}/")} == {path}


@pytest.mark.parametrize("slash", ["", "/"])
def test_the_clients_work_under_the_prefix(public_url, slash):
    url, booking = public_url + slash, coat.Booking("JFK-LAX", {}, fare="100")

    async def quote():
        async with coat.AsyncClient(url, timeout=20) as client:
            return await client.quote(booking)

    with coat.Client(url, timeout=20) as client, closing(RemoteAdmin(url, ADMIN_TOKEN)) as admin:
        assert client.quote(booking).price == asyncio.run(quote()).price == 110
        assert admin.audit(AuditQuery()).entries


def test_the_api_docs_point_under_the_prefix(visitor):
    addresses = re.findall(r"""(?:href=|src=|url: )["']([^"']+)""", visitor.get("/docs/").text)
    assert [visitor.get(visitor.base_url.join(address)).status_code for address in addresses] == [200] * 4
    assert visitor.get("/openapi.json").json()["servers"] == [{"url": PREFIX}]


def test_signing_in_stays_under_the_prefix_and_names_no_scheme_or_host(visitor):
    asked = visitor.get("/console/audit/?before=9")
    assert asked.headers["location"].startswith(f"{PREFIX}/console/sign-in?")
    form = visitor.get(visitor.base_url.join(asked.headers["location"]))
    assert f"Path={PREFIX}/console;" in form.headers["set-cookie"]
    for then, location in [(form.url.params["then"], "/console/audit?before=9"), ("/console/audit", "/console")]:
        fields = {"csrf": csrf_token(visitor.cookies[COOKIE]), "token": ADMIN_TOKEN, "then": then}
        assert visitor.post("/console/sign-in/", data=fields).headers["location"] == PREFIX + location


@pytest.mark.parametrize("path", ["/healthz", "/v1/admin/audit", "/console/sign-in", "/console/static", "/docs"])
def test_a_trailing_slash_changes_nothing_and_is_not_redirected(visitor, path):
    plain, slashed = visitor.get(path), visitor.get(f"{path}/")
    assert plain.status_code == slashed.status_code
    assert not slashed.is_redirect


def test_metrics_name_routes_without_the_prefix(visitor):
    visitor.get("/readyz/")
    routes = set(re.findall(r'route="([^"]*)"', visitor.get("/metrics").text))
    assert "/readyz" in routes
    assert [route for route in routes if PREFIX in route or route.endswith("/")] == []


def test_console_templates_make_every_address_with_link():
    templates = (files("coat_service.console") / "templates").iterdir()
    text = "".join(template.read_text(encoding="utf-8") for template in templates)
    assert re.findall(r"""(?:href|src|action)=(?!"(?:\{\{ link\(|\{\{ address |data:|#))\S+""", text) == []
    assert "/console" not in text.replace("static/console", "")

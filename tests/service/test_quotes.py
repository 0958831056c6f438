from decimal import Decimal

import pytest

from tests.policies import flat_policy, make_policy
from tests.servers import Service


@pytest.fixture(scope="module")
def service(module_backend):
    with Service(module_backend) as service:
        service.make_live(make_policy())
        service.make_live(flat_policy(25, market="*"))
        service.make_live(flat_policy(9000, market="NRT/成田", currency="JPY"))
        yield service


def test_a_quote_has_the_fields_of_the_contract(service):
    request = {"fare": "249.00", "context": {"days_to_departure": 5, "fare_class": "Y", "unused": 1}}
    first, second = (service.quote(" jfk-lax", **request).json() for _ in range(2))
    assert first.pop("quote_id") != second.pop("quote_id")
    assert first == {
        "market": "JFK-LAX",
        "product": "upgrade",
        "currency": "USD",
        "markup": "140.00",
        "price": "389.00",
        "version": 1,
        "rule": 1,
        "reason": "matched",
    }


@pytest.mark.parametrize(
    ("market", "context", "expected"),
    [
        ("JFK-LAX", {"days_to_departure": "5", "fare_class": " m"}, ("90.00", 2, "matched")),
        ("JFK-LAX", {"days_to_departure": 30}, ("60.00", 3, "matched")),
        ("JFK-LAX", {"days_to_departure": 5, "fare_class": "new"}, ("50.00", None, "default_action")),
        ("JFK-LAX", {"days_to_departure": None}, ("50.00", None, "default_action")),
        ("BOS-SFO", {}, ("25.00", 1, "default_market")),
    ],
)
def test_fallbacks(service, market, context, expected):
    quote = service.quote(market, context=context).json()
    assert (quote["markup"], quote["rule"], quote["reason"]) == expected
    assert (quote["market"], quote["price"]) == (market, None)


@pytest.mark.parametrize("unused", ["[1, 2]", '{"tier": {"name": "gold"}}', "NaN"])
def test_a_key_that_no_rule_tests_may_hold_anything(service, unused):
    body = f'{{"market": "JFK-LAX", "context": {{"days_to_departure": 30, "traveller": {unused}}}}}'
    assert service.http.post("/v1/quote", content=body).json()["markup"] == "60.00"


@pytest.mark.parametrize("fare", [0, 0.07, 19.99, "1e3", 999999999999.99])
def test_the_price_is_exact(service, fare):
    assert service.quote(fare=fare).json()["price"] == f"{Decimal(str(fare)) + 50:.2f}"


def test_money_has_the_currencys_decimals(service):
    quote = service.quote("NRT/成田", fare="30000.00").json()
    assert (quote["markup"], quote["price"]) == ("9000", "39000")


@pytest.mark.parametrize(
    ("body", "place"),
    [
        (b"", "body"),
        (b'{"market": ', "body"),
        (b"[]", "body"),
        (b'{"market": "\xff"}', "body"),
        (b"[" * 5000, "body"),
        (b"{}", "market"),
        (b'{"market": "JFK-LAX", "fare": -1}', "fare"),
        (b'{"market": "JFK-LAX", "fare": NaN}', "fare"),
        (b'{"market": "JFK-LAX", "fare": 9e34}', "fare"),
        (b'{"market": "JFK-LAX", "fare": true}', "fare"),
        (b'{"market": "JFK-LAX", "fair": 1}', "fair"),
        (b'{"market": "JFK-LAX", "context": {"fare_class": ["Y"]}}', "context.fare_class"),
        (b'{"market": "JFK-LAX", "context": {"fare_class": {}}}', "context.fare_class"),
        (b'{"market": "JFK-LAX", "context": {"days_to_departure": NaN}}', "context.days_to_departure"),
    ],
    ids=lambda value: str(value)[:60],
)
def test_a_bad_request_is_told_where(service, body, place):
    response = service.http.post("/v1/quote", content=body)
    assert (response.status_code, response.headers["content-type"]) == (422, "application/problem+json")
    assert response.json()["code"] == "invalid_request"
    assert response.json()["detail"].startswith(place)


def test_a_chunked_body_over_the_limit_is_refused(service):
    response = service.http.post("/v1/quote", content=iter([b" " * 1024] * 65))
    assert (response.status_code, response.json()["code"]) == (413, "too_large")


def test_a_product_with_nothing_live_has_no_policy(service):
    response = service.quote(product="wifi")
    assert (response.status_code, response.json()["code"]) == (404, "no_policy")


def test_unknown_routes_and_methods_are_problems_too(service):
    assert [service.http.get(path).json()["code"] for path in ("/v1/quote", "/v2")] == [
        "method_not_allowed",
        "not_found",
    ]


def test_openapi_describes_the_quote_that_is_served(service):
    schemas = service.http.get("/openapi.json").json()["components"]["schemas"]
    assert schemas["Quote"]["properties"].keys() == service.quote().json().keys()

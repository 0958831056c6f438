"""What a booking engine's quotes and outcomes leave in the log."""

import hashlib
import json
from contextlib import closing
from decimal import Decimal

import pytest
from sqlalchemy import select

from coat_store.policy.evidence import Provenance
from coat_store.quote_log.ids import new_quote_id
from coat_store.quote_log.schema import log_state, outcome_log
from coat_store.store import Store, StoreSettings
from tests.policies import flat_policy, make_policy
from tests.quotes import stored_outcomes, stored_quotes
from tests.servers import Service, eventually


@pytest.fixture(scope="module")
def service(module_backend):
    with Service(module_backend) as service:
        service.make_live(make_policy())
        service.make_live(flat_policy(25, market="*"))
        yield service


@pytest.fixture(scope="module")
def log(module_backend):
    with closing(Store(StoreSettings(database_url=module_backend["COAT_DATABASE_URL"]))) as store:
        yield store


def logged(service, log, requests):
    answers = service.http.post("/v1/quotes", json={"requests": [{"market": "JFK-LAX"} | each for each in requests]})
    ids = [quote["quote_id"] for quote in answers.json()["quotes"]]
    eventually(lambda: stored_quotes(log).keys() >= set(ids))
    return list(map(stored_quotes(log).get, ids))


def test_a_booking_is_stored_as_its_keyed_hash_in_its_market(service, log):
    groups = [
        [{"booking": "cart-81f3"}, {"booking": " cart-81f3 ", "market": "jfk-lax", "product": "Upgrade"}],
        [{"booking": "cart-81f3", "market": "BOS-SFO"}, {"booking": "cart-81f3", "market": "bos-sfo "}],
        [{"booking": "cart-81f3", "market": "BOS-LAX"}],
        [{"booking": "CART-81F3"}],
        [{"booking": 2**70}, {"booking": str(2**70)}],
        [{"booking": 0}, {"booking": "0"}],
        [{}, *({"booking": blank} for blank in (None, "", " ", "N/A", "null", "undefined"))],
    ]
    rows = logged(service, log, [request for group in groups for request in group])
    hashes = iter(row.booking for row in rows)
    by_group = [{next(hashes) for _ in group} for group in groups]
    assert [len(group) for group in by_group] == [1] * len(groups) == [1] * len(set().union(*by_group))
    assert by_group[-1] == {None}
    with log.database.transaction() as session:
        key = hashlib.sha256(session.scalar(select(log_state.c.hash_key)).encode()).digest()
    digest = hashlib.blake2b(b"booking\0upgrade\0jfk-lax\0cart-81f3", key=key, digest_size=8).digest()
    assert by_group[0] == {int.from_bytes(digest, signed=True)}
    assert "cart-81f3" not in str(rows)


@pytest.mark.parametrize("booking", ["secret" * 50, 1.5e19, True, ["secret"]], ids=["long", "float", "bool", "list"])
def test_a_bad_booking_is_refused_without_being_repeated(service, booking):
    detail = service.quote(booking=booking).json()["detail"]
    assert detail == "booking: Send text of at most 256 characters, or a whole number"


def test_a_group_is_logged_only_as_a_hash(service, log):
    provenance = Provenance(software="test", config={"columns": {"group": "customer_id"}})
    service.make_live(make_policy().model_copy(update={"market": "SEA-SFO", "provenance": provenance}))
    contexts = [{"customer_id": "cust-1"}, {"Customer ID": "cust-1"}, {"customer_id": "cust-2"}, {"customer_id": None}]
    rows = logged(service, log, [{"market": "SEA-SFO", "context": context} for context in contexts])
    first, again, other, blank = (json.loads(row.context)["customer_id"] for row in rows)
    assert (first == again != other, blank, "cust-" in str(rows)) == (True, None, False)


def test_key_faults_name_keys_and_never_values(service, log):
    long_keys = [f"{number}" + "成" * 100 for number in range(7)]
    cases = [
        ({"days_to_departure": 5, "fare_class": "Y", "extra": 1}, None),
        ({"Days To Departure": "5", "fareClass": " y"}, None),
        ({"days_to_departure": 30}, {"missing": ["fare_class"]}),
        ({"days_to_departure": "soon", "fare_class": "Y", "extra": 1}, {"unknown": ["days_to_departure"]}),
        (
            {"fareClass": None, "dtd": 5, "a\0": 1},
            {"missing": ["days_to_departure"], "unknown": ["fare_class"], "new": ["a\ufffd", "dtd"]},
        ),
        (
            dict.fromkeys(reversed(long_keys), 1),
            {"missing": ["days_to_departure", "fare_class"], "new": [key[:64] for key in long_keys[:5]]},
        ),
    ]
    rows = logged(service, log, [{"context": context} for context, _ in cases])
    assert [row.key_faults and json.loads(row.key_faults) for row in rows] == [faults for _, faults in cases]


def test_a_bad_outcome_in_a_batch_gets_a_problem_and_loses_no_other(service, log):
    sold, other = new_quote_id(), new_quote_id()
    good = [
        {"accepted": False, "quantity": 0},
        {"markup": 85.10000000000001},
        {"accepted": True, "quantity": 2, "shown": None},
        {"refunded": True},
    ]
    bad = [{}, {"accepted": "yes"}, {"acepted": True}, {"accepted": True, "quantity": 0}]
    bad += [{"quantity": quantity} for quantity in (-1, 1.5, True, 501)]
    bad += [{"markup": markup} for markup in ("1e9", "NaN", "$85", True)]
    requests = [*({"quote_id": other} | each for each in bad), 7, *({"quote_id": sold} | each for each in good)]
    answer = service.http.post("/v1/outcomes/batch", json={"requests": requests})
    results = [each.get("code") or each["quote_id"] for each in answer.json()["outcomes"]]
    assert (answer.status_code, results) == (202, ["invalid_request"] * (len(bad) + 1) + [sold] * len(good))
    eventually(lambda: stored_outcomes(log).get(sold))
    with log.database.transaction() as session:
        assert [row[1:6] for row in session.execute(select(outcome_log))] == [(1, None, Decimal("85.10"), 2, 1)]


def test_routes_that_share_the_catch_all_share_no_unit_booking_or_shopper(service, log):
    service.admin("POST", "experiments/start", json={"market": "*", "vary": 0.2, "seed": 1}).raise_for_status()
    eventually(lambda: service.quote("BOS-SFO", unit="a").json()["arm"])
    routes = [f"R{number}" for number in range(40)]
    requests = [{"market": name, "unit": "2027-03-14", "booking": "cart"} for name in (*routes, " r0")]
    *rows, again = logged(service, log, requests)
    for column in "unit", "booking", "shopper":
        assert len({getattr(row, column) for row in rows}) == len(routes)
        assert getattr(again, column) == getattr(rows[0], column)
    assert again.arm == rows[0].arm
    assert {row.reason for row in rows} == {"default_market"}
    assert len({row.arm for row in rows}) > 2
    assert all(row.propensity == (0.6 if row.arm == "live" else 0.1) for row in rows)

import hashlib

import pytest
from starlette.exceptions import HTTPException

from coat_service.http.access import MAX_ADDRESSES, MAX_FAILURES, Access, FailedLogins
from coat_service.settings import ServiceSettings
from coat_store.versions.tokens import Grant

ROLES = ("quote", "publisher", "admin")
TOKENS = {hashlib.sha256(f"{role}-secret".encode()).hexdigest(): Grant(f"{role}-name", role) for role in ROLES}


def status(access, header, role, address="here"):
    try:
        access.authorise(header and header.encode(), role, address)
    except HTTPException as error:
        return error.status_code
    return 200


@pytest.fixture
def access():
    return Access(ServiceSettings(quote_auth="token"), lambda: TOKENS)


def test_only_an_admin_acts_in_another_role(access):
    statuses = [[status(access, f"bearer {held}-secret", needed) for needed in ROLES] for held in ROLES]
    assert statuses == [[200, 403, 403], [403, 200, 403], [200, 200, 200]]


def test_open_quotes_open_nothing_else():
    access = Access(ServiceSettings(quote_auth="open"), dict)
    assert [status(access, None, role) for role in ("metrics", *ROLES)] == [200, 200, 401, 401]
    assert status(access, "Bearer ", "admin") == 401


def test_wrong_tokens_are_limited_without_locking_anyone_else_out(access):
    assert [status(access, "Bearer wrong", "quote") for _ in range(MAX_FAILURES + 1)] == [401] * MAX_FAILURES + [429]
    assert access.authorise(b"Bearer quote-secret", "quote", "here") == "quote-name"
    assert status(access, "Bearer wrong", "quote", "elsewhere") == 401


def test_failures_are_forgotten_after_a_minute():
    times = iter([0] * MAX_FAILURES + [45, 60])
    failures = FailedLogins(lambda: next(times))
    assert [failures.record("here") for _ in range(MAX_FAILURES + 2)][-2:] == [15, 0]


def test_only_so_many_addresses_are_remembered():
    failures = FailedLogins(lambda: 0)
    for address in ["first"] * MAX_FAILURES + [str(number) for number in range(MAX_ADDRESSES)]:
        failures.record(address)
    assert failures.record("first") == 0

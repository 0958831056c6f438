import pytest

from policy_store.tokens import Grant, token_digest
from service.console.sessions import SESSION_SECONDS, Sessions
from service.settings import ServiceSettings

TOKEN = b"coat_a-secret"
STORED = {token_digest(TOKEN): Grant("ana", "admin")}


def sessions(tokens=STORED, now=1000):
    return Sessions(ServiceSettings(), lambda: tokens, lambda: now)


def test_a_session_lasts_until_its_time_is_up_or_its_token_is_revoked():
    cookie = sessions().start("ana", TOKEN)
    assert sessions(now=999 + SESSION_SECONDS).token(cookie) == TOKEN
    assert sessions(now=1000 + SESSION_SECONDS).token(cookie) is None
    assert sessions(tokens={}).token(cookie) is None


def test_a_cookie_shows_neither_the_token_nor_its_digest_and_never_repeats():
    first, second = (sessions().start("ana", TOKEN) for _ in range(2))
    assert not any(secret in first for secret in (TOKEN.decode(), TOKEN.hex(), token_digest(TOKEN)))
    assert first.rpartition(":")[2] != second.rpartition(":")[2]


def test_changing_any_character_ends_the_session():
    cookie = sessions().start("ana", TOKEN)
    altered = [cookie[:at] + ("8" if old == "9" else "9") + cookie[at + 1 :] for at, old in enumerate(cookie)]
    assert set(map(sessions().token, altered)) == {None}


def test_what_the_database_holds_does_not_make_a_session():
    assert sessions().token(sessions().start("ana", token_digest(TOKEN).encode())) is None


@pytest.mark.parametrize("cookie", ["", "::::", "1:ana:soon:0:00", "1:ana:9999:São:zz", "x"])
def test_other_text_is_no_session(cookie):
    assert sessions().token(cookie) is None

from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import select

from coat_service.console.sessions import SESSION_LENGTH, Sessions, csrf_token, new_cookie
from coat_service.settings import ServiceSettings
from coat_service.table_scaler import scale_lazily
from coat_store.admin import Admin
from coat_store.store import Store, StoreSettings
from coat_store.versions.records import TokenChoice, TokenRequest
from coat_store.versions.schema import SessionRow
from coat_store.versions.tokens import Grant, token_digest

TOKEN = b"the-first-token-of-this-service-0123456789"
MORNING = datetime(2030, 1, 7, 9, tzinfo=UTC)
ADMIN = Grant("admin", "admin")


@pytest.fixture
def store(tmp_path):
    with closing(Store(StoreSettings(database_url=f"sqlite:///{tmp_path}/coat.db"))) as store:
        yield store


def sessions(store, now=MORNING, first_token=TOKEN):
    return Sessions(ServiceSettings(admin_token=first_token.decode()), store.database, lambda: now)


def stored(store):
    with store.database.transaction() as sql:
        return sql.execute(select(SessionRow.id_hash, SessionRow.token_digest)).all()


def test_a_session_lasts_until_its_time_is_up_and_a_later_sign_in_prunes_it(store):
    cookie = sessions(store).start(TOKEN)
    just_before = sessions(store, MORNING + SESSION_LENGTH - timedelta(seconds=1))
    after = sessions(store, MORNING + SESSION_LENGTH)
    just_before.start(TOKEN)
    assert (just_before.grant(cookie), after.grant(cookie)) == (ADMIN, None)
    after.start(TOKEN)
    assert len(stored(store)) == 2


def test_revoking_a_token_ends_its_sessions(store):
    admin = Admin(store, "test", scale_lazily)
    cookie = sessions(store).start(admin.create_token(TokenRequest(name="ana", role="publisher")).secret.encode())
    assert sessions(store).grant(cookie) == Grant("ana", "publisher")
    admin.revoke_token(TokenChoice(name="ana"))
    assert sessions(store).grant(cookie) is None


def test_changing_the_first_token_ends_its_sessions(store):
    assert sessions(store, first_token=TOKEN + b"2").grant(sessions(store).start(TOKEN)) is None


def test_ending_a_session_deletes_it_and_leaves_the_others(store):
    ended, other = (sessions(store).start(TOKEN) for _ in range(2))
    sessions(store).end(ended)
    assert (sessions(store).grant(ended), sessions(store).grant(other), len(stored(store))) == (None, ADMIN, 1)


def test_only_the_cookie_opens_a_session_and_neither_it_nor_the_token_is_stored(store):
    cookie = sessions(store).start(TOKEN)
    [(id_hash, digest)] = stored(store)
    assert digest == token_digest(TOKEN)
    others = [id_hash, digest, TOKEN.decode(), csrf_token(cookie), new_cookie(), cookie[:-1], "", "São"]
    assert set(map(sessions(store).grant, others)) == {None}

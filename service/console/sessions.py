"""Sessions kept in the database, so that every worker and replica knows them. A cookie holds only a random id."""

import hashlib
import secrets
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from sqlalchemy import delete

from policy_store.database import Database
from policy_store.schema import SessionRow
from policy_store.tokens import Grant, active_tokens, token_digest
from service.access import first_token
from service.settings import ServiceSettings

SESSION_LENGTH = timedelta(hours=8)


class Sessions:
    """Every method waits for the database, so none may be called on the event loop."""

    def __init__(
        self, settings: ServiceSettings, database: Database, clock: Callable[[], datetime] = lambda: datetime.now(UTC)
    ) -> None:
        self._first_token = first_token(settings)
        self._database = database
        self._clock = clock

    def start(self, token: bytes) -> str:
        """The cookie for a token that `Access` has accepted."""
        cookie, now = new_cookie(), self._clock()
        with self._database.transaction(writing=True) as sql:
            sql.execute(delete(SessionRow).where(SessionRow.expires_at <= now))
            sql.add(
                SessionRow(id_hash=_hash(cookie), token_digest=token_digest(token), expires_at=now + SESSION_LENGTH)
            )
        return cookie

    def grant(self, cookie: str) -> Grant | None:
        """None if the cookie names no session, the session has expired, or its token is no longer valid."""
        with self._database.transaction() as sql:
            row = sql.get(SessionRow, _hash(cookie))
            if row is None or row.expires_at <= self._clock():
                return None
            return (self._first_token | active_tokens(sql)).get(row.token_digest)

    def end(self, cookie: str) -> None:
        with self._database.transaction(writing=True) as sql:
            sql.execute(delete(SessionRow).filter_by(id_hash=_hash(cookie)))


def new_cookie() -> str:
    """Grants nothing until a session is stored under it, but gives the sign-in form's CSRF token something to fit."""
    return secrets.token_urlsafe(32)


def csrf_token(cookie: str) -> str:
    """Another site cannot read the cookie, so it cannot work this out."""
    return _hash(f"csrf:{cookie}")


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()

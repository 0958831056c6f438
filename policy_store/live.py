"""What is live, for those who keep a copy of it: they compare pointers, and fetch only the documents that they lack."""

import json
from collections.abc import Callable, Collection
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple, Protocol

from pydantic import AwareDatetime
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from policy_store.database import Database
from policy_store.document import Document
from policy_store.policy import document_hash
from policy_store.schema import AuditRow, MarketRow, StateRow, VersionRow
from policy_store.tokens import Grant, active_tokens

_RENEW_AFTER = timedelta(minutes=1)


class Pointer(NamedTuple):
    product: str
    market: str
    version: int
    content_hash: str


class Stamp(Document):
    """Which state of which database was read, and when.

    A restore takes revisions back and then uses them again, so they can neither name a state nor order two. The time
    of the last change does the first, and the time of reading, by the database's own clock, does the second.
    """

    origin: str
    revision: int
    changed_at: AwareDatetime | None
    read_at: AwareDatetime

    def same_state(self, other: "Stamp") -> bool:
        return (self.origin, self.revision, self.changed_at) == (other.origin, other.revision, other.changed_at)

    def keeps_up_with(self, other: "Stamp") -> bool:
        """Whether a copy with this stamp can stay. An unchanged one is renewed too, so that its age means something."""
        return self.same_state(other) and other.read_at - self.read_at < _RENEW_AFTER


class LiveState(Document):
    format: Literal[1] = 1
    stamp: Stamp
    live: tuple[Pointer, ...]
    shadows: tuple[Pointer, ...]
    tokens: dict[str, Grant]
    stand_ins: dict[str, Pointer] = {}
    """In a copy: by the hash of each live document that was corrupt, the last good version of its market."""


class Source(Protocol):
    """The database, or a copy of it."""

    def state(self) -> LiveState | None:
        """None if there is no readable copy."""

    def document(self, pointer: Pointer) -> str | None:
        """None if it is missing or corrupt."""

    def earlier(self, pointer: Pointer) -> list[Pointer]:
        """The versions that can stand in for this one, best first."""


class LivePolicies:
    def __init__(self, database: Database) -> None:
        self._database = database

    def stamp(self) -> Stamp:
        with self._database.transaction() as session:
            return self._stamp(session)

    def state(self) -> LiveState:
        # The stamp comes first, so a change made meanwhile is not missed. The pointers come from one statement, so
        # markets that were promoted together are seen together.
        is_live = VersionRow.version == MarketRow.live_version
        query = (
            select(MarketRow.product, MarketRow.market, VersionRow.version, VersionRow.content_hash, is_live)
            .join(VersionRow)
            .where(is_live | (VersionRow.version == MarketRow.shadow_version))
        )
        with self._database.transaction() as session:
            stamp, rows = self._stamp(session), session.execute(query).all()
            return LiveState(
                stamp=stamp,
                live=tuple(Pointer._make(row[:4]) for row in rows if row[4]),
                shadows=tuple(Pointer._make(row[:4]) for row in rows if not row[4]),
                tokens=active_tokens(session),
            )

    def document(self, pointer: Pointer) -> str | None:
        with self._database.transaction() as session:
            text = session.scalar(select(VersionRow.document).filter_by(content_hash=pointer.content_hash))
        return if_intact(text, pointer)

    def earlier(self, pointer: Pointer) -> list[Pointer]:
        """What this version replaced when it was last promoted, what that one replaced, and so on."""
        market = select(VersionRow.market_id).filter_by(content_hash=pointer.content_hash).scalar_subquery()
        query = (
            select(AuditRow.version, VersionRow.version, VersionRow.content_hash)
            .outerjoin(VersionRow, (VersionRow.market_id == market) & (VersionRow.version == AuditRow.previous_version))
            .where(AuditRow.market_id == market, AuditRow.action == "promote")
            .order_by(AuditRow.id.desc())
        )
        chain = [pointer]
        with self._database.transaction() as session:
            for promoted, replaced, content_hash in session.execute(query).all():
                if promoted == chain[-1].version:
                    if replaced is None:
                        break
                    chain.append(pointer._replace(version=replaced, content_hash=content_hash))
        return chain[1:]

    def _stamp(self, session: Session) -> Stamp:
        # SQLite shares this machine's clock, and would give only whole seconds.
        on_postgres = session.get_bind().dialect.name == "postgresql"
        read_at = session.execute(select(func.statement_timestamp())).scalar_one() if on_postgres else datetime.now(UTC)
        last_change = select(AuditRow.at).order_by(AuditRow.id.desc()).limit(1).scalar_subquery()
        revision, changed_at = session.execute(select(StateRow.revision, last_change)).one()
        return Stamp(origin=self._database.origin, revision=revision, changed_at=changed_at, read_at=read_at)


def if_intact(document: str | None, pointer: Pointer) -> str | None:
    """The document, if it has the pointer's hash. A changed digit would leave it valid, and its price wrong."""
    try:
        return document if document_hash(json.loads(document or "")) == pointer.content_hash else None
    except (ValueError, RecursionError):
        return None


def copy_documents(
    source: Source, state: LiveState, held: Collection[str], put: Callable[[str, str], object]
) -> tuple[LiveState, set[str]]:
    """Put each document that a copy lacks, by its hash. Returns the state to store, and the hashes that it needs."""
    needed: set[str] = set()

    def copy(pointer: Pointer) -> bool:
        if pointer.content_hash not in held:
            if (document := source.document(pointer)) is None:
                return False
            put(pointer.content_hash, document)
        needed.add(pointer.content_hash)
        return True

    stand_ins = {}
    for pointer in state.live:
        if not copy(pointer) and (stand_in := next(filter(copy, source.earlier(pointer)), None)):
            stand_ins[pointer.content_hash] = stand_in
    for pointer in state.shadows:
        copy(pointer)
    return state.model_copy(update={"stand_ins": stand_ins}), needed


def read_state(text: str | bytes | None) -> LiveState | None:
    """None for a copy that is absent, corrupt or of another format: all three are cured by writing it again."""
    try:
        return LiveState.model_validate_json(text or "")
    except ValueError:
        return None


def stand_ins(state: LiveState | None, pointer: Pointer) -> list[Pointer]:
    """`Source.earlier` for a copy."""
    return [state.stand_ins[pointer.content_hash]] if state and pointer.content_hash in state.stand_ins else []

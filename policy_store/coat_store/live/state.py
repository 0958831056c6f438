"""The live state (pointers and tokens) as read from SQL, and how it is replicated to Redis and to disk.

Documents are addressed by content hash, so a copy compares pointers and fetches only the documents that it lacks.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import takewhile
from typing import Any, Literal, Protocol

from pydantic import AwareDatetime, Field
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from coat_store.document import Document
from coat_store.experiments.schema import ExperimentRow, PeriodRow
from coat_store.policy.policy import document_hash
from coat_store.quote_log.schema import log_state
from coat_store.sql.database import POLL_STATEMENT_SECONDS, Database
from coat_store.sql.portable import among
from coat_store.versions.queries import PeriodPointer, Pointer, find_market, rollback_stack, verified_document
from coat_store.versions.records import MarketChoice
from coat_store.versions.schema import AuditRow, MarketRow, StateRow, VersionRow
from coat_store.versions.tokens import Grant, active_tokens

_RENEW_AFTER = timedelta(minutes=1)
"""How often an unchanged copy is rewritten. More often makes its age more exact, at the cost of writes."""
_POINTER_COLUMNS = MarketRow.product, MarketRow.market, VersionRow.version, VersionRow.content_hash


class Stamp(Document):
    """Identifies a state of a database, and says when it was read.

    Restoring a backup rewinds the revision counter, so revisions alone can neither identify a state nor order two.
    `changed_at`, the time of the last change, does the first. `read_at`, by the database's own clock, does the second.
    """

    origin: str
    revision: int
    changed_at: AwareDatetime | None
    read_at: AwareDatetime

    def same_state(self, other: "Stamp") -> bool:
        """Whether both stamps describe the same state of the same database, whenever they were read."""
        return (self.origin, self.revision, self.changed_at) == (other.origin, other.revision, other.changed_at)

    def is_no_older_than(self, other: "Stamp") -> bool:
        """Whether both stamps are of the same database, and this one was not read first."""
        return self.origin == other.origin and self.read_at >= other.read_at

    def is_up_to_date(self, other: "Stamp") -> bool:
        """Whether a copy with this stamp is up to date: of the same state as `other`, and read not long before it.

        Even an unchanged copy is rewritten periodically, so that its age says when it was last confirmed.
        """
        return self.same_state(other) and other.read_at - self.read_at < _RENEW_AFTER


class LiveState(Document):
    """Everything that a worker needs besides the documents: pointers to them, tokens by digest, and a key."""

    format: Literal[2] = 2
    stamp: Stamp
    live: tuple[Pointer, ...]
    shadows: tuple[Pointer, ...]
    periods: tuple[PeriodPointer, ...]
    version_arms: tuple[Pointer, ...]
    """The versions that the periods have as open arms."""
    tokens: dict[str, Grant]
    hash_key: str = Field(repr=False)
    """The database's secret for hashing ids."""
    stand_ins: dict[str, Pointer] = {}
    """Set only in copies: maps the hash of each corrupt live document to the last good version of its market."""


class LiveSource(Protocol):
    """Somewhere to read the live state and its documents from: the database, or a copy of it."""

    def state(self) -> LiveState | None:
        """The live state, or None if there is no readable copy."""

    def document(self, pointer: Pointer | PeriodPointer) -> str | None:
        """The policy's or the period's JSON, or None if it is missing or corrupt."""

    def fallbacks(self, pointer: Pointer) -> list[Pointer]:
        """The versions to fall back on if this one is corrupt, best first."""


class LivePolicies:
    """The `LiveSource` that reads the SQL database, which is the source of truth."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def stamp(self) -> Stamp:
        """The current stamp. It costs far less than `state`, so it suits polling for changes."""
        with self._database.transaction(timeout=POLL_STATEMENT_SECONDS) as session:
            return self._stamp(session)

    def state(self) -> LiveState:
        # The stamp comes first, so a change made meanwhile is not missed. The pointers come from one statement, so
        # markets that were promoted together are seen together, and each with the period that its promotion began.
        is_live = VersionRow.version == MarketRow.live_version
        open_periods = (
            select(ExperimentRow.market_id, PeriodRow.id, PeriodRow.document)
            .join(PeriodRow, PeriodRow.experiment_id == ExperimentRow.id)
            .where(PeriodRow.ended_at.is_(None))
            .subquery()
        )
        query = (
            select(*_POINTER_COLUMNS, is_live.label("is_live"), open_periods)
            .select_from(MarketRow)
            .join(VersionRow)
            .outerjoin(open_periods, is_live & (open_periods.c.market_id == MarketRow.id))
            .where(is_live | (VersionRow.version == MarketRow.shadow_version))
        )
        with self._database.transaction() as session:
            stamp, rows = self._stamp(session), session.execute(query).all()
            running = [(row.market_id, row.product, row.market, row.id, row.document) for row in rows if row.market_id]
            periods, version_arms = _experiment_pointers(session, running)
            return LiveState(
                stamp=stamp,
                live=tuple(Pointer._make(row[:4]) for row in rows if row.is_live),
                shadows=tuple(Pointer._make(row[:4]) for row in rows if not row.is_live),
                periods=periods,
                version_arms=version_arms,
                tokens=active_tokens(session),
                hash_key=session.scalars(select(log_state.c.hash_key)).one(),
            )

    def document(self, pointer: Pointer | PeriodPointer) -> str | None:
        if isinstance(pointer, PeriodPointer):
            query = select(PeriodRow.document).filter_by(id=pointer.id)
        else:
            query = select(VersionRow.document).filter_by(content_hash=pointer.content_hash)
        with self._database.transaction() as session:
            return verified_document(session.scalar(query), pointer.content_hash)

    def fallbacks(self, pointer: Pointer) -> list[Pointer]:
        """The versions that successive rollbacks would restore, until one would leave the market with none."""
        with self._database.transaction() as session:
            market = find_market(session, MarketChoice(market=pointer.market, product=pointer.product))
            earlier = takewhile(bool, reversed(rollback_stack(session, market)))
            rows = (session.get_one(VersionRow, (market.id, version)) for version in earlier)
            return [pointer._replace(version=row.version, content_hash=row.content_hash) for row in rows]

    def _stamp(self, session: Session) -> Stamp:
        # SQLite shares this machine's clock, and would give only whole seconds.
        on_postgres = session.get_bind().dialect.name == "postgresql"
        read_at = session.execute(select(func.statement_timestamp())).scalar_one() if on_postgres else datetime.now(UTC)
        last_change = select(AuditRow.at).order_by(AuditRow.id.desc()).limit(1).scalar_subquery()
        revision, changed_at = session.execute(select(StateRow.revision, last_change)).one()
        return Stamp(origin=self._database.origin, revision=revision, changed_at=changed_at, read_at=read_at)


def _experiment_pointers(
    session: Session, periods: Sequence[tuple[Any, ...]]
) -> tuple[tuple[PeriodPointer, ...], tuple[Pointer, ...]]:
    """Pointers to some periods and to their version arms, given each one's market id, product, market, id and JSON.

    The JSON is not validated here, since that would take every worker time for every market at each change.
    """
    pointers, markets_by_version = [], defaultdict(list)
    for market_id, product, market, period_id, text in periods:
        content_hash = "unreadable"  # No document has this hash, so workers report the period as corrupt.
        with suppress(ValueError, LookupError, TypeError, AttributeError):
            document = json.loads(text)
            live, *others = (arm["version"] for arm in document["arms"] if not arm.get("closed"))
            for version in set(others) - {live}:
                markets_by_version[version].append(market_id)
            content_hash = document_hash(document)
        pointers.append(PeriodPointer(product, market, period_id, content_hash))
    arms: list[Pointer] = []
    for version, markets in markets_by_version.items():
        wanted = VersionRow.version == version, among(MarketRow.id, markets)
        arms += map(Pointer._make, session.execute(select(*_POINTER_COLUMNS).join(VersionRow).where(*wanted)))
    return tuple(pointers), tuple(arms)


def copy_documents(
    source: LiveSource, state: LiveState, held: Collection[str], put: Callable[[str, str], object]
) -> tuple[LiveState, set[str]]:
    """Copy the documents that `state` points to and that are not already `held`, by calling `put(hash, document)`.

    Where a live document is corrupt, the market's last good version is copied instead. Returns the state to store, with
    those fallbacks recorded, and the hashes of all the documents that it needs.
    """
    needed: set[str] = set()

    def copy(pointer: Pointer | PeriodPointer) -> bool:
        if pointer.content_hash not in held:
            if (document := source.document(pointer)) is None:
                return False
            put(pointer.content_hash, document)
        needed.add(pointer.content_hash)
        return True

    fallbacks = {}
    for pointer in state.live:
        if not copy(pointer) and (fallback := next(filter(copy, source.fallbacks(pointer)), None)):
            fallbacks[pointer.content_hash] = fallback
    for pointer in (*state.shadows, *state.version_arms):
        copy(pointer)
    for period in state.periods:
        copy(period)
    return state.model_copy(update={"stand_ins": fallbacks}), needed


def read_state(text: str | bytes | None) -> LiveState | None:
    """Parse a copy's state, or return None if it is absent, corrupt or of another format. Rewriting cures all three."""
    try:
        return LiveState.model_validate_json(text or "")
    except ValueError:
        return None


def recorded_fallbacks(state: LiveState | None, pointer: Pointer) -> list[Pointer]:
    """The fallback that a copy recorded for a corrupt version, if any. This is `LiveSource.fallbacks` for copies."""
    return [state.stand_ins[pointer.content_hash]] if state and pointer.content_hash in state.stand_ins else []

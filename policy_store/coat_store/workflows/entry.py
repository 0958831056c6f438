"""The one entry for every change to what is live, whether a command, the API, the console or the loss guard asks.

A change is a request document, with the function that writes it to a `ChangeSet`. Only `Entry.apply` makes a
`ChangeSet`, so whatever must hold of all changes belongs there.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import TypeVar

from sqlalchemy import update

from coat_store.document import Document
from coat_store.errors import CoatError, UnavailableError
from coat_store.experiments.design import TableScaler
from coat_store.experiments.page_arms import PageArms
from coat_store.experiments.pages import Pages
from coat_store.experiments.period_writer import PeriodWriter
from coat_store.experiments.periods import open_period
from coat_store.experiments.version_tables import VersionTables
from coat_store.store import Store
from coat_store.versions.records import Action, Move
from coat_store.versions.schema import AuditRow, MarketRow, StateRow

log = logging.getLogger(__name__)

Request = TypeVar("Request", bound=Document)
Answer = TypeVar("Answer")


class ChangeSet:
    """The writes of one transaction, to any number of markets. They share one revision, actor and time.

    It checks only the ladder: whether a change is allowed is otherwise for the workflow that asks for it.
    """

    def __init__(self, tables: VersionTables, actor: str) -> None:
        self.session = tables.session
        self.tables = tables
        self.actor = actor
        # This locks the row until the commit, so nothing read below can be changed by another writer.
        self._revision = self.session.execute(
            update(StateRow).values(revision=StateRow.revision + 1).returning(StateRow.revision)
        ).scalar_one()
        self.at = datetime.now(UTC)
        self.pages = Pages(tables)
        self.experiments = PeriodWriter(self.pages, self.at, self.audit)
        self._moved: dict[MarketRow, None] = {}

    def settle(self) -> None:
        """Check the ladder, and fit tied products' arms to each other. Raises `BreaksLadderError`."""
        self.pages.check_ladder(self._moved)
        self.experiments.settle(self._moved)
        self._moved = {}

    def move_live(
        self, action: Action, market: MarketRow, version: int | None, reason: str | None, **grounds: object
    ) -> Move:
        """Set the live pointer, end any shadow and carry over any experiment, unless the version is already live.

        `grounds` are further columns of the audit row.
        """
        previous = market.live_version
        if version != previous:
            # A shadow is compared with one live version, so it ends when that version does.
            self.move_shadow(market, None, reason)
            market.live_version = version
            self._moved[market] = None
            self.audit(action, market=market, version=version, previous_version=previous, reason=reason, **grounds)
            if version and not previous:
                self.experiments.inherit(market, version, reason)
            else:
                self.experiments.follow_live(market, reason)
        return Move(product=market.product, market=market.market, version=version, previous_version=previous)

    def move_shadow(self, market: MarketRow, version: int | None, reason: str | None) -> Move:
        """Set the shadow pointer and audit it. Does nothing if it already has that value."""
        previous = market.shadow_version
        if version != previous:
            market.shadow_version = version
            action: Action = "start_shadow" if version else "stop_shadow"
            self.audit(action, market=market, version=version, previous_version=previous, reason=reason)
        return Move(product=market.product, market=market.market, version=version, previous_version=previous)

    def audit(self, action: Action, **columns: object) -> None:
        """Add a row to the audit."""
        self.session.add(AuditRow(revision=self._revision, at=self.at, actor=self.actor, action=action, **columns))


@dataclass(frozen=True)
class Entry:
    """Applies one actor's changes. The fields are the arguments of `Admin`."""

    store: Store
    actor: str
    scaler: TableScaler
    after_change: Callable[[], None]

    def apply(
        self,
        write: Callable[[ChangeSet, Request], Answer],
        request: Request,
        *,
        prepare: Callable[[VersionTables, Request], object] | None = None,
        announce: bool = True,
    ) -> Answer:
        """Write a request in one transaction, with its audit rows and its experiments' next periods, and announce it.

        Args:
            write: Makes the change. If it raises, nothing is changed or announced.
            request: What was asked for.
            prepare: Does the slow part first, so that the writers' lock is held only to write.
            announce: False only for a write that no quote depends on.
        """
        memo = None
        if prepare:
            with self.store.database.transaction() as session:
                prepare(memo := VersionTables(session, self.scaler), request)
                _prepare_pages(memo)
        with self.store.database.transaction(writing=True) as session:
            tables = memo.within(session) if memo else VersionTables(session, self.scaler)
            answer = write(changes := ChangeSet(tables, self.actor), request)
            changes.settle()
        if announce:
            self._announce()
        return answer

    def _announce(self) -> None:
        if self.store.redis:
            try:
                self.store.redis.update(self.store.live)
            except UnavailableError as error:
                log.warning("The change is stored, and services will find it when they next poll. %s", error)
        self.after_change()


def _prepare_pages(tables: VersionTables) -> None:
    """Do ahead what `ChangeSet.settle` will ask of the planned versions. A fault is left for it to report."""
    pages = Pages(tables, tables.planned)
    if tables.planned and (moved := pages.rows(tables.planned)):
        with suppress(CoatError):
            pages.check_ladder(moved)
            PageArms(pages, partial(open_period, tables.session), set(moved)).fit()

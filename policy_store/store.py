"""The store, and what a person may do with it. The command and the admin routes both come through `Admin`."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from policy_store import lookup
from policy_store.changes import Changes
from policy_store.database import Database
from policy_store.errors import UnavailableError
from policy_store.live import LivePolicies
from policy_store.policy import Policy
from policy_store.records import (
    AuditPage,
    Catalogue,
    Move,
    Promotion,
    Publication,
    Rollback,
    StoredPolicy,
    VersionChoice,
)
from policy_store.redis_copy import RedisCopy
from policy_store.settings import StoreSettings

log = logging.getLogger(__name__)


class Store:
    """A process's connections to SQL and Redis. Safe to share between threads."""

    def __init__(self, settings: StoreSettings) -> None:
        self.database = Database(settings.database_url.get_secret_value())
        self.redis = RedisCopy(settings.redis_url.get_secret_value()) if settings.redis_url else None
        self.live = LivePolicies(self.database)

    def close(self) -> None:
        self.database.close()
        if self.redis:
            self.redis.close()


class Admin:
    """Acts as `actor`. Each call happens whole or not at all; `after_move` runs once pointers have moved."""

    def __init__(self, store: Store, actor: str, after_move: Callable[[], None] = lambda: None) -> None:
        self._store = store
        self._actor = actor
        self._after_move = after_move

    def publish(self, policy: Policy) -> Publication:
        with self._changes() as changes:
            return changes.publish(policy)

    def promote(self, promotions: Sequence[Promotion]) -> list[Move]:
        with self._changes() as changes:
            moves = [changes.promote(promotion) for promotion in promotions]
        self._announce()
        return moves

    def rollback(self, rollback: Rollback) -> Move:
        with self._changes() as changes:
            move = changes.rollback(rollback)
        self._announce()
        return move

    def catalogue(self) -> Catalogue:
        with self._store.database.transaction() as session:
            return lookup.catalogue(session)

    def policy(self, choice: VersionChoice) -> StoredPolicy:
        with self._store.database.transaction() as session:
            market = lookup.find_market(session, choice)
            row = lookup.find_version(session, market, choice.version or market.live_version)
            policy = Policy.model_validate_json(row.document)
            return StoredPolicy(version=row.version, live=row.version == market.live_version, policy=policy)

    def audit(self, before: int | None = None, limit: int = 100) -> AuditPage:
        with self._store.database.transaction() as session:
            return lookup.audit_page(session, before, limit)

    @contextmanager
    def _changes(self) -> Iterator[Changes]:
        with self._store.database.transaction(writing=True) as session:
            yield Changes(session, self._actor)

    def _announce(self) -> None:
        if self._store.redis:
            try:
                self._store.redis.update(self._store.live)
            except UnavailableError as error:
                log.warning("The change is stored, and services will find it when they next poll. %s", error)
        self._after_move()

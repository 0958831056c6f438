"""The store, and what a person may do with it. The command and the admin routes both come through `Admin`."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from policy_store import lookup
from policy_store.changes import Changes
from policy_store.database import Database
from policy_store.diff import VersionDiff, diff_policies
from policy_store.errors import NotFoundError, UnavailableError
from policy_store.live import LivePolicies
from policy_store.policy import Policy
from policy_store.quote_log.shadow_results import ShadowResults, shadow_results
from policy_store.records import (
    AuditPage,
    Catalogue,
    DiffChoice,
    LiveVersions,
    MarketChange,
    MarketChoice,
    Moment,
    Move,
    NewToken,
    Promotion,
    Publication,
    Rollback,
    ShadowStart,
    StoredPolicy,
    Token,
    TokenChoice,
    TokenRequest,
    Tokens,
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
    """Acts as `actor`. Each call happens whole or not at all; `after_move` runs once quoting is affected."""

    def __init__(self, store: Store, actor: str, after_move: Callable[[], None] = lambda: None) -> None:
        self._store = store
        self._actor = actor
        self._after_move = after_move

    def publish(self, policy: Policy) -> Publication:
        with self._changes() as changes:
            return changes.publish(policy)

    def promote(self, promotions: Sequence[Promotion]) -> list[Move]:
        with self._announced_changes() as changes:
            return [changes.promote(promotion) for promotion in promotions]

    def rollback(self, rollbacks: Sequence[Rollback]) -> list[Move]:
        with self._announced_changes() as changes:
            return [changes.rollback(rollback) for rollback in rollbacks]

    def retire(self, change: MarketChange) -> Move:
        with self._announced_changes() as changes:
            return changes.retire(change)

    def start_shadow(self, start: ShadowStart) -> Move:
        with self._announced_changes() as changes:
            return changes.start_shadow(start)

    def stop_shadow(self, change: MarketChange) -> Move:
        with self._announced_changes() as changes:
            return changes.stop_shadow(change)

    def create_token(self, request: TokenRequest) -> NewToken:
        with self._announced_changes() as changes:
            return changes.create_token(request)

    def revoke_token(self, choice: TokenChoice) -> Token:
        with self._announced_changes() as changes:
            return changes.revoke_token(choice)

    def tokens(self) -> Tokens:
        with self._store.database.transaction() as session:
            return lookup.all_tokens(session)

    def catalogue(self) -> Catalogue:
        with self._store.database.transaction() as session:
            return lookup.catalogue(session)

    def policy(self, choice: VersionChoice) -> StoredPolicy:
        with self._store.database.transaction() as session:
            market = lookup.find_market(session, choice)
            row = lookup.find_version(session, market, choice.version or market.live_version)
            policy = lookup.read_policy(market, row)
            return StoredPolicy(version=row.version, live=row.version == market.live_version, policy=policy)

    def diff(self, choice: DiffChoice) -> VersionDiff:
        with self._store.database.transaction() as session:
            market = lookup.find_market(session, choice)
            if not (choice.before or market.live_version):
                raise NotFoundError(f'Market "{market.market}" has no live version. Say which to compare with.')
            before = lookup.find_version(session, market, choice.before or market.live_version)
            after = lookup.find_version(session, market, choice.after)
            policies = lookup.read_policy(market, before), lookup.read_policy(market, after)
            names = {
                "product": market.product,
                "market": market.market,
                "before": before.version,
                "after": after.version,
            }
        return VersionDiff.model_validate(names | dict(diff_policies(*policies)))

    def live_at(self, moment: Moment) -> LiveVersions:
        with self._store.database.transaction() as session:
            return lookup.live_at(session, moment.at)

    def shadow_results(self, choice: MarketChoice) -> ShadowResults:
        return shadow_results(self._store.database, choice)

    def audit(self, before: int | None = None, limit: int = 100) -> AuditPage:
        with self._store.database.transaction() as session:
            return lookup.audit_page(session, before, limit)

    @contextmanager
    def _changes(self) -> Iterator[Changes]:
        with self._store.database.transaction(writing=True) as session:
            yield Changes(session, self._actor)

    @contextmanager
    def _announced_changes(self) -> Iterator[Changes]:
        with self._changes() as changes:
            yield changes
        self._announce()

    def _announce(self) -> None:
        if self._store.redis:
            try:
                self._store.redis.update(self._store.live)
            except UnavailableError as error:
                log.warning("The change is stored, and services will find it when they next poll. %s", error)
        self._after_move()

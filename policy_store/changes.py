"""The rules for changing what is stored, and the audit row that goes with each change."""

from datetime import UTC, datetime

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from policy_store.errors import ConflictError, InputError
from policy_store.lookup import find_market, find_version, newest_version
from policy_store.policy import Policy
from policy_store.records import Action, Move, Promotion, Publication, Rollback
from policy_store.schema import AuditRow, MarketRow, StateRow, VersionRow
from policy_store.values import value_key


class Changes:
    """Changes to any number of markets that commit together, under one revision, actor and time."""

    def __init__(self, session: Session, actor: str) -> None:
        self._session = session
        self._actor = actor
        # This locks the row until the commit, so nothing read below can be changed by another writer.
        self._revision = session.execute(
            update(StateRow).values(revision=StateRow.revision + 1).returning(StateRow.revision)
        ).scalar_one()
        self._at = datetime.now(UTC)

    def publish(self, policy: Policy) -> Publication:
        try:
            document, content_hash = policy.model_dump_json(), policy.content_hash()
        except ValueError as error:
            raise InputError("The policy holds text that is not valid Unicode. Correct it.") from error
        market = self._market_of(policy)
        version = self._session.scalar(select(VersionRow.version).filter_by(content_hash=content_hash))
        new = version is None
        if version is None:
            version = newest_version(self._session, market) + 1
            self._session.add(
                VersionRow(
                    market_id=market.id,
                    version=version,
                    content_hash=content_hash,
                    rules=len(policy.rules),
                    recommendation=policy.evidence.recommendation if policy.evidence else None,
                    published_at=self._at,
                    published_by=self._actor,
                    document=document,
                )
            )
            self._audit("publish", market, version)
        live = version == market.live_version
        return Publication(product=market.product, market=market.market, version=version, new=new, live=live)

    def promote(self, promotion: Promotion) -> Move:
        market = find_market(self._session, promotion)
        target = find_version(self._session, market, promotion.version)
        if promotion.expect_live not in {None, market.live_version or 0}:
            live = f"version {market.live_version}" if market.live_version else "no version"
            raise ConflictError(
                f'Market "{market.market}" has {live} live, which is not what was expected. Review it and try again.'
            )
        forced = target.recommendation == "keep" and target.version != market.live_version
        if forced and not (promotion.force and (promotion.reason or "").strip()):
            raise ConflictError(
                f'The evidence for version {target.version} of market "{market.market}" recommends keeping '
                "today's prices. To promote it all the same, force it and give a reason."
            )
        return self._move("promote", market, target.version, promotion.reason, forced=forced)

    def rollback(self, rollback: Rollback) -> Move:
        market = find_market(self._session, rollback)
        stack = self._promotions_in_force(market)
        if len(stack) < 2:
            raise ConflictError(
                f'Market "{market.market}" has no earlier live version to go back to. Promote the one that you want.'
            )
        return self._move("rollback", market, stack[-2], rollback.reason)

    def _market_of(self, policy: Policy) -> MarketRow:
        keys = {"product_key": value_key(policy.product), "market_key": value_key(policy.market)}
        market = self._session.scalar(select(MarketRow).filter_by(**keys))
        if market is None:
            market = MarketRow(product=policy.product, market=policy.market, **keys)
            self._session.add(market)
            self._session.flush()
        return market

    def _promotions_in_force(self, market: MarketRow) -> list[int]:
        """The versions promoted and not rolled back since, ending with the live one."""
        stack: list[int] = []
        history = select(AuditRow.action, AuditRow.version).filter_by(market_id=market.id).order_by(AuditRow.id)
        for action, version in self._session.execute(history):
            if action == "promote":
                stack.append(version)
            elif action == "rollback":
                stack.pop()
        return stack

    def _move(self, action: Action, market: MarketRow, version: int, reason: str | None, forced: bool = False) -> Move:
        previous = market.live_version
        if version != previous:
            market.live_version = version
            self._audit(action, market, version, previous, reason, forced)
        return Move(product=market.product, market=market.market, version=version, previous_version=previous)

    def _audit(
        self,
        action: Action,
        market: MarketRow,
        version: int,
        previous: int | None = None,
        reason: str | None = None,
        forced: bool = False,
    ) -> None:
        self._session.add(
            AuditRow(
                revision=self._revision,
                at=self._at,
                actor=self._actor,
                action=action,
                market_id=market.id,
                version=version,
                previous_version=previous,
                forced=forced,
                reason=reason,
            )
        )

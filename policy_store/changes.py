"""The rules for changing what is stored, and the audit row that goes with each change."""

from datetime import UTC, datetime

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from policy_store.errors import (
    CannotShadowError,
    InputError,
    LiveChangedError,
    NameTakenError,
    NoEarlierVersionError,
    NotFoundError,
    NotRecommendedError,
)
from policy_store.lookup import find_market, find_version, live_history, newest_version, read_policy
from policy_store.policy import Policy
from policy_store.records import (
    Action,
    MarketChange,
    Move,
    NewToken,
    Promotion,
    Publication,
    Rollback,
    ShadowStart,
    Token,
    TokenChoice,
    TokenRequest,
)
from policy_store.schema import AuditRow, MarketRow, StateRow, TokenRow, VersionRow
from policy_store.tokens import FIRST_TOKEN_NAME, new_secret, token_digest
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
            self._audit("publish", market=market, version=version)
        live = version == market.live_version
        return Publication(product=market.product, market=market.market, version=version, new=new, live=live)

    def promote(self, promotion: Promotion) -> Move:
        market = self._market_as_expected(promotion)
        target = find_version(self._session, market, promotion.version)
        read_policy(market, target)  # Refuses a corrupt version, which no worker would serve.
        forced = target.recommendation == "keep" and target.version != market.live_version
        if forced and not (promotion.force and (promotion.reason or "").strip()):
            raise NotRecommendedError(
                f'The evidence for version {target.version} of market "{market.market}" recommends keeping '
                "today's prices. To promote it all the same, force it and give a reason (--force --reason)."
            )
        return self._move_live("promote", market, target.version, promotion.reason, forced)

    def rollback(self, rollback: Rollback) -> Move:
        market = self._market_as_expected(rollback)
        *earlier, _ = live_history(self._session, market)
        if not earlier or (earlier[-1] is None and not rollback.or_retire):
            raise NoEarlierVersionError(
                f'Market "{market.market}" has no earlier live version to go back to. '
                "Promote the one that you want, or retire the market."
            )
        return self._move_live("rollback", market, earlier[-1], rollback.reason)

    def retire(self, change: MarketChange) -> Move:
        return self._move_live("retire", self._market_as_expected(change), None, change.reason)

    def start_shadow(self, start: ShadowStart) -> Move:
        market = self._market_as_expected(start)
        candidate = find_version(self._session, market, start.version)
        if fault := self._shadow_fault(market, candidate.version):
            raise CannotShadowError(f'Version {candidate.version} of market "{market.market}" {fault}.')
        return self._move_shadow(market, candidate.version, start.reason)

    def stop_shadow(self, change: MarketChange) -> Move:
        return self._move_shadow(self._market_as_expected(change), None, change.reason)

    def create_token(self, request: TokenRequest) -> NewToken:
        if request.name == FIRST_TOKEN_NAME or self._session.get(TokenRow, request.name) is not None:
            raise NameTakenError(f'The token name "{request.name}" is taken, and none is used twice. Choose another.')
        token = Token(
            name=request.name, role=request.role, created_at=self._at, created_by=self._actor, revoked_at=None
        )
        secret = new_secret()
        self._session.add(TokenRow(**token.model_dump(), digest=token_digest(secret.encode())))
        self._session.flush()
        self._audit("create_token", token=token.name)
        return NewToken(**token.model_dump(), secret=secret)

    def revoke_token(self, choice: TokenChoice) -> Token:
        row = self._session.get(TokenRow, choice.name)
        if row is None:
            raise NotFoundError(f'No stored token is named "{choice.name}". `coat token list` shows those that are.')
        if row.revoked_at is None:
            row.revoked_at = self._at
            self._audit("revoke_token", token=row.name)
        return Token.model_validate(row, from_attributes=True)

    def _market_of(self, policy: Policy) -> MarketRow:
        keys = {"product_key": value_key(policy.product), "market_key": value_key(policy.market)}
        market = self._session.scalar(select(MarketRow).filter_by(**keys))
        if market is None:
            market = MarketRow(product=policy.product, market=policy.market, **keys)
            self._session.add(market)
            self._session.flush()
        return market

    def _market_as_expected(self, change: MarketChange) -> MarketRow:
        market = find_market(self._session, change)
        if change.expect_live not in {None, market.live_version or 0}:
            live = f"version {market.live_version}" if market.live_version else "no version"
            raise LiveChangedError(
                f'Market "{market.market}" has {live} live, which is not what was expected. Review it and try again.'
            )
        return market

    def _shadow_fault(self, market: MarketRow, version: int) -> str | None:
        """Why the version cannot be priced beside what is live, if it cannot."""
        if market.live_version is None:
            return "has no live version to run beside. Promote one first"
        if market.live_version == version:
            return "is the live one. Shadow another"
        live, shadow = (
            read_policy(market, find_version(self._session, market, each)) for each in (market.live_version, version)
        )
        if live.currency != shadow.currency:
            return f"is in {shadow.currency} and the live one in {live.currency}. Shadow one in the same currency"
        return None

    def _move_live(
        self, action: Action, market: MarketRow, version: int | None, reason: str | None, forced: bool = False
    ) -> Move:
        previous = market.live_version
        if version != previous:
            # A shadow is a trial against one live version, so it ends with it.
            self._move_shadow(market, None, reason)
            market.live_version = version
            self._audit(action, market=market, version=version, previous_version=previous, reason=reason, forced=forced)
        return Move(product=market.product, market=market.market, version=version, previous_version=previous)

    def _move_shadow(self, market: MarketRow, version: int | None, reason: str | None) -> Move:
        previous = market.shadow_version
        if version != previous:
            market.shadow_version = version
            action: Action = "start_shadow" if version else "stop_shadow"
            self._audit(action, market=market, version=version, previous_version=previous, reason=reason)
        return Move(product=market.product, market=market.market, version=version, previous_version=previous)

    def _audit(self, action: Action, **columns: object) -> None:
        self._session.add(AuditRow(revision=self._revision, at=self._at, actor=self._actor, action=action, **columns))

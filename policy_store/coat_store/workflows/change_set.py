"""Writes to the store: publish, promote, rollback, retire, shadows and tokens, each with its audit row."""

from datetime import UTC, datetime

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from coat_store.errors import (
    CannotShadowError,
    InputError,
    LiveChangedError,
    NameTakenError,
    NotFoundError,
    NotRecommendedError,
)
from coat_store.experiments.changes import ExperimentChanges
from coat_store.experiments.results.comparisons import ProvenGain, proven_gain, proven_loss
from coat_store.experiments.version_tables import VersionTables, judged_against
from coat_store.monitoring.expectations import store_expectation
from coat_store.monitoring.quoted_versions import highest_quoted_version
from coat_store.policy.policy import Policy
from coat_store.text.values import value_key
from coat_store.versions.queries import (
    find_market,
    find_version,
    markets_named,
    newest_version,
    read_policy,
    rollback_target,
)
from coat_store.versions.records import (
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
    Withdrawal,
)
from coat_store.versions.schema import AuditRow, MarketRow, StateRow, TokenRow, VersionRow
from coat_store.versions.tokens import BOOTSTRAP_TOKEN_NAME, new_secret, token_digest
from coat_store.workflows.past_changes import MarketHistory


class ChangeSet:
    """The writes of one transaction, to any number of markets. They share one revision, actor and time."""

    def __init__(self, session: Session, actor: str, tables: VersionTables) -> None:
        self.session = session
        self.tables = tables
        self._actor = actor
        # This locks the row until the commit, so nothing read below can be changed by another writer.
        self._revision = session.execute(
            update(StateRow).values(revision=StateRow.revision + 1).returning(StateRow.revision)
        ).scalar_one()
        self._at = datetime.now(UTC)
        self.experiments = ExperimentChanges(session, self._at, self._audit, tables)

    def publish(self, policy: Policy) -> Publication:
        """Store a policy as its market's next version, unless a version already has the same content hash."""
        try:
            document, content_hash = policy.model_dump_json(), policy.content_hash()
        except ValueError as error:
            raise InputError("The policy holds text that is not valid Unicode. Correct it.") from error
        market = self._get_or_create_market(policy)
        version = self.session.scalar(select(VersionRow.version).filter_by(content_hash=content_hash))
        new = version is None
        if version is None:
            quoted = highest_quoted_version(self.session.connection(), market.product, market.market)
            version = max(newest_version(self.session, market), quoted) + 1
            self.session.add(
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
            store_expectation(self.session, market, version, policy)
            self._audit("publish", market=market, version=version)
        live, history = version == market.live_version, MarketHistory(self.session, self.tables, market)
        return Publication(
            product=market.product,
            market=market.market,
            version=version,
            new=new,
            live=live,
            superseded=not live and history.is_superseded(version, judged_against(policy)),
            lost=not new and self.loss(market, version) is not None,
        )

    def publish_again(self, market: MarketRow, version: int) -> None:
        """Record that an old version comes in a new run, so that its promotion is not taken for a rollback."""
        self._audit("publish", market=market, version=version)

    def loss(self, market: MarketRow, version: int) -> str | None:
        """The result, in words, by which a version is losing its trial against the live one, if it is."""
        return proven_loss(self.session, market, version) if self._is_tried(market, version) else None

    def _is_tried(self, market: MarketRow, version: int) -> bool:
        period = self.experiments.period(market)
        return period is not None and period.settings.version == version

    def promote(self, promotion: Promotion) -> Move:
        """Make a version live. It takes `force` if it is losing an experiment, or is unrecommended and has won none."""
        market = self._market_to_change(promotion)
        target = find_version(self.session, market, promotion.version)
        # This refuses a corrupt version, which no worker would serve.
        self.tables.table(self.session, market, target.version)
        unproven = target.recommendation == "keep" and target.version != market.live_version
        may_have_won = unproven or self._is_tried(market, target.version)
        gain = proven_gain(self.session, market, target.version) if may_have_won else None
        loss = None if gain else self.loss(market, target.version)
        forced = loss is not None or (unproven and not gain)
        if forced and not (promotion.force and (promotion.reason or "").strip()):
            subject = f'version {target.version} of market "{market.market}"'
            obstacle = (
                f"The experiment shows that {subject} earns less than the live one: {loss}. To"
                if loss
                else f"The evidence for {subject} recommends keeping today's prices. "
                "Show that it is better in an experiment, or to"
            )
            raise NotRecommendedError(
                f"{obstacle} promote it all the same, force it and give a reason (--force --reason)."
            )
        return self._move_live("promote", market, target.version, promotion.reason, forced=forced, details=gain or loss)

    def promote_winner(self, market: MarketRow, gain: ProvenGain, reason: str | None) -> Move:
        """Make live a version that this transaction has found to beat the live one, and cite the result."""
        return self._move_live("promote", market, gain.version, reason, details=gain.citation)

    def rollback(self, rollback: Rollback) -> Move:
        """Restore the version that was live before the current one."""
        market = self._market_to_change(rollback)
        target = rollback_target(self.session, market, or_retire=rollback.or_retire)
        return self._move_live("rollback", market, target, rollback.reason)

    def withdraw(self, challenger: Withdrawal) -> bool:
        """End a version's arm in its market's experiment, and return whether it had one."""
        return self.experiments.withdraw(find_market(self.session, challenger), challenger.version, challenger.reason)

    def retire(self, change: MarketChange) -> Move:
        """Leave a market with no live version."""
        return self._move_live("retire", self._market_to_change(change), None, change.reason)

    def start_shadow(self, start: ShadowStart) -> Move:
        """Make a version its market's shadow, in place of any other."""
        market = self._market_to_change(start)
        candidate = find_version(self.session, market, start.version)
        if obstacle := self._shadow_obstacle(market, candidate.version):
            raise CannotShadowError(f'Version {candidate.version} of market "{market.market}" {obstacle}.')
        return self._move_shadow(market, candidate.version, start.reason)

    def stop_shadow(self, change: MarketChange) -> Move:
        """Leave a market with no shadow."""
        return self._move_shadow(self._market_to_change(change), None, change.reason)

    def create_token(self, request: TokenRequest) -> NewToken:
        """Store a new token's digest, and return the token with its secret. A name is never reused."""
        if request.name == BOOTSTRAP_TOKEN_NAME or self.session.get(TokenRow, request.name) is not None:
            raise NameTakenError(f'The token name "{request.name}" is taken, and none is used twice. Choose another.')
        token = Token(
            name=request.name, role=request.role, created_at=self._at, created_by=self._actor, revoked_at=None
        )
        secret = new_secret()
        self.session.add(TokenRow(**token.model_dump(), digest=token_digest(secret.encode())))
        self.session.flush()
        self._audit("create_token", token=token.name)
        return NewToken(**token.model_dump(), secret=secret)

    def revoke_token(self, choice: TokenChoice) -> Token:
        """Mark a token as revoked. Revoking it again changes nothing."""
        row = self.session.get(TokenRow, choice.name)
        if row is None:
            raise NotFoundError(f'No stored token is named "{choice.name}". `coat token list` shows those that are.')
        if row.revoked_at is None:
            row.revoked_at = self._at
            self._audit("revoke_token", token=row.name)
        return Token.model_validate(row, from_attributes=True)

    def _get_or_create_market(self, policy: Policy) -> MarketRow:
        """The row of the policy's market, which is created on its first publication."""
        keys = {"product_key": value_key(policy.product), "market_key": value_key(policy.market)}
        market = next(iter(markets_named(self.session, policy.market, policy.product)), None)
        if market is None:
            market = MarketRow(product=policy.product, market=policy.market, **keys)
            self.session.add(market)
            self.session.flush()
        return market

    def _market_to_change(self, change: MarketChange) -> MarketRow:
        """The row of the market to change, after the optimistic concurrency check on `expect_live`."""
        market = find_market(self.session, change)
        if change.expect_live not in {None, market.live_version or 0}:
            live = f"version {market.live_version}" if market.live_version else "no version"
            raise LiveChangedError(
                f'Market "{market.market}" has {live} live, which is not what was expected. Review it and try again.'
            )
        return market

    def _shadow_obstacle(self, market: MarketRow, version: int) -> str | None:
        """Why the version cannot shadow the live one, as the end of a sentence, or None if it can."""
        if market.live_version is None:
            return "has no live version to run beside. Promote one first"
        if market.live_version == version:
            return "is the live one. Shadow another"
        live, shadow = (
            read_policy(market, find_version(self.session, market, each)) for each in (market.live_version, version)
        )
        if live.currency != shadow.currency:
            return f"is in {shadow.currency} and the live one in {live.currency}. Shadow one in the same currency"
        return None

    def _move_live(
        self, action: Action, market: MarketRow, version: int | None, reason: str | None, **grounds: object
    ) -> Move:
        """Set the live pointer, end any shadow and carry over any experiment, unless the version is already live.

        `grounds` are further columns of the audit row.
        """
        previous = market.live_version
        if version != previous:
            # A shadow is compared with one live version, so it ends when that version does.
            self._move_shadow(market, None, reason)
            market.live_version = version
            self._audit(action, market=market, version=version, previous_version=previous, reason=reason, **grounds)
            self.experiments.follow_live(market, reason)
        return Move(product=market.product, market=market.market, version=version, previous_version=previous)

    def _move_shadow(self, market: MarketRow, version: int | None, reason: str | None) -> Move:
        """Set the shadow pointer and audit it. Does nothing if it already has that value."""
        previous = market.shadow_version
        if version != previous:
            market.shadow_version = version
            action: Action = "start_shadow" if version else "stop_shadow"
            self._audit(action, market=market, version=version, previous_version=previous, reason=reason)
        return Move(product=market.product, market=market.market, version=version, previous_version=previous)

    def _audit(self, action: Action, **columns: object) -> None:
        self.session.add(AuditRow(revision=self._revision, at=self._at, actor=self._actor, action=action, **columns))

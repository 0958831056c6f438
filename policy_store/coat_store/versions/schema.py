"""The SQL tables of versions. A change here needs the same change in `migrations/versions`."""

from datetime import datetime

from sqlalchemy import ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from coat_store.sql.schema import Base


class StateRow(Base):
    """The single row that holds the store's revision.

    Every change first increments it. That row lock serialises writers, so revisions follow commit order.
    """

    __tablename__ = "state"

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    revision: Mapped[int]


class MarketRow(Base):
    """One product in one market. It is looked up by normalised keys, and shown by the names first published."""

    __tablename__ = "markets"
    __table_args__ = (UniqueConstraint("market_key", "product_key"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    product_key: Mapped[str]
    market_key: Mapped[str]
    product: Mapped[str]
    market: Mapped[str]
    live_version: Mapped[int | None]
    shadow_version: Mapped[int | None]
    """Priced and logged beside the live version, and never shown."""


class VersionRow(Base):
    """One published policy. It is never updated or deleted."""

    __tablename__ = "versions"
    __table_args__ = (UniqueConstraint("content_hash"),)

    market_id: Mapped[int] = mapped_column(ForeignKey("markets.id"), primary_key=True)
    version: Mapped[int] = mapped_column(primary_key=True)
    content_hash: Mapped[str]
    rules: Mapped[int]
    recommendation: Mapped[str | None]
    published_at: Mapped[datetime]
    published_by: Mapped[str]
    document: Mapped[str] = mapped_column(deferred=True)


class TokenRow(Base):
    """An API token. It is kept after revocation, so that a name in the audit always means the same token."""

    __tablename__ = "tokens"

    name: Mapped[str] = mapped_column(primary_key=True)
    role: Mapped[str]
    digest: Mapped[str]
    created_at: Mapped[datetime]
    created_by: Mapped[str]
    revoked_at: Mapped[datetime | None]


class SessionRow(Base):
    """A console session. Only hashes are stored, so a copy of the database cannot be used to sign in."""

    __tablename__ = "sessions"

    id_hash: Mapped[str] = mapped_column(primary_key=True)
    token_digest: Mapped[str]
    """Not a foreign key, because COAT_ADMIN_TOKEN has no row."""
    expires_at: Mapped[datetime]


class AuditRow(Base):
    """An entry of the append-only audit. Its promotions, rollbacks and retirements are the history of what was live."""

    __tablename__ = "audit"

    id: Mapped[int] = mapped_column(primary_key=True)
    revision: Mapped[int]
    """Shared by the rows of one transaction."""
    at: Mapped[datetime]
    actor: Mapped[str]
    action: Mapped[str]
    market_id: Mapped[int | None] = mapped_column(ForeignKey("markets.id"), index=True)
    token: Mapped[str | None] = mapped_column(ForeignKey("tokens.name"))
    version: Mapped[int | None]
    previous_version: Mapped[int | None]
    forced: Mapped[bool] = mapped_column(default=False)
    reason: Mapped[str | None]
    details: Mapped[str | None]
    """In COAT's own words: what an experiment was set to, or the result that justified the change."""

    market: Mapped[MarketRow | None] = relationship(lazy="joined")

    @property
    def cites_win(self) -> bool:
        """Whether this is a promotion that cites a win in an experiment. A forced one may cite a loss."""
        return self.action == "promote" and self.details is not None and not self.forced

"""The SQL tables. A change here needs the same change in `migrations/versions`."""

from datetime import UTC, datetime

from sqlalchemy import DateTime, Dialect, ForeignKey, MetaData, Text, TypeDecorator, UniqueConstraint
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship


class UtcTime(TypeDecorator[datetime]):
    """Comes back in UTC, although SQLite forgets the zone and Postgres answers in the connection's."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.replace(tzinfo=value.tzinfo or UTC).astimezone(UTC)


class Row(DeclarativeBase):
    type_annotation_map = {str: Text, datetime: UtcTime}
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        }
    )


class StateRow(Row):
    """A single row. Every change raises `revision` first, so changes take turns and revisions follow commit order."""

    __tablename__ = "state"

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    revision: Mapped[int]


class MarketRow(Row):
    """One product in one market: found by its keys, shown by the names that it was first published under."""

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


class VersionRow(Row):
    """Never updated or deleted."""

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


class TokenRow(Row):
    """Kept after it is revoked, so that a name in the audit means one token for ever."""

    __tablename__ = "tokens"

    name: Mapped[str] = mapped_column(primary_key=True)
    role: Mapped[str]
    digest: Mapped[str]
    created_at: Mapped[datetime]
    created_by: Mapped[str]
    revoked_at: Mapped[datetime | None]


class SessionRow(Row):
    """A sign-in to the console. It holds two hashes, so a copy of the database opens no session."""

    __tablename__ = "sessions"

    id_hash: Mapped[str] = mapped_column(primary_key=True)
    token_digest: Mapped[str]
    """Not a foreign key, because COAT_ADMIN_TOKEN has no row."""
    expires_at: Mapped[datetime]


class AuditRow(Row):
    """Never updated or deleted. Promotions, rollbacks and retirements, in order, are the history of what was live."""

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

    market: Mapped[MarketRow | None] = relationship(lazy="joined")

"""Markets, their versions, tokens, console sessions, the audit of changes, and the quote log."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    state = op.create_table(
        "state",
        sa.Column("id", sa.Integer, autoincrement=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_state"),
    )
    op.bulk_insert(state, [{"id": 1, "revision": 0}])
    op.create_table(
        "markets",
        sa.Column("id", sa.Integer),
        sa.Column("product_key", sa.Text, nullable=False),
        sa.Column("market_key", sa.Text, nullable=False),
        sa.Column("product", sa.Text, nullable=False),
        sa.Column("market", sa.Text, nullable=False),
        sa.Column("live_version", sa.Integer),
        sa.Column("shadow_version", sa.Integer),
        sa.PrimaryKeyConstraint("id", name="pk_markets"),
        sa.UniqueConstraint("market_key", "product_key", name="uq_markets_market_key_product_key"),
    )
    op.create_table(
        "versions",
        sa.Column("market_id", sa.Integer, sa.ForeignKey("markets.id", name="fk_versions_market_id")),
        sa.Column("version", sa.Integer),
        sa.Column("content_hash", sa.Text, nullable=False),
        sa.Column("rules", sa.Integer, nullable=False),
        sa.Column("recommendation", sa.Text),
        sa.Column("published_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("published_by", sa.Text, nullable=False),
        sa.Column("document", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("market_id", "version", name="pk_versions"),
        sa.UniqueConstraint("content_hash", name="uq_versions_content_hash"),
    )
    op.create_table(
        "tokens",
        sa.Column("name", sa.Text),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("created_by", sa.Text, nullable=False),
        sa.Column("revoked_at", sa.DateTime(timezone=True)),
        sa.PrimaryKeyConstraint("name", name="pk_tokens"),
    )
    op.create_table(
        "sessions",
        sa.Column("id_hash", sa.Text),
        sa.Column("token_digest", sa.Text, nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id_hash", name="pk_sessions"),
    )
    op.create_table(
        "audit",
        sa.Column("id", sa.Integer),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("action", sa.Text, nullable=False),
        sa.Column("market_id", sa.Integer, sa.ForeignKey("markets.id", name="fk_audit_market_id")),
        sa.Column("token", sa.Text, sa.ForeignKey("tokens.name", name="fk_audit_token")),
        sa.Column("version", sa.Integer),
        sa.Column("previous_version", sa.Integer),
        sa.Column("forced", sa.Boolean, nullable=False),
        sa.Column("reason", sa.Text),
        sa.PrimaryKeyConstraint("id", name="pk_audit"),
    )
    op.create_index("ix_audit_market_id", "audit", ["market_id"])
    _create_quote_log()


def _create_quote_log() -> None:
    op.create_table(
        "quotes",
        sa.Column("id", sa.Uuid(as_uuid=False)),
        sa.Column("product", sa.Text, nullable=False),
        sa.Column("market", sa.Text, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("rule", sa.Integer),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("fare", sa.Text),
        sa.Column("markup", sa.Text, nullable=False),
        sa.Column("context", sa.Text, nullable=False),
        sa.Column("shadow_version", sa.Integer),
        sa.Column("shadow_markup", sa.Text),
        sa.PrimaryKeyConstraint("id", name="pk_quotes"),
    )
    shadowed = sa.text("shadow_version IS NOT NULL")
    op.create_index(
        "ix_quotes_shadow", "quotes", ["market", "shadow_version"], postgresql_where=shadowed, sqlite_where=shadowed
    )
    op.create_table(
        "outcomes",
        sa.Column("quote_id", sa.Uuid(as_uuid=False)),
        sa.Column("accepted", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("quote_id", name="pk_outcomes"),
    )

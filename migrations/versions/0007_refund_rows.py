"""The refund rows of sales files, so that each counts once however often it is loaded."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "refund_accounts",
        sa.Column("quote_id", sa.Uuid(as_uuid=False), nullable=False),
        sa.Column("document", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("quote_id", name="pk_refund_accounts"),
    )
    op.create_table(
        "refund_files",
        sa.Column("key", sa.Text, nullable=False),
        sa.Column("last_quote_id", sa.Uuid(as_uuid=False), nullable=False),
        sa.Column("document", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_refund_files"),
    )

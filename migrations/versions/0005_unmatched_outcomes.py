"""The sales and refunds whose quotes the log lacks."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "unmatched_outcomes",
        sa.Column("quote_id", sa.Uuid(as_uuid=False)),
        *(sa.Column(flag, sa.SmallInteger, nullable=False) for flag in ("accepted", "refunded", "pruned")),
        sa.Column("reported_day", sa.Integer, nullable=False),
        sa.PrimaryKeyConstraint("quote_id", name="pk_unmatched_outcomes"),
    )
    op.create_index("ix_unmatched_outcomes_reported_day", "unmatched_outcomes", ["reported_day"])

"""The page of each quote, and the totals by which an experiment is judged on all of a page's products.

No row of the log is read or rewritten. Earlier quotes have no page, and count for their own product alone.
"""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

_MONEY = sa.Numeric(38, 0)


def upgrade() -> None:
    # This waits for a step of the rollup, and holds off the next.
    op.execute("UPDATE log_state SET yielded_at = yielded_at")
    for table in "quote_log", "quotes":  # In the order in which readers and writers lock them.
        op.add_column(table, sa.Column("page", sa.BigInteger))
    for name in "paged", "joined":
        op.add_column("arm_totals", sa.Column(name, sa.BigInteger, nullable=False, server_default="0"))
    op.add_column("arm_totals", sa.Column("paged_bounded", _MONEY, nullable=False, server_default="0"))
    op.create_table(
        "page_totals",
        sa.Column("page", sa.BigInteger, nullable=False, autoincrement=False),
        sa.Column("product", sa.Text, nullable=False),
        sa.Column("period", sa.Integer, nullable=False, autoincrement=False),
        sa.Column("arm", sa.Text, nullable=False),
        sa.Column("unit", sa.BigInteger, nullable=False, autoincrement=False),
        sa.Column("market", sa.Text, nullable=False),
        sa.Column("offers", sa.BigInteger, nullable=False),
        sa.Column("net_revenue", _MONEY, nullable=False),
        sa.Column("last_day", sa.Integer, nullable=False),
        sa.PrimaryKeyConstraint("page", "product", "period", "arm", "unit", name="pk_page_totals"),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_page_totals_last_day", "page_totals", ["last_day"])

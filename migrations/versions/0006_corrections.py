"""Outcomes that can be corrected, amounts that are checked, and what shows a misleading experiment.

No row of the log is read or rewritten. An earlier release's rollup would merge corrections away, so `paused_at`, which
it reads before every step, is renamed. Its replicas go on quoting and logging, and leave the counting to this release.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_MONEY = sa.Numeric(38, 0)


def upgrade() -> None:
    op.execute("ALTER TABLE log_state RENAME COLUMN paused_at TO yielded_at")  # First, so that it waits for a step.
    _extend_the_log()
    _extend_the_results()
    _create(
        "amount_totals",
        5,
        *_required(sa.Integer, "day", "period"),
        *_required(sa.Text, "product", "market", "arm"),
        *_required(sa.BigInteger, "sales", "sale_changes", "sale_squares"),
        *_required(sa.BigInteger, "refusal_changes", "refusal_squares"),
        *_required(_MONEY, "added_revenue", "added_markups"),
    )
    op.create_index("ix_amount_totals_period", "amount_totals", ["period"])
    _create(
        "amount_faults",
        1,
        *_required(sa.Uuid(as_uuid=False), "quote_id"),
        *_required(sa.Text, "product", "market", "quoted"),
        *_required(_MONEY, "reported"),
        sa.Column("quantity", sa.Integer),
    )


def _extend_the_log() -> None:
    """In the order in which readers and writers lock the tables, so that the migration cannot deadlock with them."""
    op.add_column("quote_log", sa.Column("shopper", sa.BigInteger))
    for table in "outcome_log", "outcome_reports":
        op.add_column(table, sa.Column("refunded_quantity", sa.Integer))
        op.add_column(table, sa.Column("sale_reports", sa.Integer))
    op.add_column("outcome_reports", sa.Column("correction", sa.SmallInteger))
    op.add_column("outcome_reports", sa.Column("stamp", sa.Text))
    for fact in "accepted", "shown", "markup", "quantity", "refunded", "refunded_quantity":
        op.add_column("outcome_log", sa.Column(f"{fact}_stamp", sa.Text))
    op.add_column("outcome_log", sa.Column("revised_at", sa.BigInteger))
    op.add_column("quotes", sa.Column("shopper", sa.BigInteger))


def _extend_the_results() -> None:
    counts, amounts = ("repeats", "shoppers", "comparing"), ("bounded", "bounded_revenue")
    for name, kind in (dict.fromkeys(counts, sa.BigInteger()) | dict.fromkeys(amounts, _MONEY)).items():
        op.add_column("arm_totals", sa.Column(name, kind, nullable=False, server_default="0"))
    op.execute(
        "UPDATE arm_totals SET bounded_revenue = revenue, bounded = CASE WHEN costed > 0 THEN margin ELSE revenue END"
    )
    op.add_column("comparison_moments", sa.Column("subtracted", sa.Double, nullable=False, server_default="0"))
    # Nothing says what has been subtracted from these, so the rollup sums them afresh.
    op.execute(
        "UPDATE comparison_moments SET subtracted = 1e300 "
        "WHERE experiment IN (SELECT id FROM experiments WHERE stopped_at IS NULL)"
    )
    _create(
        "shopper_arms",
        3,
        *_required(sa.BigInteger, "shopper"),
        *_required(sa.Integer, "period"),
        *_required(sa.Text, "arm"),
        *_required(sa.BigInteger, "offers"),
        *_required(sa.Integer, "last_day"),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_shopper_arms_last_day", "shopper_arms", ["last_day"])


def _create(name: str, keys: int, *columns: sa.Column[Any], **options: Any) -> None:
    key = sa.PrimaryKeyConstraint(*(column.name for column in columns[:keys]), name=f"pk_{name}")
    op.create_table(name, *columns, key, **options)


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False, autoincrement=False) for name in names]

"""A replica identity for `outcome_reports`, which has no key. Postgres deletes from no published table that lacks one.

No row is read or rewritten, and running 0.2.0 replicas are unaffected.
"""

from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    if op.get_bind().dialect.name == "postgresql":
        op.execute("ALTER TABLE outcome_reports REPLICA IDENTITY FULL")

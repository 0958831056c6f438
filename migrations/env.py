"""Run by Alembic, inside the locked transaction that `policy_store.database` opens."""

from alembic import context

context.configure(connection=context.config.attributes["connection"])
context.run_migrations()

"""Who owns COAT's tables on Postgres. One role must own them all to prune and back them up, whoever made them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sqlalchemy import Connection, text

from coat_store.sql.portable import on_postgres, set_locally

# Where there is no schema yet, its owner will be the owner of the Postgres schema, or of the database for `public`.
_OWNER = text("""
    SELECT pg_get_userbyid(id) AS owner, quote_ident(current_schema()) AS schema,
        current_setting('role') AS role, current_setting('search_path') AS search_path
    FROM coalesce(
        (SELECT relowner FROM pg_class WHERE oid = to_regclass('alembic_version')),
        (SELECT nspowner FROM pg_namespace WHERE nspname = current_schema() AND nspname <> 'public'),
        (SELECT datdba FROM pg_database WHERE datname = current_database())
    ) AS id
    WHERE pg_has_role(id, 'USAGE') AND has_schema_privilege(id, current_schema(), 'CREATE')
""")
_STRAYS = text("""
    SELECT CAST(CAST(part.oid AS regclass) AS text), quote_ident(pg_get_userbyid(parent.relowner)),
        pg_has_role(part.relowner, 'USAGE') AND pg_has_role(parent.relowner, 'USAGE')
    FROM pg_inherits JOIN pg_class part ON part.oid = inhrelid JOIN pg_class parent ON parent.oid = inhparent
    WHERE part.relowner <> parent.relowner AND left(part.relname, -8) = parent.relname || '_'
        AND (parent.relnamespace, parent.relowner)
            = (SELECT relnamespace, relowner FROM pg_class WHERE oid = to_regclass('alembic_version'))
    ORDER BY 1
""")


class StrayPartition(NamedTuple):
    """A partition of the log that has another owner than its table. The names are quoted for SQL."""

    name: str
    rightful_owner: str
    may_hand_over: bool

    @property
    def warning(self) -> str:
        return (
            f"Another role owns the partition {self.name}, so {self.rightful_owner} can neither drop it nor back it "
            "up. Run `coat migrate` as a superuser."
        )


@contextmanager
def as_owner(connection: Connection) -> Iterator[None]:
    """Act as the owner of COAT's tables if this role may, so that new tables get its name and its default grants."""
    row = connection.execute(_OWNER).first() if on_postgres(connection) else None
    if row:
        # The path may hold "$user", which would lead the owner to another schema.
        set_locally(connection, search_path=f"{row.schema}, {row.search_path}", role=row.owner)
    yield
    if row:
        set_locally(connection, search_path=row.search_path, role=row.role)


def stray_partitions(connection: Connection) -> list[StrayPartition]:
    """The partitions that a command of release 0.2.0 made under another role."""
    return list(map(StrayPartition._make, connection.execute(_STRAYS))) if on_postgres(connection) else []


def hand_over(connection: Connection, partition: StrayPartition) -> None:
    statement = f"ALTER TABLE {partition.name} OWNER TO {partition.rightful_owner}"
    connection.exec_driver_sql(statement, execution_options={"no_parameters": True})

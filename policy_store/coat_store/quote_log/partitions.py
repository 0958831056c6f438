"""The log's partitions on Postgres. Each holds a span of UTC days, and is named for its first: `quote_log_20270314`.

The caller holds the log's lock, so nothing else writes to them.
"""

from collections.abc import Collection, Iterable
from datetime import UTC, date, datetime
from typing import NamedTuple

from psycopg.errors import LockNotAvailable
from sqlalchemy import Connection, Table, exc, func, select, text

from coat_store.quote_log.ids import date_of, day_number, first_id_on
from coat_store.quote_log.schema import booking_quotes, outcome_log, quote_log
from coat_store.sql.ownership import as_owner
from coat_store.sql.portable import set_locally

PARTITIONED = quote_log, outcome_log, booking_quotes

_DAYS_AHEAD = 2
"""Partitions are made this early, because none can be attached while a backup runs."""
_DROP_WAIT_MILLISECONDS = 1000
"""The wait to drop a partition. It is under a reader's wait for a lock, so that one queued behind it does not fail."""
_UNMATCHED_OUTCOMES = "outcome_log_unmatched"
"""The default partition of the outcomes, for days without a quote. A made-up id cannot cause a partition."""


class DayPartition(NamedTuple):
    """The partition of a table that begins on a day."""

    table: Table
    first_day: int

    @property
    def name(self) -> str:
        return f"{self.table.name}_{date_of(self.first_day):%Y%m%d}"

    @property
    def bounds(self) -> tuple[str, str]:
        """Its lowest id, and the lowest one past it."""
        return first_id_on(self.first_day), first_id_on(self.first_day + self.table.info["partition_days"])


def partitions_of(connection: Connection, table: Table, *, strays: bool = False) -> list[DayPartition]:
    """The table's partitions, oldest first, without the default one.

    `strays` includes those of another role, which this one cannot drop. Pruning deletes their rows instead.
    """
    query = text(
        "SELECT relname FROM pg_inherits JOIN pg_class ON oid = inhrelid "
        "WHERE inhparent = to_regclass(:name) AND (:strays OR pg_has_role(relowner, 'USAGE'))"
    )
    names = connection.scalars(query, {"name": table.name, "strays": strays})
    suffixes = (name.rpartition("_")[2] for name in names)
    days = (day_number(date.fromisoformat(suffix)) for suffix in suffixes if suffix.isdigit())
    return [DayPartition(table, day) for day in sorted(days)]


def create_partitions(connection: Connection, days: Iterable[int]) -> None:
    """Create whichever partitions the quotes of these days still lack, and those of the next days if that is free."""
    for partition in _missing(connection, set(days)):
        _create(connection, partition)
    today = day_number(datetime.now(UTC).date())
    coming = _missing(connection, range(today, today + _DAYS_AHEAD + 1))
    if coming and _try_lock(connection, _UNMATCHED_OUTCOMES, milliseconds=1):
        for partition in coming:
            _create(connection, partition)


def drop_partition(connection: Connection, partition: DayPartition) -> int | None:
    """Drop a partition and return the number of rows that it held, or return None if its table is being read."""
    rows: int = connection.exec_driver_sql(f"SELECT count(*) FROM {partition.name}").scalar_one()
    if not _try_lock(connection, partition.table.name, _DROP_WAIT_MILLISECONDS):
        return None
    connection.exec_driver_sql(f"DROP TABLE {partition.name}")
    return rows


def _missing(connection: Connection, days: Collection[int]) -> list[DayPartition]:
    missing = []
    for table in PARTITIONED:
        first_days = {day - day % table.info["partition_days"] for day in days}
        first_days -= {each.first_day for each in partitions_of(connection, table, strays=True)}
        missing += [DayPartition(table, first_day) for first_day in sorted(first_days)]
    return missing


def _try_lock(connection: Connection, name: str, milliseconds: int) -> bool:
    """Lock a table against all others, unless that takes too long. Its readers queue behind the attempt."""
    usual = connection.execute(select(func.current_setting("lock_timeout"))).scalar_one()
    try:
        with connection.begin_nested():
            set_locally(connection, lock_timeout=f"{milliseconds}ms")
            connection.exec_driver_sql(f"LOCK TABLE ONLY {name}")
            set_locally(connection, lock_timeout=usual)
    except exc.OperationalError as error:
        if isinstance(error.orig, LockNotAvailable):
            return False
        raise
    return True


def _create(connection: Connection, partition: DayPartition) -> None:
    """Create a table and then attach it, because `CREATE TABLE ... PARTITION OF` would block the parent's readers."""
    parent, name, (low, high) = partition.table.name, partition.name, partition.bounds
    # The key is the partition's own, because `pg_restore --clean` fails on one that is inherited.
    key = ", ".join(partition.table.primary_key.columns.keys())
    with as_owner(connection):
        connection.exec_driver_sql(f"CREATE TABLE {name} (LIKE {parent}, PRIMARY KEY ({key}))")
    if partition.table is outcome_log:
        connection.exec_driver_sql(
            f"WITH early AS (DELETE FROM {_UNMATCHED_OUTCOMES} WHERE quote_id >= '{low}' AND quote_id < '{high}' "
            f"RETURNING *) INSERT INTO {name} SELECT * FROM early"
        )
    connection.exec_driver_sql(f"ALTER TABLE {parent} ATTACH PARTITION {name} FOR VALUES FROM ('{low}') TO ('{high}')")

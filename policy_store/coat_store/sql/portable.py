"""SQL that SQLite and Postgres spell differently, or would otherwise compute differently."""

from collections.abc import Collection
from decimal import Decimal
from typing import Any

from sqlalchemy import (
    ARRAY,
    JSON,
    ColumnElement,
    Connection,
    Dialect,
    FromClause,
    Numeric,
    Select,
    SQLColumnExpression,
    Table,
    Text,
    TypeDecorator,
    case,
    cast,
    func,
    literal,
    select,
    true,
    type_coerce,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from coat_store.sql.script import Script
from coat_store.text.money import MAX_DECIMALS

BYTEWISE_TEXT = Text().with_variant(Text(collation="C"), "postgresql")
"""Text that sorts by its bytes, whatever the database's locale."""

Target = Connection | Script
"""Where a statement goes: to the database now, or into a script that is run later."""


class FixedPoint(TypeDecorator[Decimal]):
    """An amount of money, stored as a whole number of ten-thousandths so that SQLite, too, adds it exactly.

    SQLite holds it as a double, which is exact for totals under 900,000,000,000 and never overflows.
    """

    impl = Numeric(38, 0, asdecimal=False)
    cache_ok = True

    def load_dialect_impl(self, dialect: Dialect) -> Any:
        return dialect.type_descriptor(Numeric(38, 0) if dialect.name == "postgresql" else self.impl)

    def process_bind_param(self, value: Decimal | None, dialect: Dialect) -> int | None:
        return None if value is None else round(Decimal(value).scaleb(MAX_DECIMALS))

    def process_result_value(self, value: Any, dialect: Dialect) -> Decimal | None:
        return None if value is None else Decimal(round(value)).scaleb(-MAX_DECIMALS)


def fixed_point(text: ColumnElement[Any]) -> ColumnElement[Decimal]:
    """The `FixedPoint` value of an amount that is stored as text."""
    return type_coerce(func.round(cast(text, Numeric) * 10**MAX_DECIMALS), FixedPoint)


class _Among(FunctionElement[bool]):
    inherit_cache = True


@compiles(_Among)
def _compile_among(element: _Among, compiler: SQLCompiler, **options: Any) -> str:
    form = "{} = ANY({})" if compiler.dialect.name == "postgresql" else "{} IN (SELECT value FROM json_each({}))"
    return form.format(*(compiler.process(each, **options) for each in element.clauses))


def among(column: SQLColumnExpression[Any], values: Collection[int] | Collection[str]) -> ColumnElement[bool]:
    """`column IN values`, for any number of them. `in_` takes a parameter for each, and SQLite allows 32,766."""
    listed = JSON().with_variant(ARRAY(column.label(None).type), "postgresql")
    return _Among(column, literal(list(values), listed))


def on_postgres(target: Target) -> bool:
    return (target.dialect if isinstance(target, Script) else target.dialect.name) == "postgresql"


def set_locally(target: Target, **settings: str) -> None:
    """On Postgres, change some settings for the rest of the transaction."""
    if on_postgres(target):
        target.execute(select(*(func.set_config(name, value, True) for name, value in settings.items())))


def look_up(
    target: Target, rows: FromClause, table: Table, match: ColumnElement[bool], *partitions: ColumnElement[bool]
) -> tuple[FromClause, FromClause]:
    """Left-join a large table to some rows, with one index probe a row. Returns the join, and the table's side of it.

    Postgres has no statistics of a temporary table or a new partition, and may guess that scanning the log is cheaper.
    A lateral subquery with an offset leaves it no choice. `partitions` are conditions that every match meets, from
    which it can tell which partitions it need not open.
    """
    if not on_postgres(target):
        return rows.outerjoin(table, match), table
    found = select(table).where(match, *partitions).correlate_except(table).offset(0).lateral()
    return rows.outerjoin(found, true()), found


def upsert(target: Target, table: Table, rows: Select[*tuple[Any, ...]]) -> None:
    """Insert rows, whose columns are named as the table's. Where the key exists, add to its values.

    A column marked `info={"merge": "max"}` keeps the greater value instead of the sum.
    """
    names: Collection[str] = rows.selected_columns.keys()
    dialect = postgresql if on_postgres(target) else sqlite
    # SQLite needs the WHERE to tell ON CONFLICT from a join's ON.
    insert = dialect.insert(table).from_select(list(names), rows.where(true()))
    merged = {}
    for column in (table.c[name] for name in names if not table.c[name].primary_key):
        new = insert.excluded[column.name]
        if column.info.get("merge") == "max":
            merged[column.name] = case((new > column, new), else_=column)
        else:
            merged[column.name] = column + new
    target.execute(insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=merged))

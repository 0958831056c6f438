"""The time in a quote id, as SQL expressions."""

from typing import Any

from sqlalchemy import BigInteger, ColumnElement, literal_column
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from coat_store.quote_log.ids import DAY_MILLISECONDS, HOUR_MILLISECONDS, TIME_DIGITS


class IdMilliseconds(FunctionElement[int]):
    """In SQL, the Unix time in milliseconds at which a quote was made, from its id."""

    type = BigInteger()
    inherit_cache = True

    def hour(self) -> ColumnElement[int]:
        """The whole hours from 1970 to that time."""
        return self // literal_column(str(HOUR_MILLISECONDS), BigInteger)

    def day(self) -> ColumnElement[int]:
        """The `day_number` of that time."""
        return self // literal_column(str(DAY_MILLISECONDS), BigInteger)


@compiles(IdMilliseconds, "postgresql")
def _milliseconds_in_postgres(function: IdMilliseconds, compiler: SQLCompiler, **options: Any) -> str:
    quote_id = compiler.process(function.clauses, **options)
    return f"('x' || encode(substr(uuid_send({quote_id}), 1, 6), 'hex'))::bit(48)::bigint"


@compiles(IdMilliseconds, "sqlite")
def _milliseconds_in_sqlite(function: IdMilliseconds, compiler: SQLCompiler, **options: Any) -> str:
    quote_id = compiler.process(function.clauses, **options)
    # SQLite cannot parse hexadecimal text. A digit's value is its place in this string, and 0 is not found there.
    digits = (
        f"(instr('123456789abcdef', substr({quote_id}, {place}, 1)) << {4 * (TIME_DIGITS - place)})"
        for place in range(1, TIME_DIGITS + 1)
    )
    return f"({' + '.join(digits)})"

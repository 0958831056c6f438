"""A series of SQL statements that is built once and run many times.

Building and compiling a large statement takes Python longer than the database takes to run it on thousands of rows,
and holds the interpreter's lock, for which quotes then wait.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import (
    BindParameter,
    ClauseElement,
    ColumnElement,
    CompoundSelect,
    Connection,
    Executable,
    Select,
    Table,
    bindparam,
    select,
)
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.visitors import InternalTraversal

Rows = Select[*tuple[Any, ...]] | CompoundSelect[*tuple[Any, ...]]
_Action = Callable[[Connection, dict[str, Any]], object]


class Script:
    """Statements for one dialect. Its methods only add to it, and `run` runs it in the caller's transaction."""

    def __init__(self, dialect: str) -> None:
        self.dialect = dialect
        self._actions: list[_Action] = []
        self._tables: list[str] = []
        self._values = 0

    def run(self, connection: Connection, **parameters: object) -> None:
        """Run the statements, with a value for each `bindparam` that they name."""
        for action in self._actions:
            action(connection, parameters)
        for name in self._tables:
            connection.exec_driver_sql(f"DROP TABLE {name}")

    def execute(self, statement: Executable) -> None:
        self._actions.append(lambda connection, parameters: connection.execute(statement, parameters))

    def call(self, function: Callable[[Connection], object]) -> None:
        """Add work whose statements cannot be known in advance."""
        self._actions.append(lambda connection, _: function(connection))

    def table(self, name: str, rows: Rows) -> Table:
        """A temporary table of a query's rows. It ends with the script, or with a rollback, as a pooler requires."""
        self.execute(_CreateTemporary(name, rows))
        self._tables.append(name)
        return rows.into(name, temporary=True).table

    def value(self, query: Select[Any]) -> BindParameter[Any]:
        """A query's one value, or null, for later statements. Unlike a subquery's, it is known to their planner."""
        self._values += 1
        name = f"value_{self._values}"
        self._actions.append(lambda connection, known: known.update({name: connection.scalar(query, known)}))
        return bindparam(name, type_=query.selected_columns[0].type)

    @contextmanager
    def only_if(self, condition: ColumnElement[bool]) -> Iterator[None]:
        """What the block adds is run only if the condition holds. Its tables end with it."""
        outer, query = (self._actions, self._tables), select(condition)
        block = Script(self.dialect)
        self._actions, self._tables = block._actions, block._tables
        yield
        self._actions, self._tables = outer

        def run_block(connection: Connection, known: dict[str, Any]) -> None:
            if connection.scalar(query, known):
                block.run(connection, **known)

        self._actions.append(run_block)


class _CreateTemporary(Executable, ClauseElement):
    """`CREATE TEMPORARY TABLE AS`. SQLAlchemy's own takes no parameters, and is compiled anew each time."""

    _traverse_internals = [("name", InternalTraversal.dp_string), ("rows", InternalTraversal.dp_clauseelement)]

    def __init__(self, name: str, rows: Rows) -> None:
        self.name, self.rows = name, rows


@compiles(_CreateTemporary)
def _compile_create(create: _CreateTemporary, compiler: SQLCompiler, **options: Any) -> str:
    return f"CREATE TEMPORARY TABLE {create.name} AS {compiler.process(create.rows, **options)}"

"""DuckDB, shut off from files, extensions and the machine's settings.

This is the only module that imports it, and it does so when the first expression is met.
"""

import contextlib
import datetime
import functools
import re
import threading
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from f0beam.sketches.errors import F0Error, OutOfMemory
from f0beam.sketches.windows import zone_named

_SETTINGS: dict[str, Any] = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_community_extensions": False,
    "python_enable_replacements": False,
    "temp_directory": "",
    # It holds no data, so a fault of one query need not spoil the next.
    "disable_database_invalidation": True,
    # Each worker evaluates its own batches, on its own thread.
    "threads": 1,
    "async_threads": 0,
}
_TABLE = "f0beam's rows"
_MOST_QUERIES = 256  # that a thread keeps
_LOCK = threading.Lock()


class SqlError(F0Error):
    """DuckDB's own words for why it refuses a query, or fails on its rows."""


@contextlib.contextmanager
def _translating() -> Iterator[None]:
    import duckdb

    try:
        yield
    except duckdb.OutOfMemoryException:
        raise OutOfMemory("an expression needs more memory than there is") from None
    except duckdb.Error as error:
        raise SqlError(_gist(str(error))) from None


def _gist(message: str) -> str:
    """Without the error's class, the query, a list of overloads, or advice on extensions."""
    paragraph = re.split(r"\n\n|\n\s*Candidate functions|\nUse SET ", message)[0]
    return " ".join(re.sub(r"^[\w ]+ Error: ", "", paragraph).split())[:300]


@functools.cache
def _database(zone: str) -> Any:
    import duckdb

    database = duckdb.connect(":memory:", config=_SETTINGS)
    # DuckDB would take the zone from the machine, and the calendar from its locale.
    database.execute("SET GLOBAL TimeZone = ?", [zone])
    database.execute("SET GLOBAL Calendar = 'gregorian'")
    database.execute("SET GLOBAL lock_configuration = true")
    return database


def _connect(zone: str | None) -> Any:
    with _LOCK:
        return _database(_as_duckdb_names_it(zone or "UTC")).cursor()


def _as_duckdb_names_it(zone: str) -> str:
    """It takes UTC+05:30 too, but drops the minutes."""
    found = zone_named(zone)
    return str(found).replace("UTC", "GMT") if isinstance(found, datetime.timezone) else zone


def fetch(query: str, parameter: str, zone: str | None) -> list[tuple[Any, ...]]:
    """The rows of one of our own queries, which has one parameter."""
    with _translating(), _connect(zone) as connection:
        return list(connection.execute(query, [parameter]).fetchall())


class _Rows:
    """A table whose rows can be changed. To register each batch would take longer than its
    query."""

    def __init__(self, schema: pa.Schema) -> None:
        self.nothing = pa.Table.from_batches([], schema)
        self.table = self.nothing

    def __arrow_c_schema__(self) -> object:
        return self.nothing.schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.table.__arrow_c_stream__(requested_schema)


class Query:
    """One expression over tables of one schema, for one thread. `type` is DuckDB's name for the
    type of its values."""

    def __init__(self, sql: str, schema: pa.Schema, zone: str | None) -> None:
        self._rows = _Rows(schema)
        with _translating():
            self._connection = _connect(zone)
            self._connection.register(_TABLE, self._rows)
            self._relation = self._connection.sql(f'SELECT {sql} AS "value" FROM "{_TABLE}"')
            self.type: str = self._relation.types[0].id
        self.no_values = self.run(self._rows.nothing)

    def run(self, table: pa.Table) -> pa.Array:
        """A value for each row, in their order."""
        self._rows.table = table
        try:
            with _translating():
                values = self._relation.to_arrow_table().column(0)
        finally:
            self._rows.table = self._rows.nothing
        if len(values) != len(table):
            raise F0Error("an expression must give one value for each row")
        return values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()


class _Queries(threading.local):
    def __init__(self) -> None:
        self.known: dict[tuple[str, pa.Schema, str | None], Query] = {}


_QUERIES = _Queries()


def query(sql: str, schema: pa.Schema, zone: str | None) -> Query:
    """This thread's own. It raises `SqlError` if the expression does not fit the schema."""
    known, key = _QUERIES.known, (sql, schema, zone)
    if key not in known:
        if len(known) >= _MOST_QUERIES:
            known.clear()
        known[key] = Query(sql, schema, zone)
    return known[key]

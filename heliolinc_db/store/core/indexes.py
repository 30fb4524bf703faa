"""Putting off a table's indexes while it is first filled.

Building an index from its rows is quicker than adding them one by one, and packs it tighter.
Primary keys always stay.
"""

import contextlib
import functools
import re
from collections.abc import Iterator, Sequence

import psycopg

from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.ddl import SCHEMA, scripts
from heliolinc_db.store.core.spatial import sky_indexes
from heliolinc_db.store.core.statistics import analyse

FEWEST_OBSERVATIONS = 50_000  # Our choice: with fewer there is little to save.
_PATIENCE = "50ms"  # Readers queue behind a DROP INDEX that waits.


@contextlib.contextmanager
def first_filling(
    connection: Connection, tables: Sequence[str], n_observations: float
) -> Iterator[None]:
    """Drop the indexes of tables that are all empty, and build them at the end.

    Call it as the sole writer and outside a transaction. If the job dies meanwhile, the next one
    builds them. If a reader is using the tables, they are left as they are.
    """
    is_worthwhile = n_observations >= FEWEST_OBSERVATIONS and not any(
        scalar(connection, f"SELECT true FROM {table} LIMIT 1") for table in tables
    )
    if is_worthwhile:
        names = [name for name, (table, _) in _indexes(connection).items() if table in tables]
        with contextlib.suppress(psycopg.errors.LockNotAvailable), connection.transaction():
            connection.execute("SELECT set_config('lock_timeout', %s, true)", [_PATIENCE])
            connection.execute(f"DROP INDEX IF EXISTS {', '.join(names)}")
    yield
    if is_worthwhile:
        build_missing_indexes(connection)


def build_missing_indexes(connection: Connection) -> None:
    """That blocks no reader."""
    indexes = _indexes(connection)
    missing = "SELECT name FROM unnest(%s::text[]) name WHERE to_regclass(%s || name) IS NULL"
    names = [name for (name,) in connection.execute(missing, [list(indexes), f"{SCHEMA}."])]
    for name in names:
        table, key = indexes[name]
        connection.execute(f"CREATE INDEX IF NOT EXISTS {name} ON {table} {key}".encode())
    # A build notes the table's size, and so makes its statistics look fresh.
    analyse(connection, sorted({indexes[name][0] for name in names}))


def _indexes(connection: Connection) -> dict[str, tuple[str, str]]:
    """By name: its table, and the rest of its definition."""
    return _in_schema() | sky_indexes(connection)


@functools.cache
def _in_schema() -> dict[str, tuple[str, str]]:
    found = re.findall(r"^CREATE INDEX (\w+) ON (\w+)([^;]*);", "".join(scripts("schema")), re.M)
    return {name: (table, key) for name, table, key in found}

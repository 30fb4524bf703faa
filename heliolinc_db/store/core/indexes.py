"""Putting off a table's indexes and keys while it is first filled.

Building an index from its rows is several times quicker than adding them one by one, and packs it
tighter. A foreign key is checked by one join, in place of a query for each row.

Building blocks no reader. So a primary key comes back as a unique index on each leaf, which can be
done within the transaction that fills it, and is declared a key when no reader is in the way.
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
_PATIENCE = "50ms"  # Readers queue behind a change that waits.
# The keys that are put off, as schema/ declares them.
_PRIMARY_KEYS = {
    "observations": "observation_id, lunation, healpix",
    "tracklets": "tracklet_id, lunation, healpix",
    "tracklet_observations": "observation_id, tracklet_id",
    "clusters": "cluster_id, lunation, healpix",
    "cluster_members": "cluster_id, observation_id",
    "member_geometry": "cluster_id, observation_id",
    "cluster_lists": "cluster_id, list_id",
    "memberships": "observation_id",
}
_FOREIGN_KEYS = {
    ("linkages", "created_run_id"): "runs",
    ("linkages", "updated_run_id"): "runs",
    ("linkage_history", "run_id"): "runs",
    ("orbits", "linkage_id"): "linkages ON DELETE CASCADE",
    ("orbits", "solution_id"): "orbit_solutions DEFERRABLE INITIALLY DEFERRED",
}
_LEAVES_WITHOUT_KEY = f"""
    SELECT name, relname::text, to_regclass('{SCHEMA}.' || relname || '_pkey') IS NOT NULL
    FROM unnest(%s::text[]) name, to_regclass('{SCHEMA}.' || name) whole,
    LATERAL (SELECT whole UNION SELECT relid FROM pg_partition_tree(whole)) AS parts (part)
    JOIN pg_class c ON c.oid = part
    WHERE relkind = 'r'
      AND NOT EXISTS (SELECT FROM pg_constraint WHERE conrelid = part AND contype = 'p')
"""
_WITHOUT_KEY = f"""
    SELECT name FROM unnest(%s::text[]) name WHERE NOT EXISTS (
        SELECT FROM pg_constraint
        WHERE conrelid = to_regclass('{SCHEMA}.' || name) AND contype = 'p')
"""
_FOREIGN_KEY_COLUMNS = f"""
    SELECT relname::text, attname::text FROM pg_constraint k
    JOIN pg_class c ON c.oid = conrelid
    JOIN pg_attribute ON attrelid = conrelid AND attnum = conkey[1]
    WHERE contype = 'f' AND connamespace = '{SCHEMA}'::regnamespace
"""


@contextlib.contextmanager
def first_filling(
    connection: Connection, tables: Sequence[str], n_observations: float, *, keys: bool = True
) -> Iterator[None]:
    """Drop the indexes and keys of tables that are all empty, and build them at the end.

    Call it as the sole writer and outside a transaction. If the job dies meanwhile, the next one
    builds them. If a reader is using the tables, they are left as they are. A job that looks rows
    up as it goes must keep the `keys`, or call `build_missing_keys` first.
    """
    is_worthwhile = n_observations >= FEWEST_OBSERVATIONS and not any(
        scalar(connection, f"SELECT true FROM {table} LIMIT 1") for table in tables
    )
    if is_worthwhile:
        names = [name for name, (table, _) in _indexes(connection).items() if table in tables]
        _if_undisturbed(connection, [f"DROP INDEX IF EXISTS {name}" for name in names])
        # A published table names its rows by their keys.
        if keys and not scalar(connection, "SELECT true FROM pg_publication LIMIT 1"):
            _drop_keys(connection, tables)
    yield
    if is_worthwhile:
        build_missing_indexes(connection)


def _drop_keys(connection: Connection, tables: Sequence[str]) -> None:
    keys = [(table, f"{table}_pkey") for table in _PRIMARY_KEYS]
    keys += [(table, f"{table}_{column}_fkey") for table, column in _FOREIGN_KEYS]
    drop = "ALTER TABLE {} DROP CONSTRAINT IF EXISTS {}"
    with contextlib.suppress(psycopg.errors.DependentObjectsStillExist):  # such as an analyst's key
        _if_undisturbed(connection, [drop.format(*key) for key in keys if key[0] in tables])


def _if_undisturbed(connection: Connection, statements: Sequence[str]) -> None:
    """All of these, which lock readers out, or none if a reader is there already."""
    with contextlib.suppress(psycopg.errors.LockNotAvailable), connection.transaction():
        connection.execute("SELECT set_config('lock_timeout', %s, true)", [_PATIENCE])
        for statement in statements:
            connection.execute(statement.encode())


def build_missing_keys(connection: Connection) -> None:
    """From now on the keys that were put off hold, and rows can be looked up by them."""
    for table, leaf, is_indexed in _leaves_without_key(connection):
        if not is_indexed:
            columns = _PRIMARY_KEYS[table]
            connection.execute(f"CREATE UNIQUE INDEX {leaf}_pkey ON {leaf} ({columns})".encode())
    present = set(connection.execute(_FOREIGN_KEY_COLUMNS))
    for (table, column), target in _FOREIGN_KEYS.items():
        if (table, column) not in present:
            statement = f"ALTER TABLE {table} ADD FOREIGN KEY ({column}) REFERENCES {target}"
            connection.execute(statement.encode())


def _tables_without_key(connection: Connection) -> list[str]:
    return [name for (name,) in connection.execute(_WITHOUT_KEY, [list(_PRIMARY_KEYS)])]


def _leaves_without_key(connection: Connection) -> list[tuple[str, str, bool]]:
    """The table, the leaf, and whether it has the unique index. A plain table is its own leaf."""
    return connection.execute(_LEAVES_WITHOUT_KEY, [_tables_without_key(connection)]).fetchall()


def _declare_primary_keys(connection: Connection) -> None:
    """A partitioned table's key takes in those of its leaves, so nothing is built again."""
    adopt = "ALTER TABLE {0} ADD PRIMARY KEY USING INDEX {0}_pkey"
    for _, leaf, _ in _leaves_without_key(connection):
        _if_undisturbed(connection, [adopt.format(leaf)])
    waiting = {table for table, _, _ in _leaves_without_key(connection)}
    for table in set(_tables_without_key(connection)) - waiting:
        _if_undisturbed(
            connection, [f"ALTER TABLE {table} ADD PRIMARY KEY ({_PRIMARY_KEYS[table]})"]
        )


def build_missing_indexes(connection: Connection) -> None:
    """And the keys. Declaring those locks readers out until any transaction around it ends."""
    build_missing_keys(connection)
    _declare_primary_keys(connection)
    build_other_indexes(connection)


def build_other_indexes(connection: Connection, tables: Sequence[str] | None = None) -> None:
    """Those that are no key, of some tables or of all."""
    indexes = {
        name: index
        for name, index in _indexes(connection).items()
        if tables is None or index[0] in tables
    }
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

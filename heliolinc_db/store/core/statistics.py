"""Keeps the planner's statistics fresh after bulk writes, for little CPU."""

from collections.abc import Sequence

from psycopg import sql

from heliolinc_db.store.core.connection import Connection


def refresh_statistics(connection: Connection, tables: Sequence[str]) -> None:
    """Sample, lightly, each table that has grown by a tenth, or else its leaves that have.

    Autovacuum does the thorough work in time, but never for a partitioned table as a whole.
    """
    stale = connection.execute(
        """
        SELECT name, array_agg(relname::text) FILTER (WHERE bytes > 1.1 * analysed),
               sum(bytes) > 1.1 * sum(analysed)
        FROM unnest(%s::text[]) name, LATERAL (
            SELECT relname, pg_relation_size(oid) AS bytes,
                   relpages * current_setting('block_size')::float8 AS analysed
            FROM pg_class WHERE relkind = 'r' AND oid IN (
                SELECT name::regclass UNION SELECT relid FROM pg_partition_tree(name::regclass))
        ) leaf
        GROUP BY name
        """,
        [list(tables)],
    ).fetchall()
    names = [one for name, leaves, whole in stale for one in ([name] if whole else leaves or [])]
    analyse(connection, names)


def analyse(connection: Connection, names: Sequence[str]) -> None:
    if names:
        with connection.transaction():
            connection.execute("SET LOCAL default_statistics_target = 10")
            listed = sql.SQL(", ").join(_without_arrays(connection, name) for name in names)
            connection.execute(sql.SQL("ANALYZE {}").format(listed))


def _without_arrays(connection: Connection, table: str) -> sql.Composable:
    """Counting the elements of states and covariances is most of the work, and helps no plan."""
    query = """
        SELECT attname::text, atttypid IN ('real[]'::regtype, 'float8[]'::regtype) FROM pg_attribute
        WHERE attrelid = quote_ident(%s)::regclass AND attnum > 0 AND NOT attisdropped
    """
    columns = connection.execute(query, [table]).fetchall()
    plain = [sql.Identifier(name) for name, is_array in columns if not is_array]
    if len(plain) == len(columns):  # With no list, its indexes' expressions are sampled too.
        return sql.Identifier(table)
    return sql.SQL("{} ({})").format(sql.Identifier(table), sql.SQL(", ").join(plain))

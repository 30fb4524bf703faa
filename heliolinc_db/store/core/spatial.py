"""The sky index of the partitioned tables: q3c where the server has it, else declination zones."""

import contextlib

import psycopg
from psycopg import sql

from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.ddl import SCHEMA
from heliolinc_db.store.core.partitions import TABLES

# Zones an eighth of a degree high, laid end to end, as in sql/05_sky_index.sql.
_ZONE_KEY = "((floor(dec_deg * 8) * 360 + ra_deg) * 4096)::bigint"
INDEX_NAMES = [f"{table}_{kind}" for table in TABLES for kind in ("zone", "q3c")]


def q3c_schema(connection: Connection) -> str | None:
    """The schema that holds q3c's functions, if this database has the extension."""
    source = "pg_extension JOIN pg_namespace n ON n.oid = extnamespace"
    return scalar(connection, f"SELECT nspname FROM {source} WHERE extname = 'q3c'")


def enable_q3c(connection: Connection) -> None:
    """Create the extension if we can. That takes a superuser; using it does not."""
    if scalar(connection, "SELECT true FROM pg_available_extensions WHERE name = 'q3c'"):
        with contextlib.suppress(psycopg.errors.InsufficientPrivilege), connection.transaction():
            connection.execute(f"CREATE EXTENSION IF NOT EXISTS q3c SCHEMA {SCHEMA}")


def sky_indexes(connection: Connection) -> dict[str, tuple[str, str]]:
    """Those that this database should have, by name: the table, and the key."""
    kind, key = "zone", _ZONE_KEY
    if home := q3c_schema(connection):
        kind = "q3c"
        key = f"{sql.Identifier(home, 'q3c_ang2ipix').as_string(connection)}(ra_deg, dec_deg)"
    return {f"{table}_{kind}": (table, f"(({key}))") for table in TABLES}


def drop_outdated_sky_indexes(connection: Connection) -> None:
    if q3c_schema(connection):
        zones = ", ".join(f"{SCHEMA}.{table}_zone" for table in TABLES)
        connection.execute(f"DROP INDEX IF EXISTS {zones}")

"""The tables and views as SQLAlchemy describes them, read from the database itself."""

import warnings

import sqlalchemy

from heliolinc_db.store.core.ddl import SCHEMA

_PUBLIC = f"""
SELECT relname FROM pg_class
WHERE relnamespace = '{SCHEMA}'::regnamespace AND relkind IN ('r', 'p', 'v', 'm')
  AND NOT (relispartition AND relname ~ '_lm?\\d+(_p\\d+)?$')
  AND coalesce(obj_description(oid, 'pg_class'), '') !~ '^Private: '
"""


def reflect(engine: sqlalchemy.Engine) -> sqlalchemy.MetaData:
    """By their names without the schema. Partitions, and what is marked private, are left out."""
    metadata = sqlalchemy.MetaData()
    with engine.connect() as connection, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Skipped unsupported reflection of expression")
        names = list(connection.exec_driver_sql(_PUBLIC).scalars())
        metadata.reflect(connection, views=True, only=names)
    return metadata

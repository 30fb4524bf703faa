"""What a database holds."""

from typing import Any

from psycopg.rows import dict_row

from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.ddl import SCHEMA
from heliolinc_db.store.core.spatial import q3c_schema
from heliolinc_db.store.observations.errors import latest_models

_STATUS = """
SELECT current_setting('server_version') AS postgresql,
       (SELECT version_num FROM alembic_version) AS schema_revision,
       (SELECT sum(pg_total_relation_size(oid))::bigint FROM pg_class
        WHERE relnamespace = %s::regnamespace AND relkind = 'r') AS size_bytes,
       (SELECT count(*) FROM files) AS files,
       n.*,
       (SELECT coalesce(sum(n_tracklets), 0)::bigint FROM nights) AS tracklets,
       (SELECT coalesce(sum(n_stored_clusters), 0)::bigint FROM work_units) AS clusters,
       (SELECT count(*) FROM linkages) AS linkages,
       (SELECT count(*) FROM linkages WHERE known_object IS NOT NULL) AS known_linkages,
       (SELECT jsonb_build_object('run_id', run_id, 'status', status, 'preset', preset,
                                  'started_at', date_trunc('second', started_at))
        FROM runs ORDER BY run_id DESC LIMIT 1) AS last_run
FROM (SELECT coalesce(sum(n_observations), 0)::bigint AS observations,
             count(DISTINCT station) AS stations,
             count(DISTINCT night) AS nights,
             night_date(min(night) FILTER (WHERE n_live > 0))::text AS first_night,
             night_date(max(night) FILTER (WHERE n_live > 0))::text AS last_night,
             count(DISTINCT night) FILTER (WHERE revision > (
                 SELECT coalesce(max(revision), 0) FROM runs WHERE status = 'complete'
             )) AS nights_to_link
      FROM nights) n
"""


def read_status(connection: Connection) -> dict[str, Any]:
    (status,) = connection.cursor(row_factory=dict_row).execute(_STATUS, [SCHEMA])
    return {
        "sky_index": "q3c" if q3c_schema(connection) else "zones",
        **status,
        "errors": latest_models(connection),
    }


def describe_server(connection: Connection) -> str:
    """Where a connection leads, without its password."""
    info = connection.info
    return f"{info.dbname} on {info.host}:{info.port} as {info.user}"


def stored_sources(connection: Connection) -> list[str]:
    """The files and replicas from which observations or orbits were read."""
    rows = connection.execute("SELECT path FROM files UNION SELECT source FROM catalog_sources")
    return [source for (source,) in rows]


def sample_linkages(connection: Connection) -> tuple[list[str], list[tuple[Any, ...]]]:
    """Column names, and rows: the size of each class of orbit, and its best determined linkage."""
    rows = connection.execute(
        """
        SELECT * FROM (
            SELECT DISTINCT ON (kind)
                   kind AS orbit_class, count(*) OVER (PARTITION BY kind) AS linkages,
                   linkage_id AS example_id, n_nights, round(q_au::numeric, 2) AS q_au,
                   round(e::numeric, 2) AS e, round(i_deg::numeric, 1) AS i_deg,
                   round(rms_arcsec::numeric, 2) AS rms_arcsec
            FROM linkage_summary, coalesce('satellite of ' || bound_to, orbit_class) AS kind
            ORDER BY kind, sigma_e
        ) AS best ORDER BY q_au
        """
    )
    return [column.name for column in rows.description or ()], rows.fetchall()

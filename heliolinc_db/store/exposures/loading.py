"""Storing one file's exposures. They pass through a temporary table, within one transaction."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from heliolinc_db.formats.batches import Columns, Reject
from heliolinc_db.formats.exposures import CORNER_COLUMNS
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in

_STATED = (
    "exposure_id", "station", "night", "mjd_utc", "exposure_s", "band", "limiting_mag", "ra_deg",
    "dec_deg", "radius_deg", *CORNER_COLUMNS, "healpix",
)  # fmt: skip
_LISTED = ", ".join(_STATED)
_DIFFER = "({}) IS DISTINCT FROM ({})".format(
    *(", ".join(f"{table}.{name}" for name in _STATED) for table in "ae")
)
_SAME_NAME = "(a.night, a.station, a.exposure_id) = (e.night, e.station, e.exposure_id)"
_REPEATED = f"""
DELETE FROM arriving a
USING (SELECT DISTINCT ON (night, station, exposure_id) * FROM arriving
       ORDER BY night, station, exposure_id, line_number) e
WHERE {_SAME_NAME} AND a.line_number > e.line_number
RETURNING a.line_number, e.line_number, a.exposure_id, {_DIFFER}
"""
_KNOWN = f"UPDATE arriving a SET exposure_key = e.exposure_key FROM exposures e WHERE {_SAME_NAME}"
# A wrong date or station puts an exposure in another night. Its id and its centre tell it, with its
# time of day or its file's path.
_MOVED = """
WITH pairs AS (
    SELECT a.line_number, e.exposure_key,
           count(*) OVER (PARTITION BY a.line_number) * count(*) OVER (PARTITION BY e.exposure_key)
               AS n_ways
    FROM arriving a JOIN exposures e USING (exposure_id, healpix)
    WHERE a.exposure_key IS NULL
      AND NOT EXISTS (SELECT FROM arriving WHERE exposure_key = e.exposure_key)
      AND (e.file_id = ANY (%(earlier)s::integer[])
           OR abs(a.mjd_utc - e.mjd_utc - round(a.mjd_utc - e.mjd_utc)) * 86400 < 0.1)
)
UPDATE arriving a SET exposure_key = p.exposure_key FROM pairs p
WHERE p.line_number = a.line_number AND n_ways = 1
"""
# A version that lists some of an earlier version's night again is taken to list all of it.
_DROPPED = """
SELECT ARRAY(
    SELECT exposure_key FROM exposures e
    WHERE file_id = ANY (%(earlier)s::integer[])
      AND NOT EXISTS (SELECT FROM arriving WHERE exposure_key = e.exposure_key)
      AND (file_id, station, night) IN (
          SELECT old.file_id, old.station, old.night
          FROM arriving JOIN exposures old USING (exposure_key)))
"""
_KEEP_FORMER = """
WITH outdated AS (
    DELETE FROM former_exposures
    WHERE file_id = ANY (%(earlier)s::integer[])
      AND exposure_key IN (SELECT exposure_key FROM arriving)
)
INSERT INTO former_exposures (exposure_key, file_id, exposure)
SELECT exposure_key, file_id, to_jsonb(e) FROM exposures e
WHERE exposure_key IN (SELECT exposure_key FROM arriving)
  AND file_id <> ALL (%(earlier)s::integer[] || %(file)s::integer)
"""
_CHANGED = f"""
DELETE FROM exposures e USING arriving a WHERE a.exposure_key = e.exposure_key AND {_DIFFER}
"""
_UNCHANGED = """
WITH same AS (
    DELETE FROM arriving WHERE exposure_key IN (SELECT exposure_key FROM exposures)
    RETURNING exposure_key, line_number
)
UPDATE exposures e SET file_id = %(file)s, line_number = same.line_number
FROM same WHERE same.exposure_key = e.exposure_key
"""
_INSERT = f"""
INSERT INTO exposures (exposure_key, file_id, line_number, {_LISTED})
SELECT coalesce(exposure_key, nextval('exposure_keys')), %(file)s, line_number, {_LISTED}
FROM (SELECT * FROM arriving ORDER BY mjd_utc, line_number) AS in_order
"""
_WAITING = """
observation -> 'exposure' ->> 'station' IN (
    SELECT code FROM stations WHERE longitude_deg IS NOT NULL)
AND file_id IN (SELECT file_id FROM files WHERE withdrawn_at IS NULL)
"""


class Merged(NamedTuple):
    stored: int
    duplicates: int  # which were stored already, or stand twice in the file
    updated: int  # duplicates that brought other values
    replaced: int  # exposures of an earlier version that this one leaves out
    rejects: list[Reject]


def begin_arrival(connection: Connection) -> None:
    connection.execute(
        "CREATE TEMPORARY TABLE arriving ON COMMIT DROP AS"
        f" SELECT exposure_key, line_number, {_LISTED} FROM exposures WITH NO DATA"
    )


def add_arriving(connection: Connection, columns: Columns) -> None:
    copy_in(connection, "arriving", columns)


def merge_arriving(connection: Connection, file_id: int, earlier: list[int]) -> Merged:
    """`earlier` are the files that stood before this one at its path."""
    given = {"file": file_id, "earlier": earlier}
    connection.execute("ANALYZE arriving")
    repeated = connection.execute(_REPEATED).fetchall()
    rejects = [
        Reject(line, f"line {first} has this id too, with other values", f"exposure_id={name}")
        for line, first, name, differs in sorted(repeated)
        if differs
    ]
    connection.execute(_KNOWN)
    connection.execute(_MOVED, given)
    connection.execute("ANALYZE arriving")
    dropped = scalar(connection, _DROPPED, given)
    connection.execute("SELECT release_exposures(%s::bigint[])", [dropped])
    connection.execute(_KEEP_FORMER, given)
    changed = connection.execute(_CHANGED).rowcount
    unchanged = connection.execute(_UNCHANGED, given).rowcount
    inserted = connection.execute(_INSERT, given).rowcount
    connection.execute("DROP TABLE arriving")
    duplicates = changed + unchanged + len(repeated) - len(rejects)
    return Merged(inserted - changed, duplicates, changed, len(dropped), rejects)


def forget_waiting(connection: Connection, file_ids: list[int]) -> None:
    """Lines of these files that wait for a station are never to be stored."""
    connection.execute(
        "UPDATE rejects SET observation = NULL"
        " WHERE file_id = ANY (%s::integer[]) AND observation ? 'exposure'",
        [file_ids],
    )


def take_waiting(connection: Connection) -> Iterator[tuple[int, str, str, list[dict[str, Any]]]]:
    """Delete the rejects whose station is now known. Yields each file's id, path, format, rows."""
    yield from connection.execute(f"""
        WITH taken AS (DELETE FROM rejects WHERE {_WAITING} RETURNING *)
        SELECT file_id, path, format, jsonb_agg(observation -> 'exposure')
        FROM taken JOIN files USING (file_id) GROUP BY 1, 2, 3 ORDER BY 1
    """).fetchall()

"""What each file holds, the versions of a path, and the copies of an observation."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats.batches import NUMBERS, TEXTS, Columns
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal, multirange_literal
from heliolinc_db.store.observations.files import storable

Ids = NDArray[np.int64]
HELD = np.dtype(
    [("observation_id", "i8"), ("mjd_utc", "f8"), ("ra_deg", "f8"), ("dec_deg", "f8"),
     ("station", "S4"), ("trksub", "S16"), ("obs_id", "S32")]
)  # fmt: skip
Held = NDArray[np.void]
EXPOSURE = np.dtype([("station", "S4"), ("mjd_utc", "f8"), ("is_repeated", "?")])
_STATED = ("mjd_utc", "ra_deg", "dec_deg", *NUMBERS, *TEXTS)


def _held_by(files: str) -> str:
    return (
        "(SELECT coalesce(range_agg(observation_ids), '{}') FROM file_contents"
        f" WHERE file_id = ANY({files}::int[]))"
    )


_NEW, _EARLIER = _held_by("ARRAY[%(file)s]"), _held_by("%(earlier)s")


def add_contents(connection: Connection, file_id: int, observation_ids: Ids) -> None:
    connection.execute(
        "INSERT INTO file_contents AS c VALUES (%s, %s::int8multirange) ON CONFLICT (file_id)"
        " DO UPDATE SET observation_ids = c.observation_ids + excluded.observation_ids",
        [file_id, multirange_literal(observation_ids)],
    )


def versions_at(connection: Connection, path: str) -> list[int]:
    """The files that have stood at a path, oldest first."""
    query = "SELECT file_id FROM file_versions WHERE path = %s ORDER BY version"
    return [file_id for (file_id,) in connection.execute(query, [storable(path)])]


def add_version(connection: Connection, path: str, version: int, file_id: int) -> None:
    query = "INSERT INTO file_versions VALUES (%s, %s, %s)"
    connection.execute(query, [storable(path), version, file_id])


def add_copies(connection: Connection, file_id: int, rows: Columns) -> None:
    """Keep what a file says of stored observations, where that is not what all their files say.

    Call it in a transaction, before the file is said to hold them.
    """
    connection.execute("CREATE TEMPORARY TABLE delivered (LIKE observations)")
    copy_in(connection, "delivered", rows)
    theirs, ours = (", ".join(f"{table}.{name}" for name in _STATED) for table in "on")
    connection.execute(
        f"""
        WITH disputed AS (
            SELECT observation_id, lunation, {_values("o")} AS stored, {_values("n")} AS delivered,
                   first
            FROM delivered n
            CROSS JOIN LATERAL (SELECT NOT EXISTS (
                SELECT FROM copies c WHERE c.observation_id = n.observation_id) AS first) AS c
            JOIN LATERAL observation_by_id(n.observation_id, n.lunation) o
                USING (observation_id, lunation)
            WHERE NOT first OR ({theirs}) IS DISTINCT FROM ({ours})
        ), bounds AS (
            SELECT int8multirange(int8range(min(observation_id), max(observation_id), '[]')) AS ids
            FROM disputed HAVING count(*) > 0
        ), holders AS (
            SELECT file_id, generate_series(lower(run), upper(run) - 1) AS observation_id
            FROM bounds, file_contents, unnest(observation_ids * ids) AS run
            WHERE file_id <> %(file)s
        )
        INSERT INTO copies
        SELECT observation_id, file_id, lunation, stored
        FROM disputed JOIN holders USING (observation_id) WHERE first
        UNION ALL
        SELECT observation_id, %(file)s, lunation, delivered FROM disputed
        ON CONFLICT (observation_id, file_id) DO UPDATE SET observation = excluded.observation
        """,
        {"file": file_id},
    )
    connection.execute("DROP TABLE delivered")


def _values(row: str) -> str:
    """A row's stated values as JSON. An obs_id that we made up is not one of them."""
    return (
        f"jsonb_strip_nulls(to_jsonb({row}.*) || jsonb_build_object('obs_id',"
        f" nullif({row}.obs_id, {row}.observation_id::text)))"
        " - '{observation_id, lunation, night, station}'::text[]"
    )


def settle_copies(connection: Connection, file_id: int) -> int:
    """Give the file's observations the values of their best copies. Returns how many changed."""
    return int(scalar(connection, f"SELECT settle_copies({_NEW})", {"file": file_id}))


def screen(connection: Connection, file_id: int) -> None:
    """Set aside the file's observations that are negative or unreliable."""
    connection.execute(f"SELECT screen_observations({_NEW})", {"file": file_id})


def read_dropped(connection: Connection, file_id: int, earlier: list[int]) -> Held:
    """What earlier versions hold and this one does not.

    That is all of the last version's. Of older ones it is those on this version's nights.
    """
    query = f"""
        SELECT * FROM observations_among({_held_by("ARRAY[%(last)s]")} - {_NEW})
        UNION
        SELECT o.* FROM (
            SELECT DISTINCT lunation, night, station FROM observations_among({_NEW})) AS n,
        LATERAL (SELECT * FROM observations
                 WHERE (lunation, night, station) = (n.lunation, n.night, n.station) OFFSET 0) AS o
        WHERE cardinality(%(earlier)s::int[]) > 1 AND ({_EARLIER} - {_NEW}) @> observation_id
    """
    parameters = {"file": file_id, "earlier": earlier, "last": earlier[-1]}
    return copy_out(connection, query, HELD, parameters)


def read_added(connection: Connection, file_id: int, earlier: list[int]) -> Held:
    """What this version holds and earlier ones do not."""
    query = f"SELECT * FROM observations_among({_NEW} - {_EARLIER})"
    return copy_out(connection, query, HELD, {"file": file_id, "earlier": earlier})


def read_exposures(connection: Connection, file_id: int, earlier: list[int]) -> NDArray[np.void]:
    """This version's exposures, and whether it repeats any of an earlier version's in each."""
    query = f"""
        SELECT station, mjd_utc, bool_or({_EARLIER} @> observation_id) AS is_repeated
        FROM observations_among({_NEW}) GROUP BY station, mjd_utc
    """
    return copy_out(connection, query, EXPOSURE, {"file": file_id, "earlier": earlier})


def supersede(connection: Connection, file_id: int, earlier: list[int], replaced: Ids) -> int:
    """Earlier versions give up what this one repeats or replaces. Returns how many leave play."""
    parameters = {"file": file_id, "earlier": earlier, "ids": multirange_literal(replaced)}
    count = scalar(
        connection,
        "SELECT release_observations(%(earlier)s::int[],"
        f" %(ids)s::int8multirange + {_NEW} * {_EARLIER}, 'replaced')",
        parameters,
    )
    connection.execute("SELECT settle_copies(%(ids)s::int8multirange)", parameters)
    return int(count)


def record_successors(connection: Connection, old_ids: Ids, new_ids: Ids) -> None:
    """Linkages' ids and analysts' vetoes follow an observation that is set aside to its heir."""
    if not len(old_ids):
        return
    connection.execute(
        """
        WITH pairs AS (
            SELECT old, new FROM unnest(%s::bigint[], %s::bigint[]) AS given (old, new)
            WHERE EXISTS (SELECT FROM set_aside WHERE observation_id = old AND successor_id IS NULL
                                                  AND NOT is_held(reason))
        ), direct AS (
            UPDATE set_aside SET successor_id = new FROM pairs WHERE observation_id = old
        ), inherited AS (
            UPDATE set_aside SET successor_id = new FROM pairs WHERE successor_id = old
        ), lifted AS (
            DELETE FROM vetoes USING pairs WHERE observation_id = old RETURNING linkage_id, new
        )
        INSERT INTO vetoes TABLE lifted ON CONFLICT DO NOTHING
        """,
        [array_literal(old_ids), array_literal(new_ids)],
    )

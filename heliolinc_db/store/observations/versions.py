"""What each file holds, the versions of a path, and the copies of an observation."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats.batches import NUMBERS, TEXTS, Columns
from heliolinc_db.ragged import elements_of_runs, lookup, pick
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal, multirange_literal
from heliolinc_db.store.observations.files import storable
from heliolinc_db.store.observations.nights import AMONG, among

Ids = NDArray[np.int64]
ROW = np.dtype(
    [("observation_id", "i8"), ("mjd_utc", "f8"), ("ra_deg", "f8"), ("dec_deg", "f8"),
     ("line_number", "i8"), ("file_id", "i4"), ("version", "i4"), ("night", "i4"),
     ("station", "S4"), ("obs_id", "S32")]
)  # fmt: skip
"""`version` is the file that holds it. A line that waits for its station has observation_id 0."""
Rows = NDArray[np.void]
RUN = np.dtype([("start", "i8"), ("stop", "i8"), ("version", "i4")])
"""Consecutive ids that a file holds."""
Runs = NDArray[np.void]
NO_RUNS = np.empty(0, RUN)
# Where a file has come back to a path, only its last place in the order counts.
_SUCCESSION = """
    WITH placed AS (
        SELECT path, file_id, max(version) AS version FROM file_versions
        WHERE path IN (SELECT path FROM file_versions WHERE file_id = ANY(%(files)s::int[]))
        GROUP BY path, file_id)
    SELECT other.file_id FROM placed own JOIN placed other USING (path)
    WHERE own.file_id = ANY(%(files)s::int[]) AND other.version {} own.version
    GROUP BY other.file_id ORDER BY max(other.version)
"""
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


def earlier_than(connection: Connection, file_id: int) -> list[int]:
    """The files that stood before this one at any of its paths, oldest first."""
    rows = connection.execute(_SUCCESSION.format("<"), {"files": [file_id]})
    return [other for (other,) in rows]


def later_than(connection: Connection, file_ids: list[int]) -> list[int]:
    """The files that stood after any of these at one of its paths, oldest first."""
    rows = connection.execute(_SUCCESSION.format(">"), {"files": file_ids})
    return [other for (other,) in rows]


def was_replaced(connection: Connection, file_id: int) -> bool:
    """Whether a later version has taken out any of the file's observations."""
    query = "SELECT EXISTS (SELECT FROM former_contents WHERE file_id = %s)"
    return bool(later_than(connection, [file_id]) and scalar(connection, query, [file_id]))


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


def _runs(ids: str) -> str:
    """A query for RUNs, of the files `earlier`. `ids` is made from their observation_ids."""
    return f"""
        SELECT file_id AS version, lower(run) AS start, upper(run) AS stop
        FROM file_contents, unnest({ids}) AS run WHERE file_id = ANY(%(earlier)s::int[])
    """


def held_runs(connection: Connection, file_ids: list[int]) -> Runs:
    return copy_out(connection, _runs("observation_ids"), RUN, {"earlier": file_ids})


def ids_of(runs: Runs) -> Ids:
    return elements_of_runs(runs["start"], runs["stop"] - runs["start"])


def _versions_of(runs: Runs) -> NDArray[np.int32]:
    return np.repeat(runs["version"], runs["stop"] - runs["start"])


def held_ids(connection: Connection, file_id: int) -> Ids:
    return ids_of(held_runs(connection, [file_id]))


def read_rows(connection: Connection, ids: Ids) -> Rows:
    """In no order, and with no `version`."""
    query = "SELECT *, 0 AS version FROM observations_among(%s::int8multirange)"
    return copy_out(connection, query, ROW, [multirange_literal(ids)])


def read_runs(connection: Connection, runs: Runs) -> Rows:
    ids = ids_of(runs)
    stored = read_rows(connection, ids)
    rows = pick(stored, lookup(stored["observation_id"], ids))
    rows["version"] = _versions_of(runs)
    return rows


def take_over_repeats(connection: Connection, file_id: int, earlier: list[int]) -> Runs:
    """Earlier versions give up what this one repeats, which is returned. Settle its copies next."""
    parameters = {"file": file_id, "earlier": earlier}
    repeated = copy_out(connection, _runs(f"observation_ids * {_NEW}"), RUN, parameters)
    connection.execute(
        f"SELECT release_observations(%(earlier)s::int[], {_NEW} * {_EARLIER}, 'replaced')",
        parameters,
    )
    return repeated


def read_contents(connection: Connection, file_id: int, repeated: Runs) -> Rows:
    """What a file holds. Each row's `version` is that of its run among `repeated`, or 0."""
    query = f"SELECT *, 0 AS version FROM observations_among({_NEW})"
    rows = copy_out(connection, query, ROW, {"file": file_id})
    rows["version"][lookup(rows["observation_id"], ids_of(repeated))] = _versions_of(repeated)
    return rows


def holders_on_nights(connection: Connection, runs: Runs, rows: Rows) -> list[int]:
    """The files among those of `runs` that hold observations of the same nights as `rows`."""
    query = f"""
        WITH there AS MATERIALIZED (
            SELECT range_agg(int8range(observation_id, observation_id, '[]')) AS ids
            FROM nights n, LATERAL (
                SELECT observation_id FROM observations
                WHERE (lunation, night, station) = (n.lunation, n.night, n.station) OFFSET 0) AS o
            WHERE {AMONG})
        SELECT file_id FROM file_contents, there
        WHERE file_id = ANY(%(files)s::int[]) AND observation_ids && ids
    """
    files = np.unique(runs["version"]).tolist()
    parameters = among(rows["station"], rows["night"]) | {"files": files}
    return [file_id for (file_id,) in connection.execute(query, parameters)]


def read_waiting(connection: Connection, file_ids: list[int]) -> Rows:
    """The lines of these files, if they are in use, that only an unknown station keeps out."""
    query = f"""
        SELECT 0 AS observation_id, file_id, file_id AS version, line_number, v.*,
               floor(mjd_utc) AS night
        FROM rejects JOIN files USING (file_id), jsonb_to_record(observation)
            AS v (mjd_utc float8, ra_deg float8, dec_deg float8, station text, obs_id text)
        WHERE file_id = ANY('{array_literal(np.array(file_ids, int))}'::int[])
          AND observation IS NOT NULL AND withdrawn_at IS NULL
    """
    return copy_out(connection, query, ROW)


def replace_rejects(connection: Connection, rows: Rows) -> None:
    """These waiting lines are never to be stored."""
    connection.execute(
        """
        UPDATE rejects SET observation = NULL, reason = format(
            'station %%s was unknown, and a later version has replaced this line',
            observation ->> 'station')
        FROM unnest(%s::int[], %s::bigint[]) AS replaced (file, line)
        WHERE (file_id, line_number) = (file, replaced.line) AND observation IS NOT NULL
        """,
        [array_literal(rows["file_id"]), array_literal(rows["line_number"])],
    )


def supersede(connection: Connection, earlier: list[int], replaced: Rows) -> int:
    """Earlier versions give up these rows. Returns how many observations leave play."""
    is_stored = replaced["observation_id"] > 0
    replace_rejects(connection, replaced[~is_stored])
    ids = multirange_literal(replaced["observation_id"][is_stored])
    query = "SELECT release_observations(%s::int[], %s::int8multirange, 'replaced')"
    count = scalar(connection, query, [earlier, ids])
    connection.execute("SELECT settle_copies(%s::int8multirange)", [ids])
    return int(count)


def read_orphans(connection: Connection, bereft: list[int], earlier: list[int]) -> Rows:
    """Observations that have left play and have no successor yet.

    They are all that the `bereft` files once held. Of `earlier` files and those withdrawn lately,
    they are only the ones under a veto, in an edit or in a linkage.
    """
    among_them = "(file_id = ANY(%(earlier)s::int[]) OR withdrawn_at > now() - interval '30 days')"
    query = f"""
        WITH orphans AS MATERIALIZED (
            SELECT file_id, s.observation_id
            FROM former_contents, unnest(observation_ids) AS run, LATERAL (
                SELECT observation_id FROM set_aside
                WHERE observation_id >= lower(run) AND observation_id < upper(run)
                  AND successor_id IS NULL AND NOT is_held(reason) OFFSET 0) AS s
            WHERE file_id = ANY(%(bereft)s::int[])
            UNION
            SELECT file_id, observation_id
            FROM (SELECT observation_id FROM vetoes
                  UNION ALL
                  SELECT coalesce(successor_id, observation_id)
                  FROM edits, unnest(observation_ids) AS observation_id
                  JOIN set_aside USING (observation_id) WHERE status = 'applied'
                  UNION ALL
                  SELECT observation_id FROM linkages JOIN cluster_members USING (cluster_id)
                  WHERE cluster_id IN (SELECT cluster_id FROM stale_clusters) AND EXISTS (
                      SELECT FROM files WHERE {among_them})) AS wanted
            JOIN set_aside USING (observation_id)
            JOIN former_contents ON observation_ids @> observation_id JOIN files USING (file_id)
            WHERE successor_id IS NULL AND NOT is_held(reason)
              AND {among_them}
        )
        SELECT max(file_id) AS version, observation_id AS start, observation_id + 1 AS stop
        FROM orphans GROUP BY observation_id
    """
    runs = copy_out(connection, query, RUN, {"bereft": bereft, "earlier": earlier})
    return read_runs(connection, runs) if len(runs) else np.empty(0, ROW)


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

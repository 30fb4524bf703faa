"""The latest snapshot of each source that is published whole, and the hashes of its rows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints, joined
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in
from heliolinc_db.store.core.ranges import array_literal, multirange_literal
from heliolinc_db.store.observations.files import storable

KNOWN = np.dtype([("digest", "i8"), ("observation_id", "i8")])
Known = NDArray[np.void]
_ROWS_AT_ONCE = 1_000_000


class Snapshot(NamedTuple):
    snapshot_id: int
    file_id: int
    is_shared: bool
    """Whether that file is the latest snapshot of another source too."""


def latest(connection: Connection, name: str) -> Snapshot | None:
    query = """
        SELECT snapshot_id, file_id, (SELECT count(*) > 1 FROM snapshots WHERE file_id = s.file_id)
        FROM snapshots s WHERE name = %s
    """
    row = connection.execute(query, [name]).fetchone()
    return Snapshot(*row) if row else None


def make_latest(connection: Connection, name: str, file_id: int) -> int:
    """Returns the source's id."""
    query = """
        INSERT INTO snapshots (name, file_id) VALUES (%s, %s)
        ON CONFLICT (name) DO UPDATE SET file_id = excluded.file_id RETURNING snapshot_id
    """
    return int(scalar(connection, query, [name, file_id]))


def known_rows(connection: Connection, snapshot_id: int) -> Known:
    """In the order of their digests. They come as a few long strings, since COPY is slower."""
    query = f"""
        SELECT string_agg(int8send(digest) || int8send(observation_id), '')
        FROM snapshot_rows WHERE snapshot_id = %s GROUP BY observation_id / {_ROWS_AT_ONCE}
    """
    strings = connection.cursor(binary=True).execute(query, [snapshot_id])
    wire = KNOWN.newbyteorder(">")
    rows = joined([np.frombuffer(one, wire).astype(KNOWN) for (one,) in strings], KNOWN)
    return rows[np.argsort(rows["digest"])]


def change_rows(connection: Connection, snapshot_id: int, gone: Ints, added: Known) -> None:
    """`gone` has digests."""
    connection.execute(
        "DELETE FROM snapshot_rows WHERE snapshot_id = %s AND digest = ANY(%s::bigint[])",
        [snapshot_id, array_literal(gone)],
    )
    added = added[np.unique(added["digest"], return_index=True)[1]]
    columns = {name: added[name] for name in ("digest", "observation_id")}
    copy_in(connection, "snapshot_rows", {"snapshot_id": snapshot_id, **columns})


def count_tracklets(connection: Connection, ids: Ints) -> int:
    """As the files name them. An observation with no name counts as one."""
    query = """
        SELECT count(*) FROM (
            SELECT DISTINCT station, night,
                            coalesce(trkid, trksub, designation, observation_id::text)
            FROM observations_among(%s::int8multirange)) AS named
    """
    return int(scalar(connection, query, [multirange_literal(ids)]))


def inherit(connection: Connection, file_id: int, earlier_id: int, changed: Ints) -> None:
    """The file holds what the earlier one does, and says the same of it, but for `changed`."""
    parameters = {"file": file_id, "earlier": earlier_id, "changed": multirange_literal(changed)}
    connection.execute(
        """
        WITH said AS (
            INSERT INTO copies
            SELECT observation_id, %(file)s, lunation, observation FROM copies
            WHERE file_id = %(earlier)s AND NOT %(changed)s::int8multirange @> observation_id
            ON CONFLICT DO NOTHING)
        INSERT INTO file_contents AS c
        SELECT %(file)s, observation_ids - %(changed)s::int8multirange
        FROM file_contents WHERE file_id = %(earlier)s
        ON CONFLICT (file_id)
        DO UPDATE SET observation_ids = c.observation_ids + excluded.observation_ids
        """,
        parameters,
    )


def release(connection: Connection, file_id: int, ids: Ints | None = None) -> int:
    """The file no longer holds these observations, or any. Returns how many leave play."""
    query = """
        SELECT release_observations(
            ARRAY[file_id], coalesce(%s::int8multirange, observation_ids), 'left')
        FROM file_contents WHERE file_id = %s
    """
    literal = None if ids is None else multirange_literal(ids)
    return scalar(connection, query, [literal, file_id]) or 0


def settle_copies(connection: Connection, ids: Ints) -> int:
    query = "SELECT settle_copies(%s::int8multirange)"
    return int(scalar(connection, query, [multirange_literal(ids)]))


def other_holders(
    connection: Connection, file_id: int, path: str, gone: Ints
) -> list[tuple[int, int]]:
    """The ordinary files that keep in play what the snapshot lacks, and how many of each.

    They hold some of `gone`, or stood at the same path before it was read as a snapshot.
    """
    query = """
        SELECT c.file_id, sum(upper(run) - lower(run))::bigint
        FROM file_contents c, file_contents own, unnest(CASE
            WHEN c.file_id IN (SELECT file_id FROM file_versions WHERE path = %s)
            THEN c.observation_ids - own.observation_ids
            ELSE c.observation_ids * %s::int8multirange END) AS run
        WHERE own.file_id = %s AND c.file_id NOT IN (SELECT file_id FROM snapshots)
        GROUP BY c.file_id ORDER BY c.file_id
    """
    parameters = [storable(path), multirange_literal(gone), file_id]
    return connection.execute(query, parameters).fetchall()

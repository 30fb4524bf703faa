"""The nights table, through which a change to observations reaches the jobs that depend on it."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints, lookup
from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.core.ranges import multirange_literal

NIGHT = np.dtype(
    [("station", "S4"), ("night", "i4"), ("lunation", "i4"), ("n_observations", "i8"),
     ("revision", "i8"), ("tracklets_formed", "?"), ("n_tracklets", "i8"), ("n_live", "i8"),
     ("earlier_revision", "i8"), ("last_tracklet_id", "i8")]
)  # fmt: skip
"""The last two are those of flagged_nights, or -1."""
NIGHTS = "nights LEFT JOIN flagged_nights USING (station, night, revision)"
Nights = NDArray[np.void]
_NIGHT_LOCKS = 64  # Nights share them, since a server has room for only a few thousand.


def night_keys(rows: Any) -> Ints:
    """A number for each row's station and night. `rows` has columns of those names."""
    codes = rows["station"].astype("S4").view(np.uint32)
    return codes.astype(np.int64) << 32 | rows["night"].astype(np.uint32)


def lock_nights(connection: Connection, nights: Iterable[int]) -> None:
    """Until the transaction ends, exclude others that store observations of these nights."""
    locks = sorted({night % _NIGHT_LOCKS for night in nights})
    connection.execute("SELECT pg_advisory_xact_lock(2, k) FROM unnest(%s::int[]) k", [locks])


def record_new_observations(
    connection: Connection, station: NDArray[np.bytes_], night: NDArray[np.int32]
) -> None:
    """Call in the transaction that stores observations, with the station and night of each."""
    keys = night_keys({"station": station, "night": night})
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    connection.execute(
        """
        INSERT INTO nights (station, night, lunation, n_observations)
        SELECT * FROM unnest(%s::text[], %s::int[], %s::int[], %s::bigint[])
        ON CONFLICT (station, night) DO UPDATE
        SET n_observations = nights.n_observations + excluded.n_observations,
            revision = DEFAULT, tracklets_formed = false
        """,
        [
            station[first].astype("U").tolist(),
            night[first].tolist(),
            lunation_of_night(night[first]).tolist(),
            counts.tolist(),
        ],
    )


def read_nights(connection: Connection) -> Nights:
    return copy_out(connection, f"SELECT * FROM {NIGHTS} ORDER BY night, station", NIGHT)


AMONG = "(station, night) IN (SELECT * FROM unnest(%(stations)s::text[], %(nights)s::int[]))"
"""A condition whose parameters `among` gives."""


def among(stations: NDArray[np.bytes_], nights: NDArray[np.int32]) -> dict[str, Any]:
    first = np.unique(night_keys({"station": stations, "night": nights}), return_index=True)[1]
    return {"stations": stations[first].astype("U").tolist(), "nights": nights[first].tolist()}


def mark_tracklets_formed(
    connection: Connection, nights: Nights, tracklet_keys: Ints, live_keys: Ints
) -> None:
    """The keys are the `night_keys` of all their tracklets, and of all their live observations."""
    counts = [
        np.bincount(lookup(night_keys(nights), keys), minlength=len(nights)).tolist()
        for keys in (tracklet_keys, live_keys)
    ]
    connection.execute(
        """
        UPDATE nights SET tracklets_formed = true, n_tracklets = tracklets, n_live = live
        FROM unnest(%s::text[], %s::int[], %s::bigint[], %s::bigint[])
            AS formed (code, number, tracklets, live)
        WHERE (station, night) = (code, number)
        """,
        [nights["station"].astype("U").tolist(), nights["night"].tolist(), *counts],
    )


def present_mjd(connection: Connection) -> float | None:
    """The data's own date: the middle of the last night that they reach in bulk."""
    return scalar(connection, "SELECT latest_night() + 1::float8")


class StrayRows(NamedTuple):
    file_id: int
    line_number: int
    mjd_utc: float
    n_rows: int


def stray_rows(connection: Connection, file_ids: Sequence[int]) -> list[StrayRows]:
    """For each of these files that has live rows on stray nights: the first, and their number."""
    strays = connection.execute(
        "SELECT array_agg(night), array_agg(DISTINCT lunation) FROM nights"
        " WHERE night IN (SELECT night FROM live_nights WHERE is_stray)"
    ).fetchall()
    query = """
        SELECT DISTINCT ON (file_id)
               file_id, line_number, mjd_utc, count(*) OVER (PARTITION BY file_id)
        FROM observations LEFT JOIN set_aside USING (observation_id)
        WHERE night = ANY(%s::int[]) AND lunation = ANY(%s::int[]) AND file_id = ANY(%s::int[])
          AND is_held(reason) IS NOT false
        ORDER BY file_id, line_number
    """
    if not strays[0][0]:
        return []
    return [StrayRows(*row) for row in connection.execute(query, [*strays[0], list(file_ids)])]


def touch_nights(
    connection: Connection, observation_ids: Sequence[int] | NDArray[np.int64]
) -> None:
    """Have the tracklets and linkages of these observations derived again."""
    ids = multirange_literal(np.asarray(observation_ids, np.int64))
    connection.execute("SELECT note_change(%s::int8multirange)", [ids])


def note_flags(connection: Connection, observation_ids: Ints) -> None:
    """As `touch_nights`, for observations of formed nights that have been found stationary.

    That gives the search nothing new. Nor does it change the tracklets, unless one holds them.
    """
    connection.execute(
        """
        WITH flagged AS MATERIALIZED (
            SELECT station, night, observation_id, lunation,
                   (SELECT linkage_id FROM memberships WHERE observation_id = o.observation_id),
                   EXISTS (SELECT FROM tracklet_observations
                           WHERE observation_id = o.observation_id OFFSET 0) AS is_in_tracklet
            FROM observations_among(%s::int8multirange) o
        ), stale AS (
            INSERT INTO stale_clusters
            SELECT DISTINCT cluster_id, lunation FROM flagged JOIN linkages USING (linkage_id)
            ON CONFLICT DO NOTHING
        ), changed AS (
            UPDATE nights n
            SET revision = DEFAULT, tracklets_formed = n.tracklets_formed AND NOT f.is_cut
            FROM (SELECT station, night, bool_or(is_in_tracklet) AS is_cut
                  FROM flagged GROUP BY station, night) f
            JOIN nights was USING (station, night)
            WHERE (n.station, n.night) = (f.station, f.night)
            RETURNING n.station, n.night, n.revision, was.revision
        )
        INSERT INTO flagged_nights AS f SELECT *, (SELECT last_value FROM tracklet_ids) FROM changed
        ON CONFLICT (station, night) DO UPDATE SET revision = excluded.revision,
            earlier_revision = CASE f.revision WHEN excluded.earlier_revision
                THEN f.earlier_revision ELSE excluded.earlier_revision END
        """,
        [multirange_literal(observation_ids)],
    )


def set_aside(
    connection: Connection, observation_ids: Sequence[int] | NDArray[np.int64], reason: str
) -> None:
    """Take observations out of play. The next run revises the linkages that hold them."""
    connection.execute(
        "INSERT INTO set_aside SELECT DISTINCT unnest(%s::bigint[]), %s"
        " ON CONFLICT (observation_id) DO UPDATE SET reason = excluded.reason",
        [np.asarray(observation_ids).tolist(), reason],
    )
    touch_nights(connection, observation_ids)


def restore(connection: Connection, observation_ids: Sequence[int] | NDArray[np.int64]) -> None:
    """Put observations that were set aside back in play."""
    restored = connection.execute(
        "DELETE FROM set_aside WHERE observation_id = ANY(%s::bigint[]) RETURNING observation_id",
        [np.asarray(observation_ids).tolist()],
    )
    touch_nights(connection, [observation_id for (observation_id,) in restored])

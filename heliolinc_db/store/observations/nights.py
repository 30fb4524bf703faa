"""The nights table, through which a change to observations reaches the jobs that depend on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.core.ranges import multirange_literal

NIGHT = np.dtype(
    [("station", "S4"), ("night", "i4"), ("lunation", "i4"), ("n_observations", "i8"),
     ("revision", "i8"), ("tracklets_formed", "?")]
)  # fmt: skip
Nights = NDArray[np.void]


def record_new_observations(
    connection: Connection, station: NDArray[np.bytes_], night: NDArray[np.int32]
) -> None:
    """Call in the transaction that stores observations, with the station and night of each."""
    keys = station.astype("S4").view(np.uint32).astype(np.int64) << 32 | night.view(np.uint32)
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
    return copy_out(connection, "SELECT * FROM nights ORDER BY night, station", NIGHT)


AMONG = "(station, night) IN (SELECT * FROM unnest(%(stations)s::text[], %(nights)s::int[]))"
"""A condition whose parameters `among` gives."""


def among(stations: NDArray[np.bytes_], nights: NDArray[np.int32]) -> dict[str, Any]:
    codes = stations.astype("S4")
    keys = codes.view(np.uint32).astype(np.int64) << 32 | nights.astype(np.uint32)
    first = np.unique(keys, return_index=True)[1]
    return {"stations": codes[first].astype("U").tolist(), "nights": nights[first].tolist()}


def mark_tracklets_formed(connection: Connection, nights: Nights) -> None:
    connection.execute(
        f"UPDATE nights SET tracklets_formed = true WHERE {AMONG}",
        among(nights["station"], nights["night"]),
    )


def touch_nights(
    connection: Connection, observation_ids: Sequence[int] | NDArray[np.int64]
) -> None:
    """Have the tracklets and linkages of these observations derived again."""
    ids = multirange_literal(np.asarray(observation_ids, np.int64))
    connection.execute("SELECT note_change(%s::int8multirange)", [ids])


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

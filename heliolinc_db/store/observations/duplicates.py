"""What ingest asks of the observations table."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.observations.nights import AMONG, NIGHT, NIGHTS, Nights, among

STORED = np.dtype(
    [("observation_id", "i8"), ("mjd_utc", "f8"), ("ra_deg", "f8"), ("dec_deg", "f8"),
     ("station", "S4"), ("trksub", "S16"), ("reason", "S12"), ("successor_id", "i8")]
)  # fmt: skip


def stored_nights(
    connection: Connection, stations: NDArray[np.bytes_], nights: NDArray[np.int32]
) -> NDArray[np.void]:
    """Those of these pairs of station and night that have observations, as NIGHT, by night."""
    query = f"SELECT * FROM {NIGHTS} WHERE {AMONG} ORDER BY night"
    return copy_out(connection, query, NIGHT, among(stations, nights))


def stored_observations(connection: Connection, nights: Nights) -> NDArray[np.void]:
    """Those of some `stored_nights`, with the reason why any is set aside."""
    parameters = among(nights["station"], nights["night"]) | {
        "first": int(nights["night"][0]), "last": int(nights["night"][-1]),
        "lunations": np.unique(nights["lunation"]).tolist(),
    }  # fmt: skip
    query = f"""
        SELECT * FROM observations LEFT JOIN set_aside USING (observation_id)
        WHERE night BETWEEN %(first)s AND %(last)s AND lunation = ANY(%(lunations)s::int[])
          AND {AMONG}
    """
    return copy_out(connection, query, STORED, parameters)

"""The forecasts table: what a run must know of every linkage without reading its orbit."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.extend.forecasts import N_POINTS, RADIUS
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal

TRACK = np.dtype(
    [("cluster_id", "i8"), ("first_mjd_tdb", "f8"), ("knots", "f8", (N_POINTS, RADIUS + 1))]
)
ELEMENTS = np.dtype(
    [("cluster_id", "i8"), ("first_mjd_utc", "f8"), ("last_mjd_utc", "f8"), ("elements", "f8", 6)]
)
_DUE = np.dtype([("linkage_id", "i8"), ("cluster_id", "i8")])


def read_tracks(connection: Connection, first_mjd: float, last_mjd: float) -> NDArray[np.void]:
    """Those whose first point is between two times."""
    query = "SELECT * FROM forecasts WHERE first_mjd_tdb BETWEEN %s AND %s"
    return copy_out(connection, query, TRACK, [first_mjd, last_mjd])


def read_elements(connection: Connection) -> NDArray[np.void]:
    query = """
        SELECT l.cluster_id, first_mjd_utc, last_mjd_utc, elements
        FROM forecasts JOIN linkages l USING (linkage_id)
    """
    return copy_out(connection, query, ELEMENTS)


def due_linkages(connection: Connection, oldest_mjd: float, spread_days: int) -> NDArray[np.void]:
    """Those with no forecast, or one that began before a time, or up to so many days after it."""
    query = """
        SELECT linkage_id, l.cluster_id FROM linkages l LEFT JOIN forecasts USING (linkage_id)
        WHERE coalesce(first_mjd_tdb < %s + mod(linkage_id, %s), true) ORDER BY l.cluster_id
    """
    return copy_out(connection, query, _DUE, [oldest_mjd, spread_days])


def replace_forecasts(
    connection: Connection,
    linkage_ids: Ints,
    cluster_ids: Ints,
    first_mjd_tdb: float,
    points: Floats,
    elements: Floats,
) -> None:
    chosen = [array_literal(linkage_ids)]
    connection.execute("DELETE FROM forecasts WHERE linkage_id = ANY(%s::bigint[])", chosen)
    columns = {"linkage_id": linkage_ids, "cluster_id": cluster_ids, "first_mjd_tdb": first_mjd_tdb}
    copy_in(connection, "forecasts", columns | {"knots": points, "elements": elements})

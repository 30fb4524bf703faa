"""The orbit of a linkage, for predictions."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_out

ORBIT = np.dtype(
    [("linkage_id", "i8"), ("epoch_mjd_tdb", "f8"), ("h_mag", "f8"), ("state", "f8", 6),
     ("covariance", "f8", (6, 6))]
)  # fmt: skip


def read_linkage_orbit(connection: Connection, linkage_id: int) -> NDArray[np.void]:
    """One ORBIT or none. The id of a merged linkage leads to the linkage that took it in."""
    query = """
        SELECT * FROM orbits WHERE linkage_id =
            coalesce((SELECT linkage_id FROM linkage_aliases WHERE old_linkage_id = %(id)s), %(id)s)
    """
    return copy_out(connection, query, ORBIT, {"id": linkage_id})


def last_event(connection: Connection, linkage_id: int) -> str | None:
    query = (
        "SELECT event FROM linkage_history WHERE linkage_id = %s ORDER BY happened_at DESC LIMIT 1"
    )
    return scalar(connection, query, [linkage_id])

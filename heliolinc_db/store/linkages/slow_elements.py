"""What a run must know of every linkage to find similar orbits, without reading its orbit."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_in, copy_out

ELEMENTS = np.dtype(
    [("cluster_id", "i8"), ("first_mjd_utc", "f8"), ("last_mjd_utc", "f8"), ("elements", "f8", 6)]
)
_IDS = np.dtype([("linkage_id", "i8"), ("cluster_id", "i8")])


def read_elements(connection: Connection) -> NDArray[np.void]:
    query = "SELECT * FROM slow_elements JOIN linkages USING (linkage_id)"
    return copy_out(connection, query, ELEMENTS)


def read_ids(connection: Connection) -> NDArray[np.void]:
    """Every published linkage, with its cluster."""
    return copy_out(connection, "SELECT * FROM linkages", _IDS)


def read_ids_without_elements(connection: Connection) -> NDArray[np.void]:
    query = """
        SELECT * FROM linkages l
        WHERE NOT EXISTS (SELECT FROM slow_elements e WHERE e.linkage_id = l.linkage_id)
        ORDER BY cluster_id
    """
    return copy_out(connection, query, _IDS)


def add_elements(connection: Connection, linkage_ids: Ints, elements: Floats) -> None:
    copy_in(connection, "slow_elements", {"linkage_id": linkage_ids, "elements": elements})

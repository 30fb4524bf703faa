"""The orbit solutions of catalogue objects. Triggers record those of linkages and candidates."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Floats, Ints, lookup
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_in, copy_out

_STORED = np.dtype([("designation", "S12"), ("solution_id", "i8")])


def catalog_solution_ids(
    connection: Connection,
    catalog_version: int,
    designations: NDArray[np.bytes_],
    epoch_mjd_tdb: Floats,
    states: Floats,
) -> Ints:
    """An object gets a solution the first time that something refers to its orbit in this version.

    Call it in the transaction that stores the references. Pruning waits for that to end.
    """
    connection.execute("LOCK ephemerides IN SHARE UPDATE EXCLUSIVE MODE")  # one writer
    query = "SELECT * FROM orbit_solutions WHERE catalog_version = %s AND method = 'catalogue'"
    stored = copy_out(connection, query, _STORED, [catalog_version])
    new = lookup(stored["designation"], designations) < 0
    columns = {
        "catalog_version": catalog_version,
        "designation": designations[new],
        "method": "catalogue",
        "epoch_mjd_tdb": epoch_mjd_tdb[new],
        "parameters": states[new],
    }
    copy_in(connection, "orbit_solutions", columns)
    stored = copy_out(connection, query, _STORED, [catalog_version])
    return stored["solution_id"][lookup(stored["designation"], designations)]

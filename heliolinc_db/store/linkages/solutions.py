"""The orbit solutions of catalogue objects, and of linkages with a push. Triggers record others."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.orbits.propagate import are_pushed
from heliolinc_db.ragged import Floats, Ints, lookup
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_in, copy_out

_STORED = np.dtype([("designation", "S12"), ("solution_id", "i8")])
_PUSHED_NAMES = (
    "{x_au, y_au, z_au, vx_au_per_day, vy_au_per_day, vz_au_per_day,"
    " a1_au_per_day2, a2_au_per_day2, a3_au_per_day2}"
)


def new_solution_ids(connection: Connection, count: int) -> Ints:
    query = "SELECT nextval('solution_ids') AS id FROM generate_series(1, %s)"
    return copy_out(connection, query, [("id", "i8")], [count])["id"]


def insert_pushed(
    connection: Connection, columns: Mapping[str, Any], states: Floats, pushes: Floats
) -> None:
    """Solutions of nine parameters. They are few. A column is an array, or one value for all."""
    given = {
        **columns,
        "parameters": np.hstack([states, pushes[:, :3]]),
        "force_model": np.where(pushes[:, 3] > 0, "outgassing", "drift"),
        "parameter_names": _PUSHED_NAMES,
    }
    values = [
        np.asarray(value).tolist() if np.ndim(value) else [value] * len(states)
        for value in given.values()
    ]
    with connection.cursor().copy(f"COPY orbit_solutions ({', '.join(given)}) FROM STDIN") as copy:
        for row in zip(*values, strict=True):
            copy.write_row(row)


def catalog_solution_ids(
    connection: Connection,
    catalog_version: int,
    designations: NDArray[np.bytes_],
    epoch_mjd_tdb: Floats,
    states: Floats,
    pushes: Floats,
) -> Ints:
    """An object gets a solution the first time that something refers to its orbit in this version.

    Call it in the transaction that stores the references. Pruning waits for that to end.
    """
    connection.execute("LOCK ephemerides IN SHARE UPDATE EXCLUSIVE MODE")  # one writer
    query = "SELECT * FROM orbit_solutions WHERE catalog_version = %s AND method = 'catalogue'"
    stored = copy_out(connection, query, _STORED, [catalog_version])
    new = lookup(stored["designation"], designations) < 0

    def described(which: NDArray[np.bool_]) -> dict[str, Any]:
        return {
            "catalog_version": catalog_version,
            "designation": designations[which].astype("U"),
            "method": "catalogue",
            "epoch_mjd_tdb": epoch_mjd_tdb[which],
        }

    pushed = new & are_pushed(pushes)
    plain = new & ~pushed
    copy_in(connection, "orbit_solutions", described(plain) | {"parameters": states[plain]})
    insert_pushed(connection, described(pushed), states[pushed], pushes[pushed])
    stored = copy_out(connection, query, _STORED, [catalog_version])
    return stored["solution_id"][lookup(stored["designation"], designations)]

"""Orbit solutions with outgassing or drift, which no trigger records."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_out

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

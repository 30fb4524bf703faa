"""The orbits of linkages, for predictions, and stored ephemerides."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal
from heliolinc_db.store.linkages.exports import Selection, condition

ORBIT = np.dtype(
    [("linkage_id", "i8"), ("solution_id", "i8"), ("state", "f8", 6), ("covariance", "f8", (6, 6)),
     *((name, "f8") for name in ("epoch_mjd_tdb", "h_mag", "q_au", "sigma_q_au", "first_mjd_utc",
                                 "last_mjd_utc", "bound_probability")),
     ("push", "f8", 4), ("push_covariance", "f8", (3, 9))]
)  # fmt: skip
"""`push_covariance` is of A1, A2 and A3 with the state and with themselves. It and `push` are NaN
for an orbit of gravity alone."""
ORBITS_WITH_ARCS = """
    SELECT * FROM (
        SELECT *,
               CASE WHEN force_model <> 'gravity' THEN
                   ARRAY[coalesce(a1, 0), a2, coalesce(a3, 0), (force_model = 'outgassing')::int]
               END AS push,
               CASE WHEN force_model <> 'gravity' THEN
                   (SELECT covariance[7:9][1:9] FROM orbit_solutions s
                    WHERE s.solution_id = orbits.solution_id)
               END AS push_covariance
        FROM orbits) orbits
    JOIN linkages l USING (linkage_id)
"""


def read_linkage_orbit(connection: Connection, linkage_id: int) -> NDArray[np.void]:
    """One ORBIT or none. The id of a merged linkage leads to the linkage that took it in."""
    query = f"{ORBITS_WITH_ARCS} WHERE linkage_id = current_linkage_id(%s::bigint)"
    return copy_out(connection, query, ORBIT, [linkage_id])


def read_orbits(connection: Connection, selection: Selection | None) -> NDArray[np.void]:
    """None selects none."""
    where = "false" if selection is None else condition(connection, selection)
    query = f"{ORBITS_WITH_ARCS} WHERE {where} ORDER BY linkage_id"
    return copy_out(connection, query, ORBIT)


def read_orbits_by_id(connection: Connection, linkage_ids: Ints) -> NDArray[np.void]:
    query = f"{ORBITS_WITH_ARCS} WHERE linkage_id = ANY(%s::bigint[]) ORDER BY linkage_id"
    return copy_out(connection, query, ORBIT, [array_literal(linkage_ids)])


def last_event(connection: Connection, linkage_id: int) -> str | None:
    query = (
        "SELECT event FROM linkage_history WHERE linkage_id = %s ORDER BY happened_at DESC LIMIT 1"
    )
    return scalar(connection, query, [linkage_id])


def replace_ephemerides(
    connection: Connection, name: str, station: str, columns: Mapping[str, Any]
) -> None:
    with connection.transaction():
        connection.execute("LOCK ephemerides IN SHARE UPDATE EXCLUSIVE MODE")  # one writer
        connection.execute("DELETE FROM ephemerides WHERE name = %s", [name])
        copy_in(connection, "ephemerides", {"name": name, "station": station, **columns})
    connection.execute("ANALYZE ephemerides")

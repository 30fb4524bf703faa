"""MOIDs, close approaches and binding to planets, of linkages and of the catalogue."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Floats, Ints, lookup
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal, read_by_id
from heliolinc_db.store.linkages.predictions import ORBIT, ORBITS_WITH_ARCS


def orbits_without_moid(connection: Connection) -> NDArray[np.void]:
    return copy_out(connection, f"{ORBITS_WITH_ARCS} WHERE earth_moid_au IS NULL", ORBIT)


def catalog_without_moid(connection: Connection, dtype: np.dtype[np.void]) -> NDArray[np.void]:
    return copy_out(connection, "SELECT * FROM mpc_orbits WHERE earth_moid IS NULL", dtype)


def set_linkage_moids(connection: Connection, linkage_ids: Ints, moids_au: Floats) -> None:
    set_columns(connection, "orbits", "linkage_id", linkage_ids, {"earth_moid_au": moids_au})


def set_catalog_moids(connection: Connection, ids: Ints, moids_au: Floats) -> None:
    set_columns(connection, "mpc_orbits", "id", ids, {"earth_moid": moids_au})


def replace_approaches(
    connection: Connection,
    linkage_ids: Ints,
    spans_mjd_utc: tuple[Floats, Floats],
    approaches: Mapping[str, Any],
) -> None:
    """These linkages have these approaches and no others, each within its span."""
    names = ("approaches_from_mjd_utc", "approaches_to_mjd_utc")
    with connection.transaction():
        set_columns(
            connection,
            "orbits",
            "linkage_id",
            linkage_ids,
            dict(zip(names, spans_mjd_utc, strict=True)),
        )
        connection.execute(
            "DELETE FROM close_approaches WHERE linkage_id = ANY(%s::bigint[])",
            [array_literal(linkage_ids)],
        )
        solved = np.dtype([("linkage_id", "i8"), ("solution_id", "i8")])
        orbits = read_by_id(connection, "orbits", "linkage_id", linkage_ids, solved)
        solution_ids = orbits["solution_id"][lookup(orbits["linkage_id"], approaches["linkage_id"])]
        copy_in(connection, "close_approaches", {**approaches, "solution_id": solution_ids})


def class_weights(
    connection: Connection, elements: NDArray[np.void], weights: Floats
) -> dict[str, float]:
    """The weight of some orbits in each class of orbit_class(), the heaviest first."""
    rows = connection.execute(
        "SELECT orbit_class(q, e, i), least(round(sum(weight)::numeric, 9), 1)::float8"
        " FROM unnest(%b::float8[], %b::float8[], %b::float8[], %b::float8[])"
        " AS o (q, e, i, weight) GROUP BY 1 ORDER BY 2 DESC, 1",
        [*(elements[name].tolist() for name in ("q_au", "e", "i_deg")), weights.tolist()],
    )
    return {name: weight for name, weight in rows if name and weight}


def set_columns(
    connection: Connection, table: str, key: str, keys: Ints, columns: Mapping[str, Floats]
) -> None:
    """NaN is NULL."""
    names = ", ".join(columns)
    assignments = ", ".join(f"{name} = nullif(given.{name}, 'NaN')" for name in columns)
    connection.execute(
        f"UPDATE {table} SET {assignments}"
        f" FROM unnest(%s::bigint[]{', %b::float8[]' * len(columns)}) AS given (key, {names})"
        f" WHERE {key} = given.key",
        [array_literal(keys), *(values.tolist() for values in columns.values())],
    )

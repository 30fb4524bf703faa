"""What `evaluate` and `tune` read, and the tables in which they leave their results."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from psycopg import sql

from heliolinc_db.formats.batches import Columns
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.observations.regions import IN_PLAY

OwnLabel = Literal["designation", "trksub"]
_PLACE = [("observation_id", "i8"), ("mjd_utc", "f8"), ("ra_deg", "f8"), ("dec_deg", "f8")]


def read_own_labels(connection: Connection, column: OwnLabel) -> NDArray[np.void]:
    """The observations in play that have such a name, which is in the field `object`."""
    name = sql.Identifier(column).as_string()
    source = f"FROM observations o WHERE {name} IS NOT NULL AND {IN_PLAY}"
    width = scalar(connection, f"SELECT max(octet_length({name})) {source}") or 1
    dtype = [*_PLACE, ("station", "S4"), ("object", f"S{width}")]
    return copy_out(connection, f"SELECT *, {name} AS object {source}", dtype)


def read_linked(connection: Connection) -> NDArray[np.void]:
    """The observations of all linkages, without outliers."""
    query = "SELECT * FROM linkage_observations WHERE NOT outlier"
    return copy_out(connection, query, [("linkage_id", "i8"), *_PLACE])


def catalogue_classes(connection: Connection, designations: list[str]) -> dict[str, str]:
    rows = connection.execute(
        "SELECT designation, orbit_class(q, e, i) FROM mpc_orbits"
        " WHERE designation = ANY (%s) AND orbit_class(q, e, i) IS NOT NULL",
        [designations],
    )
    return dict(rows.fetchall())


def insert_rows(connection: Connection, table: str, rows: Iterable[Mapping[str, Any]]) -> Any:
    """For a few rows. Returns the first column of the last, which is its id if it has one."""
    last = None
    for row in rows:
        statement = sql.SQL("INSERT INTO {} ({}) VALUES ({}) RETURNING *").format(
            sql.Identifier(table),
            sql.SQL(", ").join(map(sql.Identifier, row)),
            sql.SQL(", ").join(sql.Placeholder() * len(row)),
        )
        last = scalar(connection, statement, list(row.values()))
    return last


def insert_verdicts(
    connection: Connection, evaluation_id: int, objects: Columns, linkages: Columns
) -> None:
    copy_in(connection, "evaluated_objects", {"evaluation_id": evaluation_id, **objects})
    copy_in(connection, "evaluated_linkages", {"evaluation_id": evaluation_id, **linkages})

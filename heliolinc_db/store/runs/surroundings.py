"""The surroundings table. A work unit reads and writes only the rows of its own region."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.region.surroundings import ORDER, SURROUNDING, Surroundings
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal
from heliolinc_db.store.runs.units import TILE_ORDER, Unit


def _of_unit(unit: Unit) -> str:
    lunations = f"lunation BETWEEN {unit.first_lunation:d} AND {unit.last_lunation:d}"
    if unit.pixels is None:
        return lunations
    pixels = array_literal(np.array(unit.pixels))
    return f"{lunations} AND pixel >> {2 * (ORDER - TILE_ORDER):d} = ANY('{pixels}'::int[])"


def read_surroundings(connection: Connection, unit: Unit) -> Surroundings:
    return copy_out(connection, f"SELECT * FROM surroundings WHERE {_of_unit(unit)}", SURROUNDING)


def measured_lunations(connection: Connection, unit: Unit) -> NDArray[np.int32]:
    """Anywhere on the sky, since a tile is observed in only a part of the year."""
    lunations = _of_unit(unit._replace(pixels=None))
    query = f"SELECT DISTINCT lunation FROM surroundings WHERE {lunations}"
    return copy_out(connection, query, [("lunation", "i4")])["lunation"]


def replace_surroundings(connection: Connection, unit: Unit, rows: Surroundings) -> None:
    """Those of the lunations that `rows` has."""
    lunations = sorted(set(rows["lunation"].tolist()))
    connection.execute(
        f"DELETE FROM surroundings WHERE {_of_unit(unit)} AND lunation = ANY(%s::int[])",
        [lunations],
    )
    copy_in(connection, "surroundings", {name: rows[name] for name in SURROUNDING.names or ()})

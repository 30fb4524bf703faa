"""The error_models table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from psycopg.rows import dict_row

from heliolinc_db.linking.region.errors import MODEL, ErrorModel
from heliolinc_db.ragged import pick
from heliolinc_db.sky.pixels import ORDER
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.observations.regions import LIVE
from heliolinc_db.store.observations.stations import read_stations

SCRAMBLED = "scrambled"  # the format of the file that marks a null run's copy
Row = dict[str, Any]
"""Without its key, and without its NULLs."""


def read_error_model(connection: Connection) -> ErrorModel:
    return ErrorModel(read_stations(connection), copy_out(connection, "TABLE error_models", MODEL))


def is_scrambled(connection: Connection) -> bool:
    return scalar(connection, "SELECT EXISTS (SELECT FROM files WHERE format = %s)", [SCRAMBLED])


def read_rows(connection: Connection) -> dict[tuple[bytes, int], Row]:
    rows = {}
    for row in connection.cursor(row_factory=dict_row).execute("TABLE error_models"):
        key = row.pop("station").encode(), row.pop("lunation")
        rows[key] = {name: value for name, value in row.items() if value is not None}
    return rows


def write_row(connection: Connection, station: bytes, lunation: int, row: Row) -> None:
    key = [station.decode(), lunation]
    connection.execute("DELETE FROM error_models WHERE (station, lunation) = (%s, %s)", key)
    connection.execute(
        f"INSERT INTO error_models (station, lunation, {', '.join(row)})"
        f" VALUES (%s, %s{', %s' * len(row)})",
        [*key, *row.values()],
    )


def note_new_errors(connection: Connection, station: bytes, lunation: int) -> None:
    """Have the station's tracklets and linkages of that lunation derived again."""
    key = {"station": station.decode(), "lunation": lunation}
    connection.execute(
        "UPDATE nights SET revision = DEFAULT, tracklets_formed = false"
        " WHERE (station, lunation) = (%(station)s, %(lunation)s)",
        key,
    )
    connection.execute(
        """
        INSERT INTO stale_clusters
        SELECT DISTINCT cluster_id, lunation
        FROM linkages JOIN cluster_members USING (cluster_id)
        JOIN observations USING (observation_id, lunation)
        WHERE (station, lunation) = (%(station)s, %(lunation)s) ON CONFLICT DO NOTHING
        """,
        key,
    )


def take_census(
    connection: Connection, lunations: NDArray[np.int32], order: int, dtype: np.dtype[np.void]
) -> NDArray[np.void]:
    """The count of live observations for each station, night and pixel."""
    query = f"""
        SELECT station, night, healpix >> {2 * (ORDER - order)} AS pixel, count(*)
        FROM observations o WHERE lunation = ANY(%s::int[]) AND {LIVE} GROUP BY 2, 3, 1
    """
    census = copy_out(connection, query, dtype, [lunations.tolist()])
    return pick(
        census, np.lexsort((census["pixel"], census["night"], census["station"].view(">u4")))
    )


def latest_models(connection: Connection) -> list[Row]:
    """Each station's last one that rests on a measurement, or else its last. Busiest first."""
    query = """
        SELECT * FROM (
            SELECT DISTINCT ON (station) * FROM error_models
            ORDER BY station, measured_lunation IS NULL, lunation DESC) AS latest
        ORDER BY n_observations DESC NULLS LAST, station
    """
    return connection.cursor(row_factory=dict_row).execute(query).fetchall()

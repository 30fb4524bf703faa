"""The stations table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.region.errors import VALUES
from heliolinc_db.sky.stations import (
    SIGMA_ARCSEC,
    UNLISTED_SIGMA_ARCSEC,
    Station,
    packaged_stations,
)
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_out

PLACE = np.dtype(
    [("code", "S4"), ("longitude_deg", "f8"), ("rho_cos_phi", "f8"), ("rho_sin_phi", "f8")]
)
STATION = np.dtype([*PLACE.descr, *((name, "f8") for name in VALUES)])
_BY_CODE = 'SELECT * FROM stations ORDER BY code COLLATE "C"'
# Its parameters are whether to list every station, and otherwise the codes to list.
LISTING = """
SELECT code, longitude_deg, rho_cos_phi, rho_sin_phi, sigma_arcsec, name FROM stations
WHERE %s OR code = ANY(%s) ORDER BY code
"""
_ARRAYS = "%s::text[], %s::text[], %s::float8[], %s::float8[], %s::float8[]"


def add_packaged_stations(connection: Connection) -> None:
    """Add the stations that the table lacks, and leave the user's own edits alone."""
    _add(connection, packaged_stations())


def _add(connection: Connection, stations: Sequence[Station]) -> int:
    sigmas = [SIGMA_ARCSEC.get(station.code, UNLISTED_SIGMA_ARCSEC) for station in stations]
    return connection.execute(
        "INSERT INTO stations (code, name, longitude_deg, rho_cos_phi, rho_sin_phi, sigma_arcsec)"
        f" SELECT * FROM unnest({_ARRAYS}, %s::float8[]) ON CONFLICT DO NOTHING",
        [*_arrays(stations), sigmas],
    ).rowcount


def read_stations(connection: Connection) -> NDArray[np.void]:
    """All stations as STATION records, sorted by code for `np.searchsorted`."""
    return copy_out(connection, _BY_CODE, STATION)


def read_places(connection: Connection) -> NDArray[np.void]:
    """The same as PLACE records, which the schema of every release can give."""
    return copy_out(connection, _BY_CODE, PLACE)


def update_stations(connection: Connection, stations: Sequence[Station]) -> tuple[int, int]:
    """Add stations, and correct names and places. Returns how many were added and corrected.

    No sigma changes, and no station loses its name or place.
    """
    given = f"unnest({_ARRAYS}) n (code, name, x, y, z)"
    parameters = _arrays(stations)
    with connection.transaction():
        n_added = _add(connection, stations)
        renamed = connection.execute(
            f"UPDATE stations s SET name = n.name FROM {given}"
            " WHERE s.code = n.code AND n.name NOT IN ('', s.name) RETURNING s.code",
            parameters,
        ).fetchall()
        moved = connection.execute(
            "UPDATE stations s SET longitude_deg = x, rho_cos_phi = y, rho_sin_phi = z"
            f" FROM {given} WHERE s.code = n.code AND x IS NOT NULL"
            " AND (longitude_deg, rho_cos_phi, rho_sin_phi) IS DISTINCT FROM (x, y, z)"
            " RETURNING s.code",
            parameters,
        ).fetchall()
    return n_added, len({*renamed, *moved})


def _arrays(stations: Sequence[Station]) -> list[list[Any]]:
    return [list(values) for values in zip(*stations, strict=True)]

"""Heliocentric positions of observers."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import AU_KM
from heliolinc_db.sky.planets import Planets, earth_states
from heliolinc_db.sky.stations import terrestrial_km, terrestrial_to_icrf
from heliolinc_db.sky.timescales import utc_to_tdb


def observer_positions(
    planets: Planets,
    mjd_utc: Floats,
    stations: NDArray[np.void],
    geocentric_km: Floats | None = None,
) -> Floats:
    """ICRF positions in au, for a time and a row of the stations table each.

    A row of `geocentric_km` that is not NaN, as for a spacecraft, replaces its station.
    """
    fixed = terrestrial_km(stations)
    offset = terrestrial_to_icrf(fixed, mjd_utc)
    if geocentric_km is not None:
        offset = np.where(np.isnan(geocentric_km), offset, geocentric_km)
    return earth_states(planets, utc_to_tdb(mjd_utc))[:, :3] + offset / AU_KM

"""The sky over a station: its horizon, the Moon, and the dark hours of a night."""

from typing import NamedTuple

import erfa
import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import AU_KM, MJD_ZERO_JD
from heliolinc_db.sky.observers import observer_positions
from heliolinc_db.sky.planets import planets_between
from heliolinc_db.sky.stations import terrestrial_km, terrestrial_to_icrf
from heliolinc_db.sky.timescales import utc_to_tt

DARK_SUN_ALTITUDE_DEG = -12.0  # the end of nautical twilight
NIGHT_STEP_DAYS = 5 / 1440
_WGS84 = 1  # ERFA's number for it


class LocalSky(NamedTuple):
    """ICRF vectors, a row for each time. At the geocentre the first two are NaN."""

    zenith: Floats
    east: Floats
    to_sun: Floats
    to_moon: Floats

    def altitude_deg(self, directions: Floats) -> Floats:
        """Geometric, with no refraction."""
        return 90 - separation_deg(self.zenith, directions)

    def azimuth_deg(self, directions: Floats) -> Floats:
        """East of north."""
        north = np.cross(self.zenith, self.east)
        angle = np.arctan2(np.vecdot(directions, self.east), np.vecdot(directions, north))
        return np.degrees(angle) % 360


def separation_deg(a: Floats, b: Floats) -> Floats:
    """Between vectors of any length."""
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.vecdot(a, b)))


def has_horizon(station: NDArray[np.void]) -> bool:
    return bool(terrestrial_km(station).any())


def local_sky(station: NDArray[np.void], mjd_utc: Floats) -> LocalSky:
    """`station` is one row of the stations table, as an array."""
    times, back = np.unique(mjd_utc, return_inverse=True)
    if not len(times):
        return LocalSky(*np.empty((4, 0, 3)))
    fixed_km = terrestrial_km(station)[0]
    longitude, latitude, _ = erfa.gc2gd(_WGS84, 1000 * fixed_km)
    axes = erfa.s2c([longitude, longitude + np.pi / 2], [latitude, 0.0])
    zenith, east, site_km = (
        terrestrial_to_icrf(np.tile(vector, (len(times), 1)), times)
        for vector in (*(axes if has_horizon(station) else axes * np.nan), fixed_km)
    )
    planets = planets_between(times[0], times[-1])
    to_sun = -observer_positions(planets, times, np.repeat(station, len(times)))
    to_moon = erfa.moon98(MJD_ZERO_JD, utc_to_tt(times))["p"] - site_km / AU_KM
    return LocalSky(zenith[back], east[back], to_sun[back], to_moon[back])


def dark_times(station: NDArray[np.void], night: int) -> Floats:
    """Every NIGHT_STEP_DAYS of darkness, in a night as `lunations.py` numbers it."""
    noon = night + 0.5 - ((station["longitude_deg"][0] + 180) % 360 - 180) / 360
    steps = np.ceil(noon / NIGHT_STEP_DAYS) + np.arange(round(1 / NIGHT_STEP_DAYS))
    sky = local_sky(station, steps * NIGHT_STEP_DAYS)
    return steps[sky.altitude_deg(sky.to_sun) < DARK_SUN_ALTITUDE_DEG] * NIGHT_STEP_DAYS

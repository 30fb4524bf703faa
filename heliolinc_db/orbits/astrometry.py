"""Observations as the numerical code sees them, and where an orbit appears to an observer."""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import helper, inlined
from heliolinc_db.orbits.nbody import POSITION, Trajectory, project_partials, state_at
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import ARCSEC, GM_SUN, LIGHT_AU_PER_DAY
from heliolinc_db.sky.vectors import Vector, along, dot, norm, scale, sub

ASTROMETRY = np.dtype(
    [
        ("mjd_tdb", "f8"),
        ("direction", "f8", 3),  # astrometric ICRF unit vector
        ("observer", "f8", 3),  # heliocentric ICRF, au
        ("sigma_east", "f4"),  # radians
        ("sigma_north", "f4"),
        ("correlation", "f4"),
        ("v_mag", "f4"),  # NaN where unknown
        ("sigma_mag", "f4"),  # about the object's mean, light curve included
        ("sigma_floor", "f4"),  # the part of both sigmas that more points do not average away
        ("clock_days", "f4"),  # the error of its time
        ("trail", "f4", 3),  # its rate by its trail, radians a day, one way or the other
        ("sigma_trail", "f4"),  # on each axis; 0 if no trail was measured
    ],
    align=True,
)
AstrometryArray = NDArray[np.void]

# Errors that no stated sigma includes, added in quadrature. Their sizes are our choice.
FLOOR_RAD = 0.01 * ARCSEC  # star catalogues, and our own Earth
DRIFT_RAD_PER_DAY = 0.05 * ARCSEC / 365  # from the epoch: the pull of asteroids, which we omit


@inlined
def unstated_variance(rate_rad_per_day: float, clock_days: float, days_from_epoch: float) -> float:
    clock = rate_rad_per_day * clock_days
    drift = days_from_epoch * DRIFT_RAD_PER_DAY
    return FLOOR_RAD**2 + clock * clock + drift * drift


@helper
def line_of_sight(
    trajectory: Trajectory, mjd_tdb: float, observer: Vector
) -> tuple[Vector, Vector]:
    """From the observer to where the body was when its light left it, and the body's velocity.

    line = x - observer - v t + a t^2 / 2, with the Sun's pull a and the delay t = d / (c + d').
    """
    x, v = state_at(trajectory, mjd_tdb)
    line = sub(x, observer)
    distance = norm(line)
    delay = distance / (LIGHT_AU_PER_DAY + dot(v, line) / distance)
    r2 = dot(x, x)
    fall = -GM_SUN / (r2 * math.sqrt(r2)) * delay * delay / 2
    return along(along(line, v, -delay), x, fall), v


@inlined
def angle_partials(
    trajectory: Trajectory, mjd_tdb: float, line: Vector, v: Vector, axis: Vector, out: Floats
) -> None:
    """Partials of the apparent direction along a tangent axis, light time included."""
    distance = norm(line)
    # A move along the line of sight changes the delay, and so shifts the body along its track.
    lengthwise = dot(axis, v) / LIGHT_AU_PER_DAY + dot(axis, line) / distance
    onto = along(axis, line, -lengthwise / distance)
    emitted = mjd_tdb - distance / LIGHT_AU_PER_DAY
    project_partials(trajectory, emitted, POSITION, scale(onto, 1 / distance), out)

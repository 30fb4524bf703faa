"""Better inner planets for a long arc, and what their errors still add to a covariance.

ERFA's theories misplace Venus by 1,000 km and Mars by 8,000. That bends an orbit which passes one,
and over years it outweighs the observations' errors: it hides the drift of Apophis. So for such an
arc the two are integrated from one state of DE440. Each planet is then moved by the error that is
left, and the change of the fit is counted as one sigma: a "consider" analysis.
"""

from collections.abc import Iterator

import numpy as np

from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.determination.pushes import N_PARAMETERS, Equations, Pushed
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.orbits.satellites import NAMES
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import AU_KM, DAY_SECONDS
from heliolinc_db.sky.planets import Planets, ephemeris_name, planets_between

_EPOCH_MJD_TDB = 58880.0
# Heliocentric ICRF, au and au/day (Park et al. 2021).
_AT_EPOCH = {
    "Venus": (0.427567301799450, 0.540497439098255, 0.216143740270573,
              -0.016362128626443, 0.010467712543516, 0.005745252087648),
    "Mars": (-1.017803011471738, -1.076425597951418, -0.466260938857711,
             0.011095889600068, -0.007138998509603, -0.003573920175138),
}  # fmt: skip
_OUT_OF_THE_WAY_AU = 1e6
# The rms errors: in ERFA's notes to plan94 and epv00, and against DE440 from 1980 to 2040.
_ERRORS_KM = {"Mercury": 334.0, "Venus": 22.0, "Mars": 17.0}
_EARTH_ERRORS = np.repeat([3.7, 1.4e-6 * DAY_SECONDS], 3) / AU_KM
_LEAST_ARC_DAYS = 200.0  # Our choice: over less, even a close pass leaves no trace of them.


def planets_for(arc_days: float, first_mjd_tdb: float, last_mjd_tdb: float) -> Planets:
    """Between two times, and good enough for an arc of this length."""
    if ephemeris_name() != "erfa" or arc_days < _LEAST_ARC_DAYS:
        return planets_between(first_mjd_tdb, last_mjd_tdb)
    planets = planets_between(min(first_mjd_tdb, _EPOCH_MJD_TDB), max(last_mjd_tdb, _EPOCH_MJD_TDB))
    days = planets.first_mjd_tdb + np.arange(len(planets.states))
    for name, state in _AT_EPOCH.items():
        body = NAMES.index(name)
        # A planet does not pull itself. The Sun's recoil from it stays in the table.
        others = planets._replace(states=planets.states.copy())
        others.states[:, :3, body] += _OUT_OF_THE_WAY_AU
        first = np.zeros(len(days), int)
        planets.states[:, :6, body] = propagate(
            others, np.array([state]), _EPOCH_MJD_TDB, days, first
        )[0]
    return planets


def earth_covariance() -> Floats:
    """A body that was measured from the Earth shares the error of our Earth."""
    return np.diag(_EARTH_ERRORS**2) * (ephemeris_name() == "erfa")


def planets_covariance(orbit: Pushed, seen: AstrometryArray, planets: Planets) -> Floats:
    """Of all its parameters."""
    covariance = np.zeros((N_PARAMETERS, N_PARAMETERS))
    if ephemeris_name() != "erfa" or np.ptp(seen["mjd_tdb"]) < _LEAST_ARC_DAYS:
        return covariance
    if (equations := Equations.of(orbit, seen, planets)) is None:
        return covariance
    fitted = equations.solve(orbit.model)[0]
    for misplaced in _misplaced(planets):
        if moved := Equations.of(orbit, seen, misplaced):
            change = fitted.response @ (moved.residuals - equations.residuals).ravel()
            covariance += np.outer(change, change)
    return covariance


def _misplaced(planets: Planets) -> Iterator[Planets]:
    """With one planet moved, along its orbit or away from the Sun."""
    for name, error_km in _ERRORS_KM.items():
        body = NAMES.index(name)
        for direction in (planets.states[:, 3:6, body], planets.states[:, :3, body]):
            states = planets.states.copy()
            unit = direction / np.linalg.norm(direction, axis=1, keepdims=True)
            states[:, :3, body] += unit * error_km / AU_KM
            yield planets._replace(states=states)

"""Where bodies appear from a station: the one calculation behind every ephemeris."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.followup.bodies import Bodies
from heliolinc_db.known import orbits as known
from heliolinc_db.orbits.approaches import impact_times
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.constants import ARCSEC, DAY_SECONDS, DEGREE
from heliolinc_db.sky.directions import ra_dec_deg
from heliolinc_db.sky.horizon import separation_deg
from heliolinc_db.sky.observers import observer_positions
from heliolinc_db.sky.photometry import v_minus_h_each
from heliolinc_db.sky.planets import Planets, planets_between
from heliolinc_db.sky.timescales import utc_to_tdb

EPHEMERIS = np.dtype(
    [(name, "f8") for name in (
        "mjd_utc", "ra_deg", "dec_deg", "ra_rate_deg_per_day", "dec_rate_deg_per_day", "delta_au",
        "r_au", "elongation_deg", "v_mag", "sigma_major_arcsec", "sigma_minor_arcsec",
        "position_angle_deg")]
)  # fmt: skip
"""Astrometric J2000 places. The RA rate includes cos(Dec); the ellipse is one sigma."""

Columns = dict[str, NDArray]
_RATE_STEP_DAYS = 10 / DAY_SECONDS
_BLOCK_ROWS = 4096


def places(
    bodies: Bodies, station: NDArray[np.void], which: Ints, mjd_utc: Floats
) -> NDArray[np.void]:
    """The EPHEMERIS of body `which[k]` at `mjd_utc[k]`; NaN once it has hit a planet.

    Keep a body's rows together, since it is integrated once for each run of them.
    """
    rows = np.empty(len(which), EPHEMERIS)
    if not len(rows):
        return rows
    times, back = np.unique(mjd_utc, return_inverse=True)
    # Each time stands between two others, which give its rate.
    steps = np.array([0.0, -_RATE_STEP_DAYS, _RATE_STEP_DAYS])
    planets, mjd_tdb, observers = viewpoints(bodies, station, times, steps)
    impacts = impact_times(bodies.epoch_mjd_tdb, bodies.states, mjd_tdb.max(), bodies.pushes)
    for start in range(0, len(rows), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        body, time = which[block], back[block]
        lines, covariances = bodies.see(planets, body, mjd_tdb[time], observers[time])
        is_gone = mjd_tdb[time, 0] >= impacts[body]
        lines[is_gone] = covariances[is_gone] = np.nan
        _describe(bodies, body, lines, observers[time, 0], covariances, rows[block])
    rows["mjd_utc"] = mjd_utc
    return rows


def viewpoints(
    bodies: Bodies, station: NDArray[np.void], mjd_utc: Floats, steps_days: Floats
) -> tuple[Planets, Floats, Floats]:
    """The planets that the bodies need, and TDB and the observer at each step from each time."""
    around = mjd_utc[:, None] + steps_days
    needed = np.append(bodies.epoch_mjd_tdb, around)
    planets = planets_between(needed.min(), needed.max())
    observers = observer_positions(planets, around.ravel(), np.repeat(station, around.size))
    mjd_tdb = around + (utc_to_tdb(mjd_utc) - mjd_utc)[:, None]
    return planets, mjd_tdb, observers.reshape(*around.shape, 3)


def as_columns(rows: NDArray[np.void]) -> Columns:
    return {name: rows[name] for name in rows.dtype.names or ()}


def _describe(
    bodies: Bodies,
    which: Ints,
    lines: Floats,
    observers: Floats,
    covariances: Floats,
    rows: NDArray[np.void],
) -> None:
    """A row of `lines` holds the line of sight at the time, just before it and just after."""
    line = lines[:, 0]
    directions = lines / np.linalg.norm(lines, axis=2, keepdims=True)
    motion = (directions[:, 2:] - directions[:, 1:2]) / (2 * _RATE_STEP_DAYS * DEGREE)
    rates = np.vecdot(known.sky_axes(line), motion)
    rows["ra_deg"], rows["dec_deg"] = ra_dec_deg(line)
    rows["ra_rate_deg_per_day"], rows["dec_rate_deg_per_day"] = rates.T
    rows["delta_au"], rows["r_au"] = np.linalg.norm([line, line + observers], axis=2)
    rows["elongation_deg"] = separation_deg(line, -observers)
    slope = bodies.comet_slope[which]
    as_comet = 5 * np.log10(rows["delta_au"]) + 2.5 * slope * np.log10(rows["r_au"])
    as_asteroid = v_minus_h_each(line + observers, line)
    rows["v_mag"] = bodies.h_mag[which] + np.where(np.isnan(slope), as_asteroid, as_comet)
    major, minor, rows["position_angle_deg"] = known.error_ellipses(covariances)
    rows["sigma_major_arcsec"], rows["sigma_minor_arcsec"] = major / ARCSEC, minor / ARCSEC

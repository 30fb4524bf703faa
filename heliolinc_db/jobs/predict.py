"""An ephemeris with its error ellipse, for a linkage or a catalogue object."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.formats.mpc.designations import as_packed
from heliolinc_db.known import orbits as known
from heliolinc_db.orbits.astrometry import unstated_variance
from heliolinc_db.orbits.propagate import carry_covariance, observe
from heliolinc_db.sky.constants import ARCSEC, DAY_SECONDS, DEGREE
from heliolinc_db.sky.directions import ra_dec_deg
from heliolinc_db.sky.observers import observer_positions
from heliolinc_db.sky.photometry import v_minus_h_each
from heliolinc_db.sky.planets import Planets, planets_between
from heliolinc_db.sky.timescales import utc_to_tdb
from heliolinc_db.store.catalog import orbits as catalog
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import predictions
from heliolinc_db.store.observations.stations import read_stations

Floats = NDArray[np.float64]

EPHEMERIS = np.dtype(
    [(name, "f8") for name in (
        "mjd_utc", "ra_deg", "dec_deg", "ra_rate_deg_per_day", "dec_rate_deg_per_day", "delta_au",
        "r_au", "elongation_deg", "v_mag", "sigma_major_arcsec", "sigma_minor_arcsec",
        "position_angle_deg")]
)  # fmt: skip
"""Astrometric J2000 places. The RA rate includes cos(Dec); the ellipse is one sigma."""

MOST_TIMES = 200_000
FIRST_MJD, LAST_MJD = -21_504, 124_593  # the years 1800 and 2200
_RATE_STEP_DAYS = 10 / DAY_SECONDS


@dataclass(frozen=True)
class Ephemeris:
    target: str  # as "linkage 12" or "(433) Eros"
    rows: NDArray[np.void]  # EPHEMERIS, one for each time; NaN once the body has hit a planet


class _Body(NamedTuple):
    label: str
    epoch_mjd: float
    h_mag: float
    comet_slope: float | None
    see: Callable[[Planets, Floats, Floats], tuple[Floats, Floats]]
    """From times in TDB and observers, to lines of sight and their covariances on the sky."""


def predict(
    connection: Connection, target: int | str, station: str, mjd_utc: ArrayLike
) -> Ephemeris:
    """An int is a linkage's id. A str is a catalogue object: packed, unpacked, number or name."""
    times = _checked_times(mjd_utc)
    if isinstance(target, str):
        body = _catalog_object(connection, target)
    else:
        body = _linkage(connection, int(target))
    # Each time stands between two others, which give its rate.
    around = (times + np.array([[0.0], [-_RATE_STEP_DAYS], [_RATE_STEP_DAYS]])).ravel()
    planets = planets_between(min(times.min(), body.epoch_mjd), max(times.max(), body.epoch_mjd))
    observers = observer_positions(
        planets, around, np.repeat(_station(connection, station), len(around))
    )
    mjd_tdb = np.tile(utc_to_tdb(times) - times, 3) + around
    lines, covariances = body.see(planets, mjd_tdb, observers)
    rows = _ephemeris(
        body, lines.reshape(3, -1, 3), observers[: len(times)], covariances[: len(times)]
    )
    rows["mjd_utc"] = times
    return Ephemeris(body.label, rows)


def interpret_number(connection: Connection, number: int) -> int | str:
    """The target that a bare number means: a linkage or a numbered asteroid, if not both."""
    is_linkage = len(predictions.read_linkage_orbit(connection, number)) > 0
    numbered = catalog.find_objects(connection, str(number), as_packed(str(number)))
    if is_linkage and numbered:
        raise UserError(
            f"{number} is both a linkage and {numbered[0][1]}: add --linkage or --catalog"
        )
    return str(number) if numbered else number


def _checked_times(mjd_utc: ArrayLike) -> Floats:
    times = np.asarray(mjd_utc, float).ravel()
    if not 0 < len(times) <= MOST_TIMES:
        raise UserError(f"{len(times):,} times were given: give from 1 to {MOST_TIMES:,}")
    if len(outside := times[~((times >= FIRST_MJD) & (times <= LAST_MJD))]):
        hint = ": for a Julian Date, subtract 2400000.5" if outside[0] > 2.3e6 else ""
        raise UserError(f"MJD {outside[0]} is not between the years 1800 and 2200{hint}")
    return times


def _station(connection: Connection, code: str) -> NDArray[np.void]:
    stations = read_stations(connection)
    for spelling in (code, code.upper()):
        if len(found := stations[stations["code"] == spelling.encode(errors="replace")]):
            if np.isnan(found["longitude_deg"][0]):
                raise UserError(f"station {spelling} has no fixed place: use 500, the geocentre")
            return found
    raise UserError(f"station {code!r} is not in the stations table")


def _linkage(connection: Connection, linkage_id: int) -> _Body:
    orbit = predictions.read_linkage_orbit(connection, linkage_id)
    if not len(orbit):
        event = predictions.last_event(connection, linkage_id)
        fate = f": it was {event}; see linkage_history" if event else ""
        raise UserError(f"there is no linkage {linkage_id}{fate}")
    epoch = float(orbit["epoch_mjd_tdb"][0])
    current = orbit["linkage_id"][0]

    def see(planets: Planets, mjd_tdb: Floats, observers: Floats) -> tuple[Floats, Floats]:
        which = np.zeros(len(mjd_tdb), np.int64)
        lines, partials = observe(planets, orbit["state"], epoch, mjd_tdb, observers, which)
        omitted = unstated_variance.py_func(0.0, 0.0, mjd_tdb - epoch)  # type: ignore[attr-defined]
        return lines, carry_covariance(partials, orbit["covariance"]) + omitted[
            :, None, None
        ] * np.eye(2)

    merged = f" (into which {linkage_id} was merged)" if current != linkage_id else ""
    return _Body(f"linkage {current}{merged}", epoch, orbit["h_mag"][0], None, see)


def _catalog_object(connection: Connection, text: str) -> _Body:
    found = catalog.find_objects(connection, " ".join(text.split()), as_packed(text.strip()))
    if not found:
        loaded = catalog.current_version(connection) is not None
        raise UserError(
            f"{text!r} is not in the catalogue"
            + ("" if loaded else ": none is loaded; run `catalog load`")
        )
    if len(found) > 1:
        choices = ", ".join(f"{packed!r} for {label}" for packed, label in found)
        raise UserError(f"{text!r} names several objects: use {choices}")
    listed = catalog.read_designated(connection, [found[0][0]], known.LISTED)
    orbits = known.known_orbits(listed)
    row = listed[0]

    def see(planets: Planets, mjd_tdb: Floats, observers: Floats) -> tuple[Floats, Floats]:
        forecasts = known.forecast(
            planets, orbits, np.zeros(len(mjd_tdb), np.int64), mjd_tdb, observers
        )
        return forecasts["line"], known.sky_covariances(forecasts)

    comet_slope = row["g"] if row["is_comet"] else None
    return _Body(found[0][1] or found[0][0], row["epoch_mjd"], row["h"], comet_slope, see)


def _ephemeris(
    body: _Body, lines: Floats, observers: Floats, covariances: Floats
) -> NDArray[np.void]:
    """`lines` holds the lines of sight at the times, just before them and just after."""
    rows = np.empty(len(observers), EPHEMERIS)
    line = np.ascontiguousarray(lines[0])
    place, before, after = lines / np.linalg.norm(lines, axis=2, keepdims=True)
    rates = np.vecdot(known.sky_axes(line), (after - before)[:, None]) / (2 * _RATE_STEP_DAYS)
    rows["ra_deg"], rows["dec_deg"] = ra_dec_deg(line)
    rows["ra_rate_deg_per_day"], rows["dec_rate_deg_per_day"] = rates.T / DEGREE
    rows["delta_au"], rows["r_au"] = np.linalg.norm([line, line + observers], axis=2)
    to_sun = -observers / np.linalg.norm(observers, axis=1, keepdims=True)
    rows["elongation_deg"] = np.arccos(np.clip(np.vecdot(place, to_sun), -1, 1)) / DEGREE
    if body.comet_slope is None:
        v_minus_h = v_minus_h_each(line + observers, line)
    else:
        v_minus_h = 5 * np.log10(rows["delta_au"]) + 2.5 * body.comet_slope * np.log10(rows["r_au"])
    rows["v_mag"] = body.h_mag + v_minus_h
    major, minor, rows["position_angle_deg"] = known.error_ellipses(covariances)
    rows["sigma_major_arcsec"], rows["sigma_minor_arcsec"] = major / ARCSEC, minor / ARCSEC
    return rows

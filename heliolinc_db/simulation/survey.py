"""Visits, and the detections that they yield: of bodies, with noise, and of nothing at all."""

import functools
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.orbits.propagate import observe
from heliolinc_db.ragged import Floats
from heliolinc_db.simulation.bodies import BodyArray, Patch
from heliolinc_db.sky.constants import ARCSEC, DEGREE
from heliolinc_db.sky.directions import east_north, ra_dec_deg
from heliolinc_db.sky.lunations import night_of
from heliolinc_db.sky.observers import observer_positions
from heliolinc_db.sky.photometry import v_minus_h_each
from heliolinc_db.sky.planets import planets_between
from heliolinc_db.sky.stations import Station, packaged_stations
from heliolinc_db.sky.timescales import utc_to_tdb

_SHARED = np.dtype([("mjd_utc", "f8"), ("station", "U4"), ("night", "i4"), ("sigma_arcsec", "f8")])
_SITE = ("longitude_deg", "rho_cos_phi", "rho_sin_phi")
VISIT = np.dtype([*_SHARED.descr, *((name, "f8") for name in _SITE)])
VisitArray = NDArray[np.void]
DETECTION = np.dtype(
    [*_SHARED.descr, ("ra_deg", "f8"), ("dec_deg", "f8"), ("mag", "f8"), ("body", "i8")]
)
"""`mag` is in V. `body` is the truth: a row of the bodies, or negative for a false source."""
DetectionArray = NDArray[np.void]

FALSE_DETECTION = -1
"""Its `body`. The detections of each false tracklet share a lower number."""

MAG_SIGMA = 0.1
_FALSE_MAG = (20, 23)
_FALSE_RATE_DEG_PER_DAY = 0.2
_FROM_VISIT = list(_SHARED.names or ())


@functools.cache
def _station(code: str) -> Station:
    for station in packaged_stations():
        if station.code == code and station.longitude_deg is not None:
            return station
    raise UserError(f"{code} is not the code of a station on the ground")


def visits_at(
    mjd_utc: ArrayLike, station: ArrayLike = "X05", sigma_arcsec: ArrayLike = 0.1
) -> VisitArray:
    """VISIT records at any times. Times are rounded to the 80-column format's 1e-6 day."""
    times = np.round(np.ravel(np.asarray(mjd_utc, float)), 6)
    visits = np.empty(len(times), VISIT)
    visits["mjd_utc"], visits["station"], visits["sigma_arcsec"] = times, station, sigma_arcsec
    for code in np.unique(visits["station"]):
        for name in _SITE:
            visits[name][visits["station"] == code] = getattr(_station(code), name)
    visits["night"] = night_of(times, visits["longitude_deg"])
    return visits


def nightly_visits(
    nights: Iterable[int],
    station: str = "X05",
    sigma_arcsec: float = 0.1,
    per_night: int = 2,
    gap_minutes: float = 30,
) -> VisitArray:
    """Visits around local midnight. A night is numbered by the MJD of its local evening."""
    longitude_deg = ((_station(station).longitude_deg or 0.0) + 180) % 360 - 180
    midnights = np.array(list(nights)) + 1 - longitude_deg / 360
    offsets = (np.arange(per_night) - (per_night - 1) / 2) * gap_minutes / 1440
    return visits_at(midnights[:, None] + offsets, station, sigma_arcsec)


def observe_bodies(
    rng: np.random.Generator,
    bodies: BodyArray,
    visits: VisitArray,
    *,
    efficiency: float = 1.0,
    limiting_mag: float = np.inf,
) -> DetectionArray:
    """DETECTION records of each body in each visit, wherever on the sky it has moved to.

    Rows are in order of body and then of visit. Cut them to a footprint by their positions.
    """
    if not len(bodies) or not len(visits):
        return np.empty(0, DETECTION)
    body, visit = np.divmod(np.arange(len(bodies) * len(visits)), len(visits))
    mjd_tdb, epochs = utc_to_tdb(visits["mjd_utc"]), bodies["epoch_mjd_tdb"]
    planets = planets_between(min(mjd_tdb.min(), epochs.min()), max(mjd_tdb.max(), epochs.max()))
    observers = observer_positions(planets, visits["mjd_utc"], visits)[visit]
    lines, _ = observe(planets, bodies["state"], epochs, mjd_tdb[visit], observers, body)
    v_mag = bodies["h_mag"][body] + v_minus_h_each(observers + lines, lines)
    seen = (v_mag <= limiting_mag) & (rng.random(len(body)) < efficiency)
    return _measure(rng, visits[visit[seen]], lines[seen], v_mag[seen], body[seen])


def false_detections(
    rng: np.random.Generator, patch: Patch, visits: VisitArray, per_visit: int
) -> DetectionArray:
    count = per_visit * len(visits)
    sight, v_mag = patch.directions(rng, count), rng.uniform(*_FALSE_MAG, count)
    return _measure(rng, np.repeat(visits, per_visit), sight, v_mag, FALSE_DETECTION)


def false_tracklets(
    rng: np.random.Generator, patch: Patch, visits: VisitArray, per_night: int
) -> DetectionArray:
    """Sources that move like asteroids through one night's visits and are never seen again."""
    nights, night = np.unique(visits[["station", "night"]], return_inverse=True)
    middles = np.bincount(night, visits["mjd_utc"]) / np.bincount(night)
    count = len(nights) * per_night
    sight, v_mag = patch.directions(rng, count), rng.uniform(*_FALSE_MAG, count)
    rates = rng.normal(0, _FALSE_RATE_DEG_PER_DAY * DEGREE, (count, 2))
    visit, place = np.divmod(np.arange(len(visits) * per_night), per_night)
    source = night[visit] * per_night + place
    days = (visits["mjd_utc"] - middles[night])[visit]
    moved = shifted(sight[source], rates[source] * days[:, None])
    return _measure(rng, visits[visit], moved, v_mag[source], FALSE_DETECTION - 1 - source)


def as_observed(*parts: DetectionArray) -> DetectionArray:
    """Detections joined in order of time and position, so that their order tells no truth."""
    return np.sort(np.concatenate(parts), order=["mjd_utc", "ra_deg"])


def shifted(lines: Floats, east_north_rad: Floats) -> Floats:
    east, north = east_north(lines)
    shift = east * east_north_rad[:, :1] + north * east_north_rad[:, 1:]
    return lines / np.linalg.norm(lines, axis=1, keepdims=True) + shift


def _measure(
    rng: np.random.Generator, visits: VisitArray, lines: Floats, v_mag: Floats, body: ArrayLike
) -> DetectionArray:
    detections = np.empty(len(visits), DETECTION)
    detections[_FROM_VISIT] = visits[_FROM_VISIT]
    errors = rng.normal(size=(len(visits), 2)) * visits["sigma_arcsec"][:, None] * ARCSEC
    detections["ra_deg"], detections["dec_deg"] = ra_dec_deg(shifted(lines, errors))
    detections["mag"], detections["body"] = rng.normal(v_mag, MAG_SIGMA), body
    return detections

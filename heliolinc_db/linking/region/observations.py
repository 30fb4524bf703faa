"""Stored observations, put in order and given their geometry.

Observations are sorted by station night and then by time, and station nights by their first time.
A *row* is a place in that order.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.region.errors import (
    ErrorModel,
    Models,
    sigma_mag,
    sigma_rad,
    trail_arcsec,
)
from heliolinc_db.orbits.astrometry import ASTROMETRY
from heliolinc_db.ragged import group_numbers, lookup, pick, run_starts, starts_of
from heliolinc_db.sky.constants import ARCSEC, DAY_SECONDS
from heliolinc_db.sky.directions import east_north, unit_vectors
from heliolinc_db.sky.observers import observer_positions
from heliolinc_db.sky.photometry import v_magnitudes
from heliolinc_db.sky.planets import Planets
from heliolinc_db.sky.timescales import utc_to_tdb
from heliolinc_db.workers import Workers

STORED = np.dtype(
    [("observation_id", "i8"), ("healpix", "i8"), ("mjd_utc", "f8"), ("ra_deg", "f8"),
     ("dec_deg", "f8"), ("night", "i4"), ("station", "S4"), ("sigma_ra_arcsec", "f4"),
     ("sigma_dec_arcsec", "f4"), ("sigma_corr", "f4"), ("mag", "f4"), ("band", "S2"),
     ("sigma_mag", "f4"), ("observer_x_km", "f4"), ("observer_y_km", "f4"), ("observer_z_km", "f4"),
     ("trail_length_arcsec", "f4"), ("trail_angle_deg", "f4"), ("sigma_trail_arcsec", "f4"),
     ("exposure_s", "f4")]
)  # fmt: skip
"""The columns of the observations table that linking needs."""

SAME_EXPOSURE_DAYS = 2 / DAY_SECONDS
_BLOCK = 1 << 16


@dataclass(frozen=True)
class Observations:
    stored: NDArray[np.void]  # STORED
    astrometry: NDArray[np.void]  # ASTROMETRY
    night_starts: NDArray[np.int64]
    station_night: NDArray[np.int64]  # of each row

    def __len__(self) -> int:
        return len(self.stored)

    def rows_of(self, observation_ids: NDArray[np.int64]) -> NDArray[np.int64]:
        """-1 for an observation that is not here."""
        return lookup(np.ascontiguousarray(self.stored["observation_id"]), observation_ids)


def arrange_observations(
    stored: NDArray[np.void], errors: ErrorModel, planets: Planets, workers: Workers | None = None
) -> Observations:
    """Ids play no part in the order."""
    stations, station = errors.stations, errors.station_rows(stored["station"])
    keys = stored["night"].astype(np.int64) * len(stations) + station
    order = np.lexsort((stored["healpix"], stored["mjd_utc"], keys))
    starts = run_starts(keys[order])
    first_times = stored["mjd_utc"][order[starts[:-1]]]
    by_time = np.argsort(first_times, kind="stable")
    order = order[np.argsort(np.argsort(by_time)[group_numbers(starts)], kind="stable")]
    stored, station = pick(stored, order), station[order]
    astrometry = np.empty(len(stored), ASTROMETRY)

    def fill_block(start: int) -> None:
        block = slice(start, start + _BLOCK)
        _fill(astrometry[block], stored[block], station[block], stations, planets)
        set_errors(astrometry[block], stored[block], errors.of(stored[block]))

    (workers or Workers(1)).map(fill_block, range(0, len(stored), _BLOCK))
    starts = starts_of(np.diff(starts)[by_time])
    return Observations(stored, astrometry, starts, group_numbers(starts))


def _fill(
    out: NDArray[np.void],
    stored: NDArray[np.void],
    station: NDArray[np.int64],
    stations: NDArray[np.void],
    planets: Planets,
) -> None:
    geocentric = np.stack([stored[f"observer_{axis}_km"] for axis in "xyz"], axis=1)
    # The detections of one exposure share a time and an observer.
    starts = run_starts(stored["mjd_utc"], stored["station"], *np.nan_to_num(geocentric).T)
    first, back = starts[:-1], group_numbers(starts)
    mjd_utc = stored["mjd_utc"][first]
    out["mjd_tdb"] = utc_to_tdb(mjd_utc)[back]
    observers = observer_positions(
        planets, mjd_utc, pick(stations, station[first]), geocentric[first]
    )
    out["observer"] = observers[back]
    out["direction"] = unit_vectors(stored["ra_deg"], stored["dec_deg"])
    out["v_mag"] = v_magnitudes(stored["mag"], stored["band"])


def _set_trails(out: NDArray[np.void], stored: NDArray[np.void], models: Models) -> None:
    out["trail"] = out["sigma_trail"] = 0
    whole = np.isfinite(stored["trail_length_arcsec"] + stored["trail_angle_deg"])
    rows = np.flatnonzero(whole & (stored["exposure_s"] > 0))
    trails = pick(stored, rows)
    per_arcsec = ARCSEC * DAY_SECONDS / trails["exposure_s"]
    angle = np.radians(trails["trail_angle_deg"])[:, None]
    east, north = east_north(out["direction"][rows])
    length, sigma = trail_arcsec(trails, pick(models, rows))
    rate = length * per_arcsec
    out["trail"][rows] = (np.sin(angle) * east + np.cos(angle) * north) * rate[:, None]
    out["sigma_trail"][rows] = sigma * per_arcsec


def set_errors(out: NDArray[np.void], stored: NDArray[np.void], models: Models) -> None:
    out["sigma_east"] = sigma_rad(stored["sigma_ra_arcsec"], models)
    out["sigma_north"] = sigma_rad(stored["sigma_dec_arcsec"], models)
    out["sigma_floor"] = models["sigma_floor_arcsec"] * ARCSEC
    # The floor is the same on both axes, and has no correlation.
    floor_share = (out["sigma_floor"] / out["sigma_east"]) * (
        out["sigma_floor"] / out["sigma_north"]
    )
    out["correlation"] = np.clip(np.nan_to_num(stored["sigma_corr"]), -0.99, 0.99) * (
        1 - floor_share
    )
    out["sigma_mag"] = sigma_mag(stored["sigma_mag"], models)
    out["clock_days"] = models["clock_seconds"] / DAY_SECONDS
    _set_trails(out, stored, models)

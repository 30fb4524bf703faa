"""What a scientist reads of each linked observation, and SQL cannot derive: distances and motion.

A cluster's members get these when it is stored. sql/77_photometry.sql builds on them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.region.observations import arrange_observations
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.ragged import Floats, Ints, lookup, pick
from heliolinc_db.sky.constants import ARCSEC, AU_KM, DEGREE, LIGHT_AU_PER_DAY
from heliolinc_db.sky.directions import east_north
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.footprints import angle_deg
from heliolinc_db.sky.photometry import v_minus_h_each
from heliolinc_db.sky.planets import Planets, earth_states
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import geometry as store
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.regions import read_observations
from heliolinc_db.store.runs.clusters import read_clusters
from heliolinc_db.store.runs.members import read_members

Columns = dict[str, NDArray[Any]]
_EARTH_SPIN = np.array([0, 0, 2 * np.pi * 1.00273781])  # radians a day
_HIGHEST_GROUND_AU = 6400 / AU_KM


def member_geometry(
    planets: Planets, clusters: NDArray[np.void], cluster_of: Ints, points: AstrometryArray
) -> Columns:
    """That table's values, for `points[k]` in cluster `cluster_of[k]`. A cluster's are together."""
    mjd_tdb = points["mjd_tdb"]
    orbits = clusters["state"], clusters["epoch_mjd_tdb"]
    states, _ = propagate(planets, *orbits, mjd_tdb, cluster_of, pushes=clusters["push"])
    delay = np.linalg.norm(states[:, :3] - points["observer"], axis=1) / LIGHT_AU_PER_DAY
    place = states[:, :3] - states[:, 3:] * delay[:, None]
    line = place - points["observer"]
    delta_au = np.linalg.norm(line, axis=1)
    r_au = np.linalg.norm(place, axis=1)
    motion = states[:, 3:] - _observer_velocities(planets, mjd_tdb, points["observer"])
    east, north = east_north(line)
    v_mag = clusters["h_mag"][cluster_of] + v_minus_h_each(place, line)
    return {
        "delta_au": delta_au,
        "r_au": r_au,
        "phase_angle_deg": angle_deg(line / delta_au[:, None], place / r_au[:, None]),
        "ra_rate_deg_per_day": np.vecdot(motion, east) / delta_au / DEGREE,
        "dec_rate_deg_per_day": np.vecdot(motion, north) / delta_au / DEGREE,
        "v_mag": v_mag,
        "residual_mag": points["v_mag"] - v_mag,
        "fit_sigma_ra_arcsec": points["sigma_east"] / ARCSEC,
        "fit_sigma_dec_arcsec": points["sigma_north"] / ARCSEC,
    }


def _observer_velocities(planets: Planets, mjd_tdb: Floats, observers: Floats) -> Floats:
    """NaN for a spacecraft, whose position alone is known."""
    times, back = np.unique(mjd_tdb, return_inverse=True)
    earth = earth_states(planets, times)[back]
    geocentric = observers - earth[:, :3]
    geocentric[np.linalg.norm(geocentric, axis=1) > _HIGHEST_GROUND_AU] = np.nan
    return earth[:, 3:] + np.cross(_EARTH_SPIN, geocentric)


def describe_upgraded(connection: Connection) -> None:
    """Give these columns to the linkages that an earlier release stored."""
    while len(cluster_ids := store.undescribed_clusters(connection)):
        clusters = read_clusters(connection, cluster_ids)
        members = read_members(connection, cluster_ids)
        stored = read_observations(connection, members["observation_id"], members["lunation"])
        with connection.transaction():
            if len(stored):
                _describe_stored(connection, clusters, members, stored)
            store.mark_described(connection, cluster_ids)


def _describe_stored(
    connection: Connection,
    clusters: NDArray[np.void],
    members: NDArray[np.void],
    stored: NDArray[np.void],
) -> None:
    times = np.concatenate([stored["mjd_utc"], clusters["epoch_mjd_tdb"]])
    planets = planets_around(times)
    seen = arrange_observations(stored, read_error_model(connection), planets)
    members = pick(members, seen.rows_of(members["observation_id"]) >= 0)
    cluster_of = lookup(np.ascontiguousarray(clusters["cluster_id"]), members["cluster_id"])
    rows = seen.rows_of(members["observation_id"])
    keys = {name: members[name] for name in ("cluster_id", "observation_id")}
    values = member_geometry(planets, clusters, cluster_of, pick(seen.astrometry, rows))
    store.insert_geometry(connection, keys | values)

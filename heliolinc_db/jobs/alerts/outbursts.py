"""Finding the linkages that have suddenly brightened. The numbers here are our choice."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.ragged import Floats, group_numbers, lookup, pick, run_starts
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.photometry import v_magnitudes, v_minus_h_each
from heliolinc_db.sky.planets import earth_states
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import alerts as store

LEAST_RISE_MAG = 1.5  # over the median of the nights before: more than nearly any light curve
LEAST_LEAD_MAG = 1.0  # over the brightest of them
FEWEST_NIGHTS, MOST_NIGHTS = 2, 5  # before it, that count
LONGEST_GAP_DAYS = 60.0  # Over longer, a comet's usual brightening does as much.
LARGEST_PHASE_DEG = 90.0  # Beyond it, so does an asteroid's shape.
_BATCH_LINKAGES = 100_000


class Outburst(NamedTuple):
    linkage_id: int
    from_mjd_utc: float  # the last observation before it
    to_mjd_utc: float  # and the first in it
    rise_mag: float


def find_outbursts(connection: Connection, run_id: int) -> Iterator[Outburst]:
    """The last of each linkage that this run changed."""
    clusters = store.changed_clusters(connection, run_id)
    for start in range(0, len(clusters), _BATCH_LINKAGES):
        seen = store.read_magnitudes(connection, clusters[start : start + _BATCH_LINKAGES])
        seen["mag"] = v_magnitudes(seen["mag"], seen["band"])
        seen = pick(seen, np.lexsort((seen["mjd_utc"], seen["linkage_id"])))
        if len(seen) and len(seen := pick(seen, _may_have_risen(seen))):
            h_mag = _absolute_magnitudes(connection, seen)
            starts = run_starts(seen["linkage_id"])
            for first, stop in itertools.pairwise(starts):
                own = first + np.flatnonzero(np.isfinite(h_mag[first:stop]))
                if found := last_rise(seen["mjd_utc"][own], h_mag[own]):
                    yield Outburst(int(seen["linkage_id"][first]), *found)


def _may_have_risen(seen: NDArray[np.void]) -> NDArray[np.bool_]:
    """The rows of each linkage that was twice in a row much brighter than on the night before."""
    mag, run = seen["mag"], group_numbers(run_starts(seen["linkage_id"]))
    is_dusk = (np.diff(seen["mjd_utc"], prepend=0) > NIGHT_DAYS) | (np.diff(run, prepend=-1) > 0)
    night = np.cumsum(is_dusk) - 1
    faintest = np.maximum.reduceat(mag, np.flatnonzero(is_dusk))
    rise = faintest[night - 1][:-1] - np.maximum(mag[:-1], mag[1:])
    has_risen = (rise > LEAST_LEAD_MAG) & (run[:-1] == run[1:])
    has_risen &= (run[is_dusk][night - FEWEST_NIGHTS] == run)[:-1]
    return np.isin(run, run[:-1][has_risen])


def _absolute_magnitudes(connection: Connection, seen: NDArray[np.void]) -> Floats:
    """As seen from the geocentre; NaN at a large phase angle."""
    orbits = store.read_states(connection, seen["linkage_id"])
    which = lookup(orbits["linkage_id"], seen["linkage_id"])
    mjd = np.array(seen["mjd_utc"])
    planets = planets_around(np.append(mjd, orbits["epoch_mjd_tdb"]))
    places = propagate(planets, orbits["state"], orbits["epoch_mjd_tdb"], mjd, which)[0][:, :3]
    lines = places - earth_states(planets, mjd)[:, :3]
    cos_phase = np.vecdot(places, lines) / np.prod(np.linalg.norm([places, lines], axis=2), axis=0)
    is_lit = cos_phase > np.cos(np.radians(LARGEST_PHASE_DEG))
    return np.where(is_lit, seen["mag"] - v_minus_h_each(places, lines), np.nan)


def last_rise(mjd_utc: Floats, h_mag: Floats) -> tuple[float, float, float] | None:
    """The times on either side of it, and its size. One bright detection may be a blend."""
    starts = np.flatnonzero(np.diff(mjd_utc, prepend=-np.inf) > NIGHT_DAYS)
    means = np.array([night.mean() for night in np.split(h_mag, starts)[1:]])
    for k in range(len(h_mag) - 2, 0, -1):
        night = int(np.searchsorted(starts, k, "right")) - 1
        earlier = np.arange(max(night - MOST_NIGHTS, 0), night)
        before = means[earlier[mjd_utc[k] - mjd_utc[starts[earlier]] < LONGEST_GAP_DAYS]]
        if len(before) >= FEWEST_NIGHTS:
            now = h_mag[k : k + 2].max()
            rise = np.median(before) - now
            if rise > LEAST_RISE_MAG and before.min() - now > LEAST_LEAD_MAG:
                onset = starts[night]
                return float(mjd_utc[onset - 1]), float(mjd_utc[k]), float(rise)
    return None

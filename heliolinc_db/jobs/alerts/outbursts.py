"""Finding the linkages that have suddenly brightened.

A body that passes over a star looks brighter too, and in some surveys it does so on one night in
thirty. An outburst lasts, so the rise must hold for more nights in a row than such blends would
give by chance. How often they come is measured in the data. The numbers here are our choice.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.ragged import Floats, Ints, lookup, pick, run_starts
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.photometry import v_magnitudes, v_minus_h_each
from heliolinc_db.sky.planets import earth_states
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import alerts as store

LEAST_RISE_MAG = 1.5  # over the median of the nights before: more than nearly any light curve
BRIGHT_MAG = 1.0  # A night is bright if even its faintest detection is brighter by this.
FEWEST_NIGHTS, MOST_NIGHTS = 2, 5  # before it, that count
LONGEST_GAP_DAYS = 60.0  # Over longer, a comet's usual brightening does as much.
LARGEST_PHASE_DEG = 90.0  # Beyond it, so does an asteroid's shape.
FALSE_OUTBURSTS = 0.1  # that blends may give in a run
_SURVEYED = 1000  # linkages, in which blends are counted
_BATCH = 100_000


class Outburst(NamedTuple):
    linkage_id: int
    from_mjd_utc: float  # the last observation before it
    to_mjd_utc: float  # and the first in it
    rise_mag: float


def find_outbursts(connection: Connection, run_id: int) -> Iterator[Outburst]:
    """The last of each linkage that this run changed."""
    changed = store.changed_clusters(connection, run_id)
    if not len(changed):
        return
    surveyed = _light_curves(connection, pick(changed, _evenly(len(changed), _SURVEYED)))
    lasting = _nights_needed(surveyed, int(changed["n_nights"].sum()))
    risen = pick(changed, changed["n_nights"] >= FEWEST_NIGHTS + lasting)
    for start in range(0, len(risen), _BATCH):
        seen = _light_curves(connection, risen[start : start + _BATCH])
        if len(seen := pick(seen, _may_have_risen(seen, lasting))):
            h_mag = _absolute_magnitudes(connection, seen)
            for first, stop in itertools.pairwise(run_starts(seen["linkage_id"])):
                own = first + np.flatnonzero(np.isfinite(h_mag[first:stop]))
                if len(own) and (found := last_rise(seen["mjd_utc"][own], h_mag[own], lasting)):
                    yield Outburst(int(seen["linkage_id"][first]), *found)


def _evenly(count: int, most: int) -> Ints:
    return np.arange(0, count, math.ceil(count / most))


def _light_curves(connection: Connection, linkages: NDArray[np.void]) -> NDArray[np.void]:
    seen = store.read_magnitudes(connection, linkages)
    seen["mag"] = v_magnitudes(seen["mag"], seen["band"])
    return pick(seen, np.lexsort((seen["mjd_utc"], seen["linkage_id"])))


def _by_night(seen: NDArray[np.void]) -> tuple[Ints, Floats]:
    """The linkage and the faintest magnitude of each of its nights."""
    is_first = np.diff(seen["mjd_utc"], prepend=0) > NIGHT_DAYS
    is_first |= np.diff(seen["linkage_id"], prepend=-1) > 0
    starts = np.flatnonzero(is_first)
    return seen["linkage_id"][starts], np.maximum.reduceat(seen["mag"], starts)


def _nights_needed(surveyed: NDArray[np.void], n_nights: int) -> int:
    """Of bright nights in a row. A blend is a bright night between two that are not."""
    linkage, mag = _by_night(surveyed)
    is_inner = linkage[:-2] == linkage[2:]
    n_blends = (is_inner & (np.minimum(mag[:-2], mag[2:]) - mag[1:-1] > BRIGHT_MAG)).sum()
    if not n_blends:
        return 1
    share = min(n_blends / is_inner.sum(), 0.5)
    return math.ceil(math.log(FALSE_OUTBURSTS / n_nights) / math.log(share))


def _may_have_risen(seen: NDArray[np.void], lasting: int) -> NDArray[np.bool_]:
    """The rows of each linkage that looked bright, beside the night before, for long enough."""
    linkage, mag = _by_night(seen)
    if len(mag) <= lasting:
        return np.zeros(len(seen), bool)
    since = np.lib.stride_tricks.sliding_window_view(mag[1:], lasting).max(axis=1)
    has_risen = (mag[:-lasting] - since > BRIGHT_MAG / 2) & (
        linkage[:-lasting] == linkage[lasting:]
    )
    return np.isin(seen["linkage_id"], linkage[:-lasting][has_risen])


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


def last_rise(mjd_utc: Floats, h_mag: Floats, lasting: int) -> tuple[float, float, float] | None:
    """The times on either side of it, and its size. It takes two detections at the least."""
    starts = np.flatnonzero(np.diff(mjd_utc, prepend=-np.inf) > NIGHT_DAYS)
    faintest = np.maximum.reduceat(h_mag, starts)
    for night in range(len(starts) - lasting, 0, -1):
        first = starts[night]
        earlier = np.arange(max(night - MOST_NIGHTS, 0), night)
        before = faintest[earlier[mjd_utc[first] - mjd_utc[starts[earlier]] < LONGEST_GAP_DAYS]]
        if len(before) < FEWEST_NIGHTS or first == len(h_mag) - 1:
            continue
        usual = np.median(before)
        rise = usual - faintest[night]
        since = max(faintest[night : night + lasting].max(), h_mag[first + 1])
        is_sudden = before.min() - faintest[night] > BRIGHT_MAG
        if rise > LEAST_RISE_MAG and usual - since > BRIGHT_MAG and is_sudden:
            return float(mjd_utc[first - 1]), float(mjd_utc[first]), float(rise)
    return None

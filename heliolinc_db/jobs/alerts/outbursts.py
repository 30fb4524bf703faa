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

from heliolinc_db.ragged import Floats, Ints, lookup, pick, run_starts
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import alerts as store

LEAST_RISE_MAG = 1.5  # over the median of the nights before: more than nearly any light curve
BRIGHT_MAG = 1.0  # A night is bright if even its faintest detection is brighter by this.
FEWEST_NIGHTS, MOST_NIGHTS = 2, 5  # before it, that count
LONGEST_GAP_DAYS = 60.0  # Over longer, a comet's usual brightening does as much.
LARGEST_PHASE_DEG = 90.0  # Beyond it, so does an asteroid's shape.
FALSE_OUTBURSTS = 0.1  # that blends may give in a run
_SURVEYED = 1000  # linkages, in which blends are counted
_LARGE_RESIDUAL_MAG = 0.7  # under half of the least rise


class Outburst(NamedTuple):
    linkage_id: int
    from_mjd_utc: float  # the last observation before it
    to_mjd_utc: float  # and the first in it
    rise_mag: float


def find_outbursts(connection: Connection, run_id: int) -> Iterator[Outburst]:
    """The last of each linkage that this run changed."""
    changed = store.changed_clusters(connection, run_id)
    large = store.read_residual_mags(connection, changed["cluster_id"], _LARGE_RESIDUAL_MAG)
    place = lookup(changed["cluster_id"], large["cluster_id"])
    n_bright = np.bincount(place, large["residual_mag"] < 0, len(changed))
    n_faint = np.bincount(place, large["residual_mag"] > 0, len(changed))
    if not (np.maximum(n_bright, n_faint) > 1).any():
        return
    surveyed = pick(changed, np.arange(0, len(changed), math.ceil(len(changed) / _SURVEYED)))
    seen = store.read_light_curves(connection, surveyed, LARGEST_PHASE_DEG)
    lasting = _nights_needed(seen, int(changed["n_nights"].sum()))
    # H follows the longer part of a light curve, so the other part has large residuals.
    is_uneven = (n_bright >= max(lasting, 2)) | (n_faint >= FEWEST_NIGHTS)
    uneven = pick(changed, is_uneven & (changed["n_nights"] >= FEWEST_NIGHTS + lasting))
    seen = store.read_light_curves(connection, uneven, LARGEST_PHASE_DEG)
    for first, stop in itertools.pairwise(run_starts(seen["linkage_id"]) if len(seen) else ()):
        if found := last_rise(seen["mjd_utc"][first:stop], seen["mag"][first:stop], lasting):
            yield Outburst(int(seen["linkage_id"][first]), *found)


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


def last_rise(mjd_utc: Floats, h_mag: Floats, lasting: int) -> tuple[float, float, float] | None:
    """The times on either side of it, and its size. It takes two detections at the least."""
    starts = np.flatnonzero(np.diff(mjd_utc, prepend=-np.inf) > NIGHT_DAYS)
    faintest = np.maximum.reduceat(h_mag, starts)
    steps = np.flatnonzero(-np.diff(faintest) > BRIGHT_MAG) + 1
    for night in steps[steps <= len(starts) - lasting][::-1].tolist():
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

"""Finding the linkages that have suddenly brightened.

A body that passes over a star looks brighter too, and in some surveys it does so on one night in
thirty. An outburst lasts, so the rise must hold for more nights in a row than such blends would
give by chance. How often they come is measured in the data. The numbers here are our choice.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Floats, Ints, pick, run_starts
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
RISE = np.dtype(
    [("body", "i8"), ("from_mjd_utc", "f8"), ("to_mjd_utc", "f8"), ("rise_mag", "f8"),
     ("n_nights", "i8")]
)  # fmt: skip
"""The fields of an Outburst, and the nights in a row for which the body stayed bright."""


class Outburst(NamedTuple):
    linkage_id: int
    from_mjd_utc: float  # the last observation before it
    to_mjd_utc: float  # and the first in it
    rise_mag: float


def outburst_nights(
    n_clusters: int,
    cluster_of: Ints,
    mjd: Floats,
    is_outlier: NDArray[np.bool_],
    geometry: Mapping[str, Any],
) -> Ints:
    """That column of `clusters`, from the members and their columns of `member_geometry`."""
    is_used = np.isfinite(geometry["residual_mag"]) & ~is_outlier
    used = np.flatnonzero(is_used & (geometry["phase_angle_deg"] < LARGEST_PHASE_DEG))
    used = used[np.lexsort((mjd[used], cluster_of[used]))]
    rises = sudden_rises(cluster_of[used], mjd[used], geometry["residual_mag"][used])
    most = np.zeros(n_clusters, np.int64)
    np.maximum.at(most, rises["body"], rises["n_nights"])
    return most


def find_outbursts(connection: Connection, run_id: int) -> Iterator[Outburst]:
    """The last of each linkage that this run changed."""
    changed = store.changed_clusters(connection, run_id)
    if not (changed["n_outburst_nights"] > 0).any():
        return
    surveyed = pick(changed, np.arange(0, len(changed), math.ceil(len(changed) / _SURVEYED)))
    seen = store.read_light_curves(connection, surveyed, LARGEST_PHASE_DEG)
    lasting = _nights_needed(seen, int(changed["n_nights"].sum()))
    risen = pick(changed, changed["n_outburst_nights"] >= lasting)
    seen = store.read_light_curves(connection, risen, LARGEST_PHASE_DEG)
    rises = sudden_rises(seen["linkage_id"], seen["mjd_utc"], seen["mag"])
    rises = pick(rises, rises["n_nights"] >= lasting)
    for *outburst, _ in pick(rises, run_starts(rises["body"])[1:] - 1).tolist():
        yield Outburst(*outburst)


def _by_night(body: Ints, mjd_utc: Floats, mag: Floats) -> tuple[Ints, Floats]:
    """Where each night of each body starts, and its faintest magnitude."""
    is_first = (np.diff(mjd_utc, prepend=0) > NIGHT_DAYS) | (np.diff(body, prepend=-1) > 0)
    starts = np.flatnonzero(is_first)
    return starts, np.maximum.reduceat(mag, starts)


def _nights_needed(surveyed: NDArray[np.void], n_nights: int) -> int:
    """Of bright nights in a row. A blend is a bright night between two that are not."""
    starts, mag = _by_night(surveyed["linkage_id"], surveyed["mjd_utc"], surveyed["mag"])
    linkage = surveyed["linkage_id"][starts]
    is_inner = linkage[:-2] == linkage[2:]
    n_blends = (is_inner & (np.minimum(mag[:-2], mag[2:]) - mag[1:-1] > BRIGHT_MAG)).sum()
    if not n_blends:
        return 1
    share = min(n_blends / is_inner.sum(), 0.5)
    return math.ceil(math.log(FALSE_OUTBURSTS / n_nights) / math.log(share))


def sudden_rises(body: Ints, mjd_utc: Floats, mag: Floats) -> NDArray[np.void]:
    """A RISE for each, in light curves that are in order of body and time.

    It takes two bright detections at the least.
    """
    starts, faintest = _by_night(body, mjd_utc, mag)
    night = np.flatnonzero(-np.diff(faintest) > BRIGHT_MAG) + 1
    night = night[np.append(body, -1)[starts[night] + 1] == body[starts[night]]]
    first = starts[night]
    earlier = night[:, None] - np.arange(1, MOST_NIGHTS + 1)
    began = starts[np.maximum(earlier, 0)]
    counts = (earlier >= 0) & (body[began] == body[first, None])
    counts &= mjd_utc[first, None] - mjd_utc[began] < LONGEST_GAP_DAYS
    before = np.sort(np.where(counts, faintest[np.maximum(earlier, 0)], np.inf), axis=1)
    n_before = counts.sum(axis=1)
    middles = np.column_stack([(n_before - 1) // 2, n_before // 2])
    usual = np.take_along_axis(before, middles, axis=1).mean(axis=1)
    is_rise = (n_before >= FEWEST_NIGHTS) & (usual - faintest[night] > LEAST_RISE_MAG)
    is_rise &= (before[:, 0] - faintest[night] > BRIGHT_MAG) & (usual - mag[first + 1] > BRIGHT_MAG)
    night, first, usual = night[is_rise], first[is_rise], usual[is_rise]
    rises = np.zeros(len(night), RISE)
    rises["body"] = body[first]
    rises["from_mjd_utc"] = mjd_utc[first - 1]
    rises["to_mjd_utc"] = mjd_utc[first]
    rises["rise_mag"] = usual - faintest[night]
    bright = np.arange(len(rises))
    while len(bright):
        rises["n_nights"][bright] += 1
        bright = bright[night[bright] + rises["n_nights"][bright] < len(starts)]
        later = night[bright] + rises["n_nights"][bright]
        is_own = body[starts[later]] == rises["body"][bright]
        bright = bright[is_own & (usual[bright] - faintest[later] > BRIGHT_MAG)]
    return rises

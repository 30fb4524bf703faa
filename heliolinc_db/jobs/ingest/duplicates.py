"""Tells which observations are stored already, or stand twice in one file.

Within a file, a duplicate has the very same time, position, station and names. Between files the
rounding may differ, so time and position need only agree as well as 80 columns can write them.
Observations under two different tracklet names are never the same one.
"""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats import batches
from heliolinc_db.formats.batches import Columns
from heliolinc_db.formats.linked import is_linkage_name
from heliolinc_db.ragged import Ints, group_numbers, run_starts
from heliolinc_db.sky.constants import ARCSEC, DAY_SECONDS
from heliolinc_db.sky.directions import unit_vectors

SAME_SECONDS = 0.9
SAME_ARCSEC = 0.2
_CANDIDATES = 8


def first_copies(columns: Columns) -> Ints:
    """For each row, the first row that is the same observation."""
    first = np.arange(batches.length(columns))
    digest = columns["mjd_utc"] + columns["ra_deg"] * np.pi + columns["dec_deg"] * np.e
    ordered = np.sort(digest)
    if len(shared := ordered[1:][ordered[1:] == ordered[:-1]]):
        rows = np.flatnonzero(np.isin(digest, shared))
        names = ("mjd_utc", "ra_deg", "dec_deg", "station", "trksub", "designation")
        keys = [columns[name][rows] for name in names if name in columns]
        order = np.lexsort(keys)
        starts = run_starts(*(key[order] for key in keys))
        first[rows[order]] = rows[order[starts[group_numbers(starts)]]]
    return first


def stored_copies(columns: Columns, stored: NDArray[np.void]) -> Ints:
    """For each row, the id of the stored observation that it is, or -1. No id is given twice."""
    ids = np.full(batches.length(columns), -1)
    if not len(stored):
        return ids
    from scipy.spatial import KDTree

    tree = KDTree(_points(stored), balanced_tree=False, compact_nodes=False)
    distance, near = tree.query(_points(columns), _CANDIDATES, p=np.inf, distance_upper_bound=1)
    new, rank = np.nonzero(np.isfinite(distance))
    old, distance = near[new, rank], distance[new, rank]
    ours = batches.column(columns, "trksub").astype(stored["trksub"].dtype)[new]
    theirs = stored["trksub"][old]
    order = np.lexsort((distance, ours != theirs))
    order = order[((ours == theirs) | _unnamed(ours) | _unnamed(theirs))[order]]
    new = new[order]
    old = old[order]
    free = np.ones(len(stored), bool)
    while len(new):  # Pair off those that are each other's best, which the first pair always is.
        firsts = [np.unique(side, return_index=True)[1] for side in (new, old)]
        best = np.intersect1d(firsts[0], firsts[1], assume_unique=True)
        ids[new[best]] = stored["observation_id"][old[best]]
        free[old[best]] = False
        left = (ids[new] < 0) & free[old]
        new, old = new[left], old[left]
    return ids


def _unnamed(trksub: NDArray[np.bytes_]) -> NDArray[np.bool_]:
    """An export gives its linkage's name to a tracklet whose own does not fit the format."""
    return (trksub == b"") | is_linkage_name(trksub)


def _points(rows: Columns | NDArray[np.void]) -> NDArray[np.float64]:
    """Coordinates in which copies of one observation differ by less than 1."""
    direction = unit_vectors(rows["ra_deg"], rows["dec_deg"]) / (SAME_ARCSEC * ARCSEC)
    station = 2.0 * rows["station"].astype("S4").view(np.uint32)
    return np.column_stack([direction, rows["mjd_utc"] * (DAY_SECONDS / SAME_SECONDS), station])

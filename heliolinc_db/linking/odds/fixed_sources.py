"""A variable star whose detections are weeks apart fits an orbit at thousands of au.

Nothing has set it aside as stationary, and the odds take its detections for unrelated sources.
"""

import numpy as np

from heliolinc_db.linking.clusters import Clusters
from heliolinc_db.linking.extend.nights import LEAST_NIGHTS
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.linking.tracklets.stationary import same_place_rad
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.ragged import Floats, group_numbers, pick

NEAREST_AU = 100.0  # Any nearer body shows its parallax within days.


def doubt_fixed_sources(clusters: Clusters, astrometry: AstrometryArray) -> None:
    """Take away the odds of each cluster whose observations lie in one place.

    With three nights, one observation may lie elsewhere, since two nights still show no motion.
    """
    places = clusters["state"][:, :3]
    far = np.flatnonzero(np.vecdot(places, places) > NEAREST_AU**2)
    if not len(far):
        return
    distant = clusters.take(far)
    groups = distant.groups.where(~distant.members["outlier"])
    offsets = _offsets(groups, astrometry)
    worst = np.lexsort((offsets, group_numbers(groups.starts)))[groups.starts[1:] - 1]
    is_kept = np.ones(len(offsets), bool)
    is_kept[worst[distant["n_nights"] >= LEAST_NIGHTS]] = False
    groups = groups.where(is_kept)
    fixed = far[groups.count_of(_offsets(groups, astrometry) > 1) == 0]
    clusters.records["chance"][fixed] = 1.0
    clusters.records["log_odds"][fixed] = np.minimum(clusters["log_odds"][fixed], 0.0)


def _offsets(groups: Groups, astrometry: AstrometryArray) -> Floats:
    """From each group's mean, in units of the radius within which two places count as one."""
    seen = pick(astrometry, groups.rows)
    sigmas = np.maximum(seen["sigma_east"], seen["sigma_north"]).astype(float)
    sums = np.add.reduceat(seen["direction"] / sigmas[:, None] ** 2, groups.starts[:-1])
    means = sums / np.linalg.norm(sums, axis=1, keepdims=True)
    offsets = np.linalg.norm(seen["direction"] - means[group_numbers(groups.starts)], axis=1)
    return offsets / same_place_rad(sigmas)

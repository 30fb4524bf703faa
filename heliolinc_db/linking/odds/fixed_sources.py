"""A variable star whose detections are weeks apart fits an orbit at thousands of au.

Nothing has set it aside as stationary, and the odds take its detections for unrelated sources.
"""

import numpy as np

from heliolinc_db.linking.clusters import Clusters
from heliolinc_db.linking.tracklets.stationary import same_place_rad
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.ragged import group_numbers, pick

NEAREST_AU = 100.0  # Any nearer body shows its parallax within days.


def doubt_fixed_sources(clusters: Clusters, astrometry: AstrometryArray) -> None:
    """Take away the odds of each cluster whose observations all lie in one place."""
    places = clusters["state"][:, :3]
    far = np.flatnonzero(np.vecdot(places, places) > NEAREST_AU**2)
    if not len(far):
        return
    distant = clusters.take(far)
    groups = distant.groups.where(~distant.members["outlier"])
    seen = pick(astrometry, groups.rows)
    sigmas = np.maximum(seen["sigma_east"], seen["sigma_north"]).astype(float)
    sums = np.add.reduceat(seen["direction"] / sigmas[:, None] ** 2, groups.starts[:-1])
    means = sums / np.linalg.norm(sums, axis=1, keepdims=True)
    offsets = np.linalg.norm(seen["direction"] - means[group_numbers(groups.starts)], axis=1)
    fixed = far[groups.count_of(offsets > same_place_rad(sigmas)) == 0]
    clusters.records["chance"][fixed] = 1.0
    clusters.records["log_odds"][fixed] = np.minimum(clusters["log_odds"][fixed], 0.0)

"""Arrows, and their clusters (section 3.1)."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from heliolinc_db.linking.arrows.stored import Arrows, reference_times
from heliolinc_db.linking.extend.nights import LEAST_NIGHTS
from heliolinc_db.linking.preset import Gravity
from heliolinc_db.linking.region.work_region import WorkRegion
from heliolinc_db.linking.search.paper.limits import LARGEST_CLUSTER
from heliolinc_db.linking.search.paper.model import Floats, Frames, Projected
from heliolinc_db.ragged import Ints

SMALLEST_CLUSTER = LEAST_NIGHTS  # tracklets: fewer cannot have enough nights
QUERIES_AT_ONCE = 4096
_LEAST_DEPTH = 0.2  # of a line of sight along the z axis


def paper_arrows(
    region: WorkRegion,
    tracklets: Ints,
    gravity: Gravity,
    gamma: float,
    gamma_dot: float,
    number: int = 0,
) -> Arrows:
    """The tracklets at the new moons of their lunations, under the hypothesis of that number.

    The first frame points to where a tracklet was seen (appendix A), and the second to where the
    first has carried it. So gamma and gamma-dot are radial, and an arrow depends on no pixel.
    """
    tracklets = tracklets[np.isfinite(region.attributables["sigma_rate"][tracklets])]
    first_rows = region.tracklets.first_rows
    observer, sight = (
        region.seen.astrometry[name][first_rows[tracklets]] for name in ("observer", "direction")
    )
    foot = np.vecdot(observer, sight)
    depth = np.sqrt(np.maximum(foot**2 - np.vecdot(observer, observer) + gamma**-2, 0))
    states = observer + (depth - foot)[:, None] * sight
    epochs = np.zeros(0)
    for _ in range(2):
        places = states[:, :3]
        in_front = np.vecdot(sight, places) > _LEAST_DEPTH * np.linalg.norm(places, axis=1)
        tracklets = tracklets[in_front]
        sight = sight[in_front]
        epochs = reference_times(region, tracklets)
        frames = Frames.towards(places[in_front], epochs, gravity, region.planets)
        projected = Projected.of(region.tracklets.take(tracklets), region.seen.astrometry, frames)
        states = frames.states(projected.arrows(gamma, gamma_dot))
    values = states / np.linalg.norm(states[:, :3], axis=1, keepdims=True)
    arrows = Arrows(tracklets, np.full(len(tracklets), number), epochs, values)
    return arrows.take(np.isfinite(values).all(axis=1))


def neighbourhoods(
    arrows: Arrows, is_central: NDArray[np.bool_], dt_days: float, radius: float
) -> Iterator[tuple[int, Ints, Floats]]:
    """Each central arrow that has enough others within the radius (equation 12), the tracklets of
    those arrows, nearest first, and their distances. The arrows share a hypothesis and a time.

    In a clump, only the nearest LARGEST_CLUSTER + 1 are listed.
    """
    direction, velocity = np.hsplit(arrows.value, 2)
    rate = velocity - np.vecdot(velocity, direction)[:, None] * direction
    points = np.hstack([direction, dt_days * rate])
    tree = KDTree(points)
    central = np.flatnonzero(is_central)
    for start in range(0, len(central), QUERIES_AT_ONCE):
        chunk = central[start : start + QUERIES_AT_ONCE]
        counts = tree.query_ball_point(points[chunk], radius, return_length=True)
        if len(chunk := chunk[counts >= SMALLEST_CLUSTER]):
            most = min(counts.max(), LARGEST_CLUSTER + 1)
            distances, found = tree.query(points[chunk], most, distance_upper_bound=radius)
            for centre, others, apart in zip(chunk, found, distances, strict=True):
                within = others < len(points)
                yield int(centre), arrows.tracklet[others[within]], apart[within]

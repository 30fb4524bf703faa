"""Windows, pixels, arrows and their clusters (section 3.1)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from heliolinc_db.linking.arrows.stored import reference_times
from heliolinc_db.linking.extend.nights import LEAST_NIGHTS
from heliolinc_db.linking.preset import Paper
from heliolinc_db.linking.region.work_region import WorkRegion
from heliolinc_db.linking.search.paper.limits import LARGEST_CLUSTER
from heliolinc_db.linking.search.paper.model import ANGLES, RATES, Floats, Frame, Projected
from heliolinc_db.sky.pixels import centres, coarsen, healpix_of, with_neighbours

HALF_WINDOW_DAYS = 15.0
SMALLEST_CLUSTER = LEAST_NIGHTS  # tracklets: fewer cannot have enough nights
QUERIES_AT_ONCE = 4096
_LEAST_DEPTH = 0.2  # of a line of sight along the z axis


@dataclass(frozen=True)
class Patch:
    """The tracklets of one lunation in one heliocentric pixel and its neighbours, for one gamma."""

    frame: Frame
    gamma: float
    tracklets: NDArray[np.int64]
    is_central: NDArray[np.bool_]


def patches(
    region: WorkRegion, paper: Paper, is_new: NDArray[np.bool_], allowed: NDArray[np.bool_]
) -> Iterator[Patch]:
    """Those that hold a new tracklet."""
    order, fitted = paper.nside.bit_length() - 1, region.attributables
    allowed = allowed & np.isfinite(fitted["sigma_rate"])
    for new_moon in np.unique(reference_times(region, np.flatnonzero(is_new & allowed))):
        window = np.flatnonzero(allowed & (abs(fitted["mjd_tdb"] - new_moon) <= HALF_WINDOW_DAYS))
        first = region.seen.astrometry[region.tracklets.first_rows[window]]
        for gamma in paper.gamma:
            foot = np.vecdot(first["observer"], first["direction"])  # appendix A
            depth2 = foot**2 - np.vecdot(first["observer"], first["observer"]) + gamma**-2
            ranges = np.sqrt(np.maximum(depth2, 0)) - foot
            places = first["observer"] + ranges[:, None] * first["direction"]
            pixels = coarsen(healpix_of(places), order)
            for pixel in np.unique(pixels):
                middle = centres(pixel, order)
                in_front = first["direction"] @ middle > _LEAST_DEPTH
                near = np.isin(pixels, with_neighbours(pixel, order)) & in_front
                if is_new[window[near]].any():
                    frame = Frame.towards(middle, float(new_moon), paper.gravity, region.planets)
                    yield Patch(frame, gamma, window[near], pixels[near] == pixel)


def patch_arrows(patch: Patch, region: WorkRegion, paper: Paper) -> Iterator[Floats]:
    """The arrows of all its tracklets, for each gamma-dot in turn."""
    tracklets = region.tracklets.take(patch.tracklets)
    projected = Projected.of(tracklets, region.seen.astrometry, patch.frame)
    return (projected.arrows(patch.gamma, gamma_dot) for gamma_dot in paper.gamma_dot)


def neighbourhoods(
    arrows: Floats, is_central: NDArray[np.bool_], dt_days: float, radius: float
) -> Iterator[tuple[int, list[int], Floats]]:
    """Each central arrow that has enough others within the radius (equation 12), those arrows,
    nearest first, and their distances.

    In a clump, only the nearest LARGEST_CLUSTER + 1 are listed.
    """
    usable = np.flatnonzero(np.isfinite(arrows).all(axis=1))
    points = np.hstack([arrows[usable, ANGLES], dt_days * arrows[usable, RATES]])
    tree, central = KDTree(points), np.flatnonzero(is_central[usable])
    for start in range(0, len(central), QUERIES_AT_ONCE):
        chunk = central[start : start + QUERIES_AT_ONCE]
        counts = tree.query_ball_point(points[chunk], radius, return_length=True)
        if len(chunk := chunk[counts >= SMALLEST_CLUSTER]):
            most = min(counts.max(), LARGEST_CLUSTER + 1)
            distances, found = tree.query(points[chunk], most, distance_upper_bound=radius)
            for centre, others, apart in zip(chunk, found, distances, strict=True):
                within = others < len(usable)
                yield int(usable[centre]), usable[others[within]].tolist(), apart[within]

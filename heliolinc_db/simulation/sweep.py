"""The clusters that each radius, dt and grid would give (sections 4.2 and 6.2)."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.preset import Paper
from heliolinc_db.linking.region.work_region import WorkRegion
from heliolinc_db.linking.search.paper.clustering import (
    SMALLEST_CLUSTER,
    neighbourhoods,
    paper_arrows,
)
from heliolinc_db.linking.search.paper.limits import LARGEST_CLUSTER
from heliolinc_db.linking.search.paper.sanity import proper_subsets
from heliolinc_db.simulation.scoring import ERRONEOUS, LEAST_TRACKLETS, NO_OBJECT, PURE, judge

_FINE_GAMMA = (0.3, 0.35, 0.4, 0.45)
_FINE_GAMMA_DOT = (-4e-3, -3e-3, -2e-3, -1e-3, 0.0, 1e-3, 2e-3, 3e-3, 4e-3)
GRIDS = {
    "nominal": Paper(),
    "fine-gamma": Paper(gamma=_FINE_GAMMA),
    "fine-gamma-dot": Paper(gamma_dot=_FINE_GAMMA_DOT),
    "fine-both": Paper(gamma=_FINE_GAMMA, gamma_dot=_FINE_GAMMA_DOT),
}
LEVEL_SLOPE = 0.5  # The S-curve is level where the count grows as less than this power of d.
LEAST_COUNTED = 10  # Fewer clusters say nothing of its shape.

Members = tuple[int, ...]  # A cluster's tracklets in order, which take less room than a set.


class Point(NamedTuple):
    """Without labels, only the clusters can be counted."""

    grid: str
    dt_days: float
    radius_rad: float
    n_clusters: int
    n_pure_objects: int | None = None
    n_valid_objects: int | None = None
    n_erroneous: int | None = None


def sweep(
    region: WorkRegion,
    is_centre: NDArray[np.bool_],
    radii_rad: Sequence[float],
    curves: Sequence[tuple[str, float]],
    objects: NDArray[np.int64] | None,
    advance: Callable[[], None],
) -> Iterator[Point]:
    """A point for each radius of each curve, which is a grid and a dt.

    The region is one lunation. Clusters are sought around the tracklets of `is_centre`, and
    `objects` labels every tracklet.
    """
    found = _clusters(region, is_centre, np.array(radii_rad), curves, advance)
    for number, (grid, dt_days) in enumerate(curves):
        of_curve = found.pop(number, {})
        for place, radius in enumerate(radii_rad):
            clusters = [cluster for cluster, places in of_curve.items() if places >> place & 1]
            n_whole = len(clusters) - len(proper_subsets(map(frozenset, clusters)))
            counts = () if objects is None else _count_verdicts(clusters, objects)
            yield Point(grid, dt_days, radius, n_whole, *counts)


def _clusters(
    region: WorkRegion,
    is_centre: NDArray[np.bool_],
    radii_rad: NDArray[np.float64],
    curves: Sequence[tuple[str, float]],
    advance: Callable[[], None],
) -> dict[int, dict[Members, int]]:
    """For each curve, its clusters, each with a bit for every radius at which it appears."""
    found: dict[int, dict[Members, int]] = defaultdict(lambda: defaultdict(int))
    users: dict[tuple[float, float], dict[float, list[int]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for number, (grid, dt_days) in enumerate(curves):
        for hypothesis in itertools.product(GRIDS[grid].gamma, GRIDS[grid].gamma_dot):
            users[hypothesis][dt_days].append(number)
    for hypothesis, by_dt in users.items():
        arrows = paper_arrows(region, np.arange(len(is_centre)), Paper.gravity, *hypothesis)
        central = is_centre[arrows.tracklet]
        for dt_days, numbers in by_dt.items():
            for _, nearest, apart in neighbourhoods(arrows, central, dt_days, radii_rad.max()):
                for size, places in _sizes(apart, radii_rad).items():
                    cluster = tuple(sorted(nearest[:size].tolist()))
                    for number in numbers:
                        found[number][cluster] |= places
        advance()
    return found


def _sizes(distances: NDArray[np.float64], radii_rad: NDArray[np.float64]) -> dict[int, int]:
    """The sizes that a neighbourhood takes, each with the bits of its radii."""
    sizes: dict[int, int] = defaultdict(int)
    for place, size in enumerate(distances.searchsorted(radii_rad).tolist()):
        if SMALLEST_CLUSTER <= size <= LARGEST_CLUSTER:
            sizes[size] |= 1 << place
    return sizes


def _count_verdicts(clusters: list[Members], objects: NDArray[np.int64]) -> tuple[int, int, int]:
    tracklets = np.fromiter(itertools.chain.from_iterable(clusters), np.int64)
    which = np.repeat(np.arange(len(clusters)), [len(cluster) for cluster in clusters])
    verdicts, commonest = judge(which, objects[tracklets])
    real = objects[tracklets] != NO_OBJECT
    pairs, counts = np.unique(objects[tracklets[real]] << 32 | which[real], return_counts=True)
    return (
        len(np.unique(commonest[verdicts == PURE])),
        len(np.unique(pairs[counts >= LEAST_TRACKLETS] >> 32)),
        int(np.count_nonzero(verdicts == ERRONEOUS)),
    )


def suggested_radius(curve: Sequence[Point]) -> float | None:
    """The flattest point of the first plateau of an S-curve, which is in order of radius.

    Real clusters appear quickly as the radius grows, and then run out. Chance ones come later.
    """
    counted = [point for point in curve if point.n_clusters >= LEAST_COUNTED]
    x, y = np.log([p.radius_rad for p in counted]), np.log([p.n_clusters for p in counted])
    slopes = (y[2:] - y[:-2]) / (x[2:] - x[:-2])
    flattest = np.flatnonzero((slopes < LEVEL_SLOPE) & (np.diff(slopes, append=np.inf) >= 0))
    return counted[flattest[0] + 1].radius_rad if len(flattest) else None

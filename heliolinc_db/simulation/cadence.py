"""A survey's exposures, with their footprints and depths, as its own detections reveal them.

An exposure is the detections of one station at one time in one part of the sky. Its footprint is
the polygon around them, and its depth is near the faintest of them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from heliolinc_db.linking.region.observations import SAME_EXPOSURE_DAYS, Observations
from heliolinc_db.ragged import Floats, Ints, pick, run_starts, starts_of
from heliolinc_db.sky.constants import DEGREE
from heliolinc_db.sky.directions import east_north
from heliolinc_db.sky.pixels import centres, coarsen

# Our choice: enough detections that a footprint or a depth is not set by one or two.
SIDES = 16
FEWEST_FOR_FOOTPRINT = 8
FEWEST_FOR_DEPTH = 20
DEPTH_QUANTILE = 0.9
APART_RAD = 5 * DEGREE  # Detections at one time with such a gap between them are of two fields.
_CELL_ORDER = 5
_TURNS = 2 * np.pi * np.arange(SIDES) / SIDES
_NORMALS = np.stack([np.cos(_TURNS), np.sin(_TURNS)])

EXPOSURE = np.dtype(
    [
        ("row", "i8"),  # one of its detections, for the time, station and observer
        ("station_night", "i8"),
        ("centre", "f8", 3),
        ("axes", "f8", (2, 3)),  # east and north
        ("sides", "f4", SIDES),  # from the centre to each side, in the orthographic plane
        ("radius", "f8"),  # a chord that holds the footprint
        ("depth_mag", "f8"),  # V at which half of the sources are lost; NaN if unknown
        ("is_named", "?"),  # whether most of its detections came in named tracklets
    ]
)
ExposureArray = NDArray[np.void]


@dataclass(frozen=True)
class Cadence:
    seen: Observations
    exposures: ExposureArray  # in order of station night and then of time

    def covers(self, which: Ints, directions: Floats) -> NDArray[np.bool_]:
        """Whether each direction is in the footprint of its exposure."""
        exposures = pick(self.exposures, which)
        offsets = np.vecdot(exposures["axes"], directions[:, None]) @ _NORMALS
        in_front = np.vecdot(exposures["centre"], directions) > 0
        return in_front & (offsets <= exposures["sides"]).all(axis=1)

    def random_places(self, rng: np.random.Generator, tries: int) -> tuple[Ints, Floats]:
        """Exposures and directions, spread evenly over all that was imaged. Some tries fail."""
        areas = self.exposures["radius"] ** 2
        which = rng.choice(len(areas), tries, p=areas / areas.sum())
        exposures, turn = pick(self.exposures, which), rng.uniform(0, 2 * np.pi, tries)
        out = np.minimum(exposures["radius"], 1) * np.sqrt(rng.random(tries))
        east, north = exposures["axes"].swapaxes(0, 1)
        directions = np.sqrt(1 - out**2)[:, None] * exposures["centre"]
        directions += (out * np.cos(turn))[:, None] * east + (out * np.sin(turn))[:, None] * north
        inside = self.covers(which, directions)
        return which[inside], directions[inside]

    def similar_rows(self, station_night: Ints, v_mag: Floats) -> Ints:
        """For each source, a real detection of the same station night that is about as bright."""

        def keys(station_night: Ints, v_mag: NDArray[np.floating]) -> Floats:
            return 100.0 * station_night + np.clip(np.nan_to_num(v_mag, nan=50), 0, 50)

        real = keys(self.seen.station_night, self.seen.astrometry["v_mag"])
        starts = self.seen.night_starts
        order = np.argsort(real, kind="stable")
        places = np.searchsorted(real[order], keys(station_night, v_mag))
        return order[np.clip(places, starts[station_night], starts[station_night + 1] - 1)]


def infer_cadence(
    seen: Observations, is_named: NDArray[np.bool_], field_radius_deg: float
) -> Cadence:
    """An exposure with too few detections to show its footprint gets at least this radius."""
    exposure = _number_exposures(seen)
    order, sizes = np.argsort(exposure, kind="stable"), np.bincount(exposure)
    first = starts_of(sizes)[:-1]
    directions = seen.astrometry["direction"][order]
    out = np.empty(len(sizes), EXPOSURE)
    centre = np.add.reduceat(directions, first)
    out["centre"] = centre / np.linalg.norm(centre, axis=1, keepdims=True)
    out["axes"] = np.stack(east_north(out["centre"]), axis=1)
    offsets = np.vecdot(out["axes"][exposure[order]], directions[:, None])
    least = np.where(sizes < FEWEST_FOR_FOOTPRINT, np.sin(field_radius_deg * DEGREE), 1e-6)
    for side, normal in enumerate(_NORMALS.T):
        # The outermost of n points falls short of the edge by a part in n of the width.
        reach = np.maximum.reduceat(offsets @ normal, first) * (1 + 2 / sizes)
        out["sides"][:, side] = np.maximum(reach, least)
    corner = np.minimum(out["sides"].max(axis=1) / np.cos(np.pi / SIDES), 1)
    out["radius"] = 2 * np.sin(np.arcsin(corner) / 2)
    out["row"], out["station_night"] = order[first], seen.station_night[order[first]]
    out["depth_mag"] = _depths(seen, exposure, out["row"])
    out["is_named"] = 2 * np.bincount(exposure, is_named) > sizes
    return Cadence(seen, pick(out, np.argsort(out["row"])))


def _number_exposures(seen: Observations) -> Ints:
    """Friends of friends on the sky, among the detections of each instant, by way of pixels."""
    later = np.diff(seen.stored["mjd_utc"], prepend=0.0) > SAME_EXPOSURE_DAYS
    instant = np.cumsum(later) + seen.station_night
    pixels = coarsen(seen.stored["healpix"], _CELL_ORDER)
    _, first, cell = np.unique(instant << 32 | pixels, return_index=True, return_inverse=True)
    points = np.column_stack([instant[first], centres(pixels[first], _CELL_ORDER)])
    pairs = KDTree(points).query_pairs(APART_RAD, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(first), len(first)))
    return connected_components(graph, directed=False)[1].astype(np.int64)[cell]


def _depths(seen: Observations, exposure: Ints, rows: Ints) -> Floats:
    """From each exposure's own magnitudes, or if they are few its night's, or its station's."""
    station = np.unique(seen.stored["station"], return_inverse=True)[1]
    v_mag = seen.astrometry["v_mag"]
    known, depths = np.flatnonzero(np.isfinite(v_mag)), np.full(len(rows), np.nan)
    if not len(known):
        return depths
    by_mag = known[np.argsort(v_mag[known])]
    for group in (station, seen.station_night, exposure):
        fewest = 1 if group is station else FEWEST_FOR_DEPTH
        order = by_mag[np.argsort(group[by_mag], kind="stable")]
        starts = run_starts(group[order])
        sizes, of_group = np.diff(starts), np.full(group.max() + 1, np.nan)
        faint = order[starts[:-1] + (DEPTH_QUANTILE * sizes).astype(np.int64)][sizes >= fewest]
        of_group[group[faint]] = v_mag[faint]
        depths = np.where(np.isnan(of_group[group[rows]]), depths, of_group[group[rows]])
    return depths

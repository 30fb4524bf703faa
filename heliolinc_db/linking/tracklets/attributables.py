"""A tracklet as a position and a rate at its mean time, with their errors.

The observer's positions get the same straight-line fit as the directions, so that the parallax of
the Earth's spin cancels between them however long the tracklet is.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, inlined, kernel
from heliolinc_db.orbits.astrometry import unstated_variance
from heliolinc_db.ragged import elements_of_runs, run_sums, starts_of
from heliolinc_db.sky.planets import Planets, earth_state
from heliolinc_db.sky.vectors import across, along, dot, norm, scale, store, sub, vec

WILD_CHI2 = 16.0

ATTRIBUTABLE = np.dtype(
    [
        ("mjd_tdb", "f8"),
        ("direction", "f8", 3),
        ("rate", "f8", 3),  # radians a day
        ("observer", "f8", 6),  # heliocentric position and velocity
        ("earth", "f8", 6),
        ("sigma_position", "f4"),  # radians, on each axis
        ("sigma_rate", "f4"),  # infinite for a single position
        ("scatter", "f4"),  # the largest residual from the line, radians
        ("v_mag", "f4"),
        ("clock_days", "f4"),
    ],
    align=True,
)


@dataclass(frozen=True)
class Groups:
    """Sets of rows of observations, each in rising order."""

    starts: NDArray[np.int64]
    rows: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def sizes(self) -> NDArray[np.int64]:
        return np.diff(self.starts)

    @cached_property
    def first_rows(self) -> NDArray[np.int64]:
        return self.rows[self.starts[:-1]]

    @cached_property
    def last_rows(self) -> NDArray[np.int64]:
        return self.rows[self.starts[1:] - 1]

    def count_of(self, flags: NDArray[np.bool_]) -> NDArray[np.int64]:
        """How many flags are set in each group, given a flag for each of `rows`."""
        return run_sums(flags, self.starts)

    def where(self, flags: NDArray[np.bool_]) -> "Groups":
        """The same groups with only the flagged rows."""
        return Groups(starts_of(self.count_of(flags)), self.rows[flags])

    def take(self, which: NDArray[np.integer] | NDArray[np.bool_]) -> "Groups":
        sizes = self.sizes[which]
        return Groups(starts_of(sizes), self.rows[elements_of_runs(self.starts[:-1][which], sizes)])

    def __add__(self, other: "Groups") -> "Groups":
        starts = np.concatenate([self.starts, other.starts[1:] + len(self.rows)])
        return Groups(starts, np.concatenate([self.rows, other.rows]))


NO_GROUPS = Groups(np.zeros(1, np.int64), np.zeros(0, np.int64))


def attributables(
    tracklets: Groups, astrometry: NDArray[np.void], planets: Planets
) -> NDArray[np.void]:
    out = np.empty(len(tracklets), ATTRIBUTABLE)
    _fit_all(tracklets.starts, tracklets.rows, astrometry, planets, out)
    return out


@inlined
def _fit_line(
    rows: NDArray[np.int64], skipped: int, astrometry: NDArray[np.void], extra: float, out: Record
) -> tuple[int, float]:
    """Returns the row that lies farthest from the line, and its chi-square."""
    origin, zero = astrometry[rows[0]].mjd_tdb, (0.0, 0.0, 0.0)
    total = lag = spread = mag = mags = 0.0
    place, slope, observer, velocity = zero, zero, zero, zero
    for row in rows:
        seen = astrometry[row]
        weight = (row != skipped) / (max(seen.sigma_east, seen.sigma_north) ** 2 + extra)
        total, lag = total + weight, lag + weight * (seen.mjd_tdb - origin)
        place = along(place, vec(seen.direction), weight)
        observer = along(observer, vec(seen.observer), weight)
        if not math.isnan(seen.v_mag):
            mag, mags = mag + seen.v_mag, mags + 1
    mean, place, observer = (
        origin + lag / total,
        scale(place, 1 / total),
        scale(observer, 1 / total),
    )
    for row in rows:
        seen, days = astrometry[row], astrometry[row].mjd_tdb - mean
        weight = (row != skipped) * days / (max(seen.sigma_east, seen.sigma_north) ** 2 + extra)
        spread += weight * days
        slope = along(slope, sub(vec(seen.direction), place), weight)
        velocity = along(velocity, sub(vec(seen.observer), observer), weight)
    moved = spread > total * 1e-11  # over more than half a second
    inverse = 1 / spread if moved else 0.0
    slope, direction = scale(slope, inverse), scale(place, 1 / norm(place))
    worst, worst_chi2, chi2, out.scatter = -1, 0.0, 0.0, 0.0
    for row in rows:
        seen, days = astrometry[row], astrometry[row].mjd_tdb - mean
        miss = across(sub(vec(seen.direction), along(place, slope, days)), direction)
        weight = (row != skipped) / (max(seen.sigma_east, seen.sigma_north) ** 2 + extra)
        chi2, out.scatter = (
            chi2 + weight * dot(miss, miss),
            max(out.scatter, norm(miss) * (weight > 0)),
        )
        leverage = min(weight * (1 / total + days * days * inverse), 0.95)
        if weight * dot(miss, miss) / (1 - leverage) > worst_chi2:
            worst, worst_chi2 = row, weight * dot(miss, miss) / (1 - leverage)
    inflation = max(1.0, chi2 / (2 * len(rows) - 2 + 1e-9))
    out.mjd_tdb, out.v_mag = mean, mag / mags if mags else math.nan
    out.sigma_position = math.sqrt(inflation / total)
    out.sigma_rate = math.sqrt(inflation / spread) if moved else math.inf
    store(out.direction, 0, direction)
    store(out.rate, 0, scale(across(slope, direction), 1 / norm(place)))
    store(out.observer, 0, observer)
    store(out.observer, 3, scale(velocity, inverse))
    return worst, worst_chi2


@kernel
def _fit_all(
    starts: NDArray[np.int64],
    rows: NDArray[np.int64],
    astrometry: NDArray[np.void],
    planets: Planets,
    out: NDArray[np.void],
) -> None:
    for k in range(len(out)):
        members, tracklet = rows[starts[k] : starts[k + 1]], out[k]
        first, last = astrometry[members[0]], astrometry[members[len(members) - 1]]
        rate = norm(sub(vec(last.direction), vec(first.direction))) / max(
            last.mjd_tdb - first.mjd_tdb, 1e-3
        )
        skipped = -1
        for _ in range(2):
            skipped, chi2 = _fit_line(
                members,
                skipped,
                astrometry,
                unstated_variance(rate, float(first.clock_days), 0.0),
                tracklet,
            )
            if chi2 < WILD_CHI2 or len(members) < 4:
                break
        tracklet.sigma_position = max(tracklet.sigma_position, first.sigma_floor)
        tracklet.clock_days = first.clock_days
        x, v = earth_state(planets, tracklet.mjd_tdb)
        store(tracklet.earth, 0, x)
        store(tracklet.earth, 3, v)

"""The arrows that are stored, each at the new moon of its tracklet's lunation."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.arrows.hypotheses import HYPOTHESIS, REFERENCE, HypothesisArray
from heliolinc_db.linking.arrows.transform import arrow_values
from heliolinc_db.linking.clusters import Clusters
from heliolinc_db.linking.region.work_region import WorkRegion
from heliolinc_db.orbits.kepler import kepler_states
from heliolinc_db.ragged import pick
from heliolinc_db.sky.directions import east_north, to_ecliptic
from heliolinc_db.sky.lunations import lunation_of_night, new_moon_mjd
from heliolinc_db.sky.planets import earth_states

# The box of the paper's appendix B.3, radians a day at the reference hypothesis.
MAIN_BELT_LON_RATES, MAIN_BELT_LAT_RATE = (3.5e-3, 5.5e-3), 2e-3


class Arrows(NamedTuple):
    tracklet: NDArray[np.int64]
    source: NDArray[np.int64]  # the number of its hypothesis, or the place of its cluster
    epoch_mjd_tdb: NDArray[np.float64]
    value: NDArray[np.float64]  # heliocentric direction, and velocity over distance

    def take(self, which: NDArray[Any]) -> "Arrows":
        return Arrows(*(column[which] for column in self))

    def ecliptic_rates(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        east, north = east_north(to_ecliptic(self.value[:, :3]))
        rate = to_ecliptic(self.value[:, 3:])
        return np.vecdot(rate, east), np.vecdot(rate, north)

    def main_belt_tracklets(self) -> NDArray[np.int64]:
        lon_rate, lat_rate = self.ecliptic_rates()
        slowest, fastest = MAIN_BELT_LON_RATES
        return self.tracklet[
            (slowest < lon_rate) & (lon_rate < fastest) & (abs(lat_rate) < MAIN_BELT_LAT_RATE)
        ]


class ArrowTable(Protocol):
    """The table `arrows`, as the paper's search of one region uses it."""

    def lacking(
        self, lunation: int, hypothesis_id: int, tracklets: NDArray[np.int64]
    ) -> NDArray[np.int64]:
        """Those of a lunation's tracklets that have no stored arrow under this hypothesis."""

    def write(self, arrows: Arrows) -> None: ...

    def partitions(
        self, lunation: int, hypothesis_id: int, margin_order: int
    ) -> Iterator[tuple[Arrows, NDArray[np.bool_]]]:
        """Each partition's arrows with those of a margin, and which of them are its own.

        The margin is the HEALPix pixels of that order which touch the partition. The arrows are in
        order of tracklet, and have no radial velocity.
        """


def reference_times(region: WorkRegion, tracklets: NDArray[np.int64]) -> NDArray[np.float64]:
    nights = region.seen.stored["night"][region.tracklets.first_rows[tracklets]]
    return new_moon_mjd(lunation_of_night(nights))


def hypothesis_arrows(
    region: WorkRegion,
    tracklets: NDArray[np.int64],
    cell: HypothesisArray = REFERENCE,
    number: int = 0,
) -> Arrows:
    """`cell` is an array of one hypothesis."""
    count = len(tracklets)
    return _arrows(region, tracklets, np.full(count, number), np.repeat(cell, count))


def cluster_arrows(
    region: WorkRegion, clusters: Clusters, which: NDArray[np.int64], tracklets: NDArray[np.int64]
) -> Arrows:
    """Each tracklet's arrow at the distance and radial velocity of cluster `which`, once."""
    tracklets, first = np.unique(tracklets, return_index=True)
    which = which[first]
    days = reference_times(region, tracklets) - clusters["epoch_mjd_tdb"][which]
    states = kepler_states(clusters["state"][which], days)
    x, v = states[:, :3], states[:, 3:]
    cells = np.zeros(len(tracklets), HYPOTHESIS)
    cells["gamma"], cells["gamma_dot"] = np.vecdot(x, x) ** -0.5, np.vecdot(x, v) / np.vecdot(x, x)
    cells["half_gamma"], cells["half_gamma_dot"] = cells["gamma"] / 10, cells["gamma"] ** 1.5 / 300
    cells["excess_speed"] = np.inf
    cells["near_root"] = np.vecdot(x, region.attributables["direction"][tracklets]) < 0
    return _arrows(region, tracklets, which, cells)


def _arrows(
    region: WorkRegion,
    tracklets: NDArray[np.int64],
    source: NDArray[np.int64],
    cells: HypothesisArray,
) -> Arrows:
    """Only a tracklet with a rate, whose line of sight reaches the distance, has an arrow."""
    epochs, fitted = reference_times(region, tracklets), pick(region.attributables, tracklets)
    values = arrow_values(fitted, cells, epochs, region.planets)
    if (geocentric := cells["geocentric"]).any():
        earth = earth_states(region.planets, epochs[geocentric])
        states = values[geocentric] / cells["gamma"][geocentric, None] + earth
        values[geocentric] = states / np.linalg.norm(states[:, :3], axis=1, keepdims=True)
    kept = np.isfinite(values).all(axis=1) & np.isfinite(fitted["sigma_rate"])
    return Arrows(tracklets[kept], source[kept], epochs[kept], values[kept])

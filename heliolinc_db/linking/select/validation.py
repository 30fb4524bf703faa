"""The tests that a cluster must pass to be a linkage, and the record of their results."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.clusters import ClusterArray, Clusters
from heliolinc_db.linking.extend.nights import LEAST_NIGHTS, enough_nights
from heliolinc_db.linking.preset import Preset
from heliolinc_db.ragged import elements_of_runs, group_numbers, joined

VETOED_SHARE = 0.5

RESULT = np.dtype(
    [("cluster", "i8"), ("test", "S16"), ("statistic", "f8"), ("threshold", "f8"), ("passed", "?")]
)
"""`cluster` is a place in the list of clusters that the results come with."""
ResultArray = NDArray[np.void]

REASONS = {
    "subset": "a part of a larger cluster",
    "single_night": "all of its tracklets are from one night",
    "duplicate_times": "two tracklets share an exposure, so it was split",
    "refit": "the six-parameter refit leaves large residuals",
    "gauss": "neither the refit nor Gauss's method gives an orbit",
    "convergence": "the least-squares orbit does not converge",
    "orbit_fit": "the orbit leaves large residuals",
    "nights": "too few nights for its odds",
    "chance": "too likely to be chance",
    "veto": "an analyst rejected it",
    "overlap": "a better cluster holds some of its observations",
}


class Test(NamedTuple):
    name: str
    statistic: NDArray[np.number]
    threshold: float
    passed: NDArray[np.bool_]

    def results(self, clusters: NDArray[np.int64]) -> ResultArray:
        """`clusters` numbers the clusters that the arrays describe."""
        out = np.empty(len(clusters), RESULT)
        out["cluster"] = clusters
        out["test"] = self.name
        out["threshold"] = self.threshold
        out["statistic"], out["passed"] = self.statistic, self.passed
        return out


@dataclass(frozen=True)
class Vetoes:
    """The observations of rejected linkages, sorted by row."""

    rows: NDArray[np.int64]
    linkage_ids: NDArray[np.int64]
    sizes: NDArray[np.int64]  # of the rejected linkage

    def largest_share(self, clusters: Clusters) -> NDArray[np.float64]:
        """The largest part of any rejected linkage that each cluster holds."""
        shares, groups = np.zeros(len(clusters)), clusters.groups
        if len(self.rows):
            first = np.searchsorted(self.rows, groups.rows)
            counts = np.searchsorted(self.rows, groups.rows, "right") - first
            places = elements_of_runs(first, counts)
            holder = np.repeat(group_numbers(groups.starts), counts)
            keys = np.stack([holder, self.linkage_ids[places]])
            _, where, held = np.unique(keys, axis=1, return_index=True, return_counts=True)
            np.maximum.at(shares, holder[where], held / self.sizes[places[where]])
        return shares


def tests(clusters: Clusters, preset: Preset, vetoes: Vetoes) -> Iterator[Test]:
    yield Test("nights", clusters["n_nights"], LEAST_NIGHTS, enough_nights(clusters))
    reduced = clusters["chi2"] / np.maximum(2 * clusters["n_observations"] - 6, 1)
    yield Test("orbit_fit", reduced, preset.max_reduced_chi2, reduced <= preset.max_reduced_chi2)
    chance = clusters["chance"]
    yield Test("chance", chance, preset.max_chance, chance <= preset.max_chance)
    if len(vetoes.rows):
        share = vetoes.largest_share(clusters)
        yield Test("veto", share, VETOED_SHARE, share <= VETOED_SHARE)


def is_acceptable(clusters: Clusters, preset: Preset, vetoes: Vetoes) -> NDArray[np.bool_]:
    return np.logical_and.reduce([test.passed for test in tests(clusters, preset, vetoes)])


def results_until_failure(sequence: list[Test]) -> ResultArray:
    alive, parts = np.arange(len(sequence[0].passed)), []
    for test in sequence:
        reached = test._replace(statistic=test.statistic[alive], passed=test.passed[alive])
        parts.append(reached.results(alive))
        alive = alive[test.passed[alive]]
    return joined(parts, RESULT)


def check_orbits(records: ClusterArray) -> None:
    """Raise ValueError if a fit has gone wrong in a way that none of the tests sees."""
    for name in ("state", "covariance", "chi2", "rms_arcsec", "chance"):
        if not np.isfinite(records[name]).all():
            raise ValueError(f"its fit gave no finite {name}")


NO_VETOES = Vetoes(*np.zeros((3, 0), np.int64))

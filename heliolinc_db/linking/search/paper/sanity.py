"""The checks that need no fit (section 5.1). A cluster here is a set of tracklet numbers."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from heliolinc_db.linking.region.observations import SAME_EXPOSURE_DAYS
from heliolinc_db.linking.region.work_region import WorkRegion
from heliolinc_db.linking.search.paper.limits import MOST_SPLITS

Cluster = frozenset[int]


def proper_subsets(clusters: Iterable[Cluster]) -> set[Cluster]:
    holding: defaultdict[int, list[Cluster]] = defaultdict(list)
    subsets = set()
    for cluster in sorted(clusters, key=len, reverse=True):
        if any(cluster < larger for larger in min((holding[t] for t in cluster), key=len)):
            subsets.add(cluster)
        else:
            for tracklet in cluster:
                holding[tracklet].append(cluster)
    return subsets


def clashes(cluster: Cluster, region: WorkRegion) -> set[tuple[int, int]]:
    """The pairs of its tracklets that have a detection in the same exposure."""
    members = np.array(sorted(cluster))
    groups = region.tracklets.take(members)
    order = np.argsort(groups.rows, kind="stable")
    rows, holder = groups.rows[order], np.repeat(members, groups.sizes)[order]
    apart = (np.diff(region.seen.station_night[rows]) != 0) | (
        np.diff(region.seen.astrometry["mjd_tdb"][rows]) > SAME_EXPOSURE_DAYS
    )
    exposures = np.split(holder, np.flatnonzero(apart) + 1) if not apart.all() else []
    return {
        pair
        for exposure in exposures
        for pair in itertools.combinations(sorted(set(exposure.tolist())), 2)
    }


def split(cluster: Cluster, clashing: set[tuple[int, int]]) -> tuple[list[Cluster], bool]:
    """The largest parts without a clash, of the first MOST_SPLITS; and whether there were more."""

    def parts(members: Cluster) -> Iterator[Cluster]:
        pair = next((pair for pair in ordered if members.issuperset(pair)), None)
        if pair is None:
            yield members
        else:  # Either the first stays and all that clash with it go, or it goes.
            yield from parts(
                members - {b if a == pair[0] else a for a, b in ordered if pair[0] in (a, b)}
            )
            yield from parts(members - {pair[0]})

    ordered = sorted(clashing)
    met = list(itertools.islice(parts(cluster), MOST_SPLITS + 1))
    found = list(dict.fromkeys(met[:MOST_SPLITS]))
    smaller = proper_subsets(found)
    return [part for part in found if part not in smaller], len(met) > MOST_SPLITS

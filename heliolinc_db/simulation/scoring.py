"""Scoring linkages against known identities. No search ever sees these labels.

An object is *linkable* if it has tracklets (two or more points from one station on one night) on
three nights within a window, and *sparse* if it is not but has tracklets on four nights in all. It
is *recovered* if a pure linkage holds three of its nights, and *found* if it is also linkable.

The verdicts are those of Holman et al. 2018, section 4.2. A *pure* cluster is all one object. A
*valid* one has three tracklets of one object among others. Any other is *erroneous*.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Floats, Ints, group_numbers, run_starts
from heliolinc_db.sky.lunations import NIGHT_DAYS

NO_OBJECT = -1
VERDICTS = ("pure", "valid", "erroneous")
PURE, VALID, ERRONEOUS = range(3)
WINDOW_DAYS = 30.0
LEAST_NIGHTS = LEAST_TRACKLETS = 3
LEAST_SPARSE_NIGHTS = 4

OBJECT = np.dtype(
    [
        ("n_observations", "i8"),
        ("n_tracklet_nights", "i8"),
        ("linkable", "?"),
        ("sparse", "?"),
        ("n_pure_linkages", "i8"),
        ("linkage_id", "i8"),  # the largest pure linkage with three of its nights, or -1
        ("n_gathered", "i8"),  # its observations in that linkage
    ]
)
ObjectArray = NDArray[np.void]
LINKAGE = np.dtype([("linkage_id", "i8"), ("verdict", "i8"), ("object", "i8")])
"""`object` is the one with the most tracklets in it, or NO_OBJECT."""
JudgedArray = NDArray[np.void]


@dataclass(frozen=True)
class Totals:
    n_linkable: int
    n_found: int
    n_sparse: int
    n_sparse_recovered: int
    n_split: int  # objects with more than one pure linkage
    n_pure: int
    n_valid: int
    n_erroneous: int
    completeness: float | None  # found over linkable
    purity: float | None  # pure over all linkages
    gathered: float | None  # share of found objects' observations in their largest pure linkage


@dataclass(frozen=True)
class Score:
    objects: ObjectArray  # OBJECT, by the object's number
    linkages: JudgedArray  # LINKAGE, in order of id

    @property
    def found(self) -> NDArray[np.bool_]:
        return self.objects["linkable"] & (self.objects["n_gathered"] > 0)

    def totals(self, among: NDArray[np.bool_] | None = None) -> Totals:
        """Of everything, or of some objects and the linkages that are mostly theirs."""
        objects, linkages, found = self.objects, self.linkages, self.found
        if among is not None:
            objects, found = objects[among], found[among]
            linkages = linkages[np.append(among, False)[linkages["object"]]]
        n_pure, n_valid, n_erroneous = np.bincount(linkages["verdict"], minlength=3).tolist()
        of_found = objects[found]
        n_linkable, n_found = int(objects["linkable"].sum()), len(of_found)
        return Totals(
            n_linkable=n_linkable,
            n_found=n_found,
            n_sparse=int(objects["sparse"].sum()),
            n_sparse_recovered=int((objects["sparse"] & (objects["n_gathered"] > 0)).sum()),
            n_split=int((objects["n_pure_linkages"] > 1).sum()),
            n_pure=n_pure,
            n_valid=n_valid,
            n_erroneous=n_erroneous,
            completeness=_share(n_found, n_linkable),
            purity=_share(n_pure, len(linkages)),
            gathered=_share(of_found["n_gathered"].sum(), of_found["n_observations"].sum()),
        )


def score(
    objects: Ints,
    stations: NDArray[np.bytes_],
    mjd_utc: Floats,
    member_linkage_ids: Ints,
    member_rows: Ints,
    window_days: float = WINDOW_DAYS,
) -> Score:
    """Score linkages, given as pairs of a linkage's id and the row of an observation.

    The first three arrays describe the observations. `objects` numbers them from 0, with NO_OBJECT
    for a detection that is of none, which makes any linkage impure.
    """
    nights = _number_nights(objects, mjd_utc)
    codes, station_numbers = np.unique(stations, return_inverse=True)
    tracklets = np.where(nights < 0, -1, nights * len(codes) + station_numbers)
    table = _linkable(objects, mjd_utc, nights, tracklets, window_days)

    ids, which = np.unique(member_linkage_ids, return_inverse=True)
    linkages = np.empty(len(ids), LINKAGE)
    once = _one_of_each(which, tracklets[member_rows])
    linkages["linkage_id"] = ids
    linkages["verdict"], linkages["object"] = judge(which[once], objects[member_rows[once]])

    sizes = np.bincount(which[_one_of_each(which, member_rows)], minlength=len(ids))
    n_nights = np.bincount(which[_one_of_each(which, nights[member_rows])], minlength=len(ids))
    pure = np.flatnonzero(linkages["verdict"] == PURE)
    table["n_pure_linkages"] = np.bincount(linkages["object"][pure], minlength=len(table))
    enough = pure[n_nights[pure] >= LEAST_NIGHTS]
    best = enough[_largest_of_each(linkages["object"][enough], sizes[enough])]
    table["linkage_id"] = -1
    table["linkage_id"][linkages["object"][best]] = ids[best]
    table["n_gathered"][linkages["object"][best]] = sizes[best]
    return Score(table, linkages)


def judge(clusters: Ints, objects: Ints) -> tuple[Ints, Ints]:
    """The verdict and the commonest object of clusters numbered from 0, from their tracklets'."""
    order = np.lexsort((objects, clusters))
    starts = run_starts(clusters[order], objects[order])
    cluster, object_ = clusters[order[starts[:-1]]], objects[order[starts[:-1]]]
    counts = np.where(object_ == NO_OBJECT, 0, np.diff(starts))
    best = _largest_of_each(cluster, counts)
    is_pure = counts[best] == np.bincount(clusters)
    verdicts = np.select([is_pure, counts[best] >= LEAST_TRACKLETS], [PURE, VALID], ERRONEOUS)
    return verdicts, object_[best]


def _number_nights(objects: Ints, mjd_utc: Floats) -> Ints:
    """An object's night lasts half a day from its first observation. -1 where there is no object.

    The numbers rise with the object, and then with time.
    """
    real = np.flatnonzero(objects != NO_OBJECT)
    order = real[np.lexsort((mjd_utc[real], objects[real]))]
    keys = objects[order] + 1j * mjd_utc[order]  # Complex numbers sort by object and then by time.
    following = np.searchsorted(keys, keys + 1j * NIGHT_DAYS, "right").tolist()
    starts = [0]
    while starts[-1] < len(order):
        starts.append(following[starts[-1]])
    nights = np.full(len(objects), -1)
    nights[order] = group_numbers(np.array(starts))
    return nights


def _linkable(
    objects: Ints, mjd_utc: Floats, nights: Ints, tracklets: Ints, window_days: float
) -> ObjectArray:
    table = np.zeros(objects.max(initial=NO_OBJECT) + 1, OBJECT)
    table["n_observations"] = np.bincount(objects[objects != NO_OBJECT], minlength=len(table))
    _, back, sizes = np.unique(tracklets, return_inverse=True, return_counts=True)
    paired = np.flatnonzero((sizes[back] >= 2) & (objects != NO_OBJECT))
    firsts = paired[_largest_of_each(nights[paired], -mjd_utc[paired])]
    table["n_tracklet_nights"] = np.bincount(objects[firsts], minlength=len(table))
    early, late = firsts[: 1 - LEAST_NIGHTS], firsts[LEAST_NIGHTS - 1 :]
    close = (objects[early] == objects[late]) & (mjd_utc[late] - mjd_utc[early] <= window_days)
    table["linkable"][objects[early[close]]] = True
    table["sparse"] = ~table["linkable"] & (table["n_tracklet_nights"] >= LEAST_SPARSE_NIGHTS)
    return table


def _one_of_each(groups: Ints, keys: Ints) -> Ints:
    """A place for each distinct pair."""
    order = np.lexsort((keys, groups))
    return order[run_starts(groups[order], keys[order])[:-1]]


def _largest_of_each(groups: Ints, values: NDArray[np.number]) -> Ints:
    """For each group, in order, the first place of its largest value."""
    order = np.lexsort((-values, groups))
    return order[run_starts(groups[order])[:-1]]


def _share(part: int, whole: int) -> float | None:
    return float(part / whole) if whole else None

"""Which row of a new version of a file stands for which row of an old one."""

import functools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.ingest.duplicates import SAME_SECONDS
from heliolinc_db.ragged import Floats, Ints, group_numbers, lookup, run_starts
from heliolinc_db.sky.constants import ARCSEC, DAY_SECONDS
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.store.observations.versions import Rows

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# How far a corrected observation is still known for what it was. At Rubin's depth, another source
# lies within 10" of one in a hundred.
REMEASURED_ARCSEC = 10.0
# With its own id it may move farther. An id alone proves nothing: many files count from 1.
NAMESAKE_ARCSEC = 60.0
NAMESAKE_SECONDS = 300.0
# Rounding to 80 columns moves a position by less, and measuring a star again moves it by more.
UNMOVED_ARCSEC = 0.01

Flags = NDArray[np.bool_]


class Matches(NamedTuple):
    """For each old row, places among the new rows, or -1."""

    remeasured: Ints
    """The same source at the same time and station."""
    nearby: Ints
    """The nearest within REMEASURED_ARCSEC, at any time and station."""
    apart_arcsec: Floats
    """How far that one is."""

    @property
    def unmoved(self) -> Ints:
        return np.where(self.apart_arcsec < UNMOVED_ARCSEC, self.nearby, -1)


class NewVersion:
    """A version's rows. The `version` of one is the earlier file that holds it too, or 0."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        exposure = groups(rows["station"], rows["mjd_utc"])
        self.exposure_sizes = np.bincount(exposure)[exposure]
        self._exposures = rows[np.unique(groups(exposure, rows["version"]), return_index=True)[1]]
        self._places = _places(rows)

    @functools.cached_property
    def _sky(self) -> "KDTree":
        return _tree(self._places)

    def has_exposure(self, old: Rows) -> Flags:
        return _nearest(_moments(old), _moments(self._exposures)) >= 0

    def repeats_exposure(self, old: Rows) -> Flags:
        """Whether it repeats some observation that the row's version has in that exposure."""
        ours, theirs = (
            np.column_stack([_moments(rows), 2.0 * rows["version"]])
            for rows in (self._exposures, old)
        )
        return _nearest(theirs, ours) >= 0

    def matches(self, old: Rows) -> Matches:
        new = self.rows
        places = _places(old)
        apart, nearby = self._sky.query(places, distance_upper_bound=REMEASURED_ARCSEC)
        found = np.isfinite(apart)
        # Where the old version had both rows, they are two detections of a star.
        found[found] = new["version"][nearby[found]] != old["version"][found]

        remeasured = np.full(len(old), -1)
        if (shared := self.has_exposure(old)).any():
            remeasured[shared] = _nearest(
                np.hstack([_moments(old[shared]), places[shared] / REMEASURED_ARCSEC]),
                np.hstack([_moments(new), self._places / REMEASURED_ARCSEC]),
            )
        namesake = lookup(new["obs_id"], old["obs_id"])
        near = (namesake >= 0) & (old["obs_id"] != b"")
        near &= new["version"][namesake] != old["version"]
        near &= np.linalg.norm(self._places[namesake] - places, axis=1) < NAMESAKE_ARCSEC
        near &= abs(new["mjd_utc"][namesake] - old["mjd_utc"]) * DAY_SECONDS < NAMESAKE_SECONDS
        return Matches(
            remeasured=np.where(near, namesake, remeasured),
            nearby=np.where(found, nearby, -1),
            apart_arcsec=np.where(found, apart, np.inf),
        )

    def resembles(self, old: Rows, nearby: Ints) -> Flags:
        """The rows with a neighbour, where those are most of their night or of the neighbours'."""
        found = nearby >= 0
        night = groups(old["version"], old["station"], old["night"])
        resembling = 2 * count_in_group(night, found) > np.bincount(night)[night]
        if found.any():
            new_night = groups(self.rows["station"], self.rows["night"])
            version = old["version"][found]
            neighbour = nearby[found]
            is_first = np.zeros(len(neighbour), bool)
            is_first[np.unique(groups(version, neighbour), return_index=True)[1]] = True
            n_neighbours = count_in_group(groups(version, new_night[neighbour]), is_first)
            resembling[found] |= 2 * n_neighbours > np.bincount(new_night)[new_night[neighbour]]
        return resembling & found

    def heirs(self, old: Rows) -> Ints:
        """For each row that has left play, the place of its correction, or -1."""
        found = self.matches(old)
        redated = np.where(self.resembles(old, found.nearby), found.nearby, -1)
        choices = [self._on_same_line(old)]
        for places in (found.remeasured, found.unmoved, redated):
            is_neighbour = self.rows["file_id"][places] == old["file_id"]  # It came with the row.
            choices.append(np.where(is_neighbour, -1, places))
        return np.select([places >= 0 for places in choices], choices, -1)

    def _on_same_line(self, old: Rows) -> Ints:
        """A file that is read again with other options may give quite other values."""
        ours, theirs = (
            (rows["file_id"].astype(np.int64) << 40) + rows["line_number"]
            for rows in (self.rows, old)
        )
        lines, first, counts = np.unique(ours, return_index=True, return_counts=True)
        place = lookup(lines, theirs)
        is_reread = (place >= 0) & (counts[place] == 1)
        return np.where(is_reread, first[place], -1)


def groups(*keys: NDArray[np.generic]) -> Ints:
    """Numbers from 0 that are equal where all the keys are."""
    order = np.lexsort(keys)
    numbers = np.empty(len(order), np.int64)
    numbers[order] = group_numbers(run_starts(*(key[order] for key in keys)))
    return numbers


def count_in_group(group: Ints, flags: Flags) -> Ints:
    """For each row, how many of its group are flagged."""
    return np.bincount(group, flags).astype(np.int64)[group]


def _places(rows: Rows) -> Floats:
    return unit_vectors(rows["ra_deg"], rows["dec_deg"]) / ARCSEC


def _moments(rows: Rows) -> Floats:
    """Coordinates in which the times of one exposure differ by less than 1."""
    station = 2.0 * np.ascontiguousarray(rows["station"]).view(np.uint32)
    return np.column_stack([station, rows["mjd_utc"] * (DAY_SECONDS / SAME_SECONDS)])


def _tree(points: Floats) -> "KDTree":
    from scipy.spatial import KDTree

    return KDTree(points, balanced_tree=False, compact_nodes=False)


def _nearest(points: Floats, others: Floats) -> Ints:
    """For each point, the nearest of the others within 1 on every axis, or -1."""
    distance, place = _tree(others).query(points, p=np.inf, distance_upper_bound=1)
    return np.where(np.isfinite(distance), place, -1)

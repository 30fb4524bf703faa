"""Forming one night's tracklets: those that the observer named, then long tracks, then pairs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.region.density import CLUMP_DENSITY
from heliolinc_db.linking.region.exposures import Exposures
from heliolinc_db.linking.region.observations import Observations
from heliolinc_db.linking.tracklets.attributables import NO_GROUPS, Groups, attributables
from heliolinc_db.linking.tracklets.following import FEWEST_DETECTIONS, followed_tracks
from heliolinc_db.linking.tracklets.pair_odds import FASTEST_RAD_PER_DAY
from heliolinc_db.linking.tracklets.pairing import paired_tracklets
from heliolinc_db.ragged import run_starts
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.planets import Planets

# Our choices.
_MOVED_RAD, _MOVED_SIGMAS = 1 * ARCSEC, 8  # A track that goes so far is no fixed source.
_NAMED_SCATTER_RAD, _NAMED_BEND = 120 * ARCSEC, 0.05  # the second of its length
_SMOOTH_BY_CHANCE = 0.01  # how often the steps between unrelated points may all turn so little
_SHARPEST_TURN_RAD, _LARGEST_SPEEDUP = np.pi / 4, 10  # from one step to the next


class Tracklets(NamedTuple):
    groups: Groups
    is_named: NDArray[np.bool_]
    is_followed: NDArray[np.bool_]
    capped: NDArray[np.bool_]  # for each row: whether it was passed over as part of a clump


class TrackletFormer:
    """Between its two steps the caller finds which of `may_be_fixed` are stationary."""

    def __init__(self, names: NDArray[np.int64], seen: Observations, planets: Planets) -> None:
        """`names` has 0 for a loose detection."""
        self._seen, self._named = seen, _named_tracklets(names, seen, planets)
        self._loose = np.ones(len(seen), bool)
        self._loose[self._named.rows] = False
        self._moving = self._still = NO_GROUPS
        self._clumped = np.zeros(len(seen), bool)
        self.may_be_fixed = self._loose.copy()
        if self._loose.any():
            self._exposures = Exposures(seen)
            self._clumped = self._loose & (self._exposures.density > CLUMP_DENSITY)
            tracks = followed_tracks(self._loose, seen, self._exposures)
            fitted = attributables(tracks, seen.astrometry, planets)
            rate, mjd = np.linalg.norm(fitted["rate"], axis=1), seen.astrometry["mjd_tdb"]
            moves = rate * (mjd[tracks.last_rows] - mjd[tracks.first_rows]) > _MOVED_RAD
            moves &= rate > _MOVED_SIGMAS * fitted["sigma_rate"]
            self._moving, self._still = tracks.take(moves), tracks.take(~moves)
            self.may_be_fixed[self._moving.rows] = False

    def tracklets(self, stationary: NDArray[np.bool_]) -> Tracklets:
        still = self._still.where(~stationary[self._still.rows])
        still = still.take(
            (still.sizes >= FEWEST_DETECTIONS) & (2 * still.sizes > self._still.sizes)
        )
        still = still.take(still.count_of(self._clumped[still.rows]) == 0)
        free = self.may_be_fixed & ~stationary & ~self._clumped
        free[self._still.rows] = False
        pairs, capped = NO_GROUPS, self._clumped & self.may_be_fixed & ~stationary
        if free.any():
            loose = self._loose & ~self._clumped
            pairs, crowded = paired_tracklets(free, loose, self._seen, self._exposures)
            capped |= crowded
        groups = self._named + self._moving + still + pairs
        order = np.argsort(groups.first_rows, kind="stable")
        is_named = order < len(self._named)
        is_followed = ~is_named & (order < len(self._named) + len(self._moving))
        return Tracklets(groups.take(order), is_named, is_followed, capped)


def _named_tracklets(names: NDArray[np.int64], seen: Observations, planets: Planets) -> Groups:
    """Group rows by station night and name. A group that is not one source stays loose."""
    rows = np.flatnonzero(names)
    rows = rows[np.lexsort((names[rows], seen.station_night[rows]))]
    groups = Groups(run_starts(seen.station_night[rows], names[rows]), rows)
    fitted = attributables(groups, seen.astrometry, planets)
    ends = seen.astrometry["direction"][[groups.first_rows, groups.last_rows]]
    length = np.linalg.norm(ends[1] - ends[0], axis=1)
    straight = fitted["scatter"] < _NAMED_SCATTER_RAD + _NAMED_BEND * length
    kept = straight & (np.linalg.norm(fitted["rate"], axis=1) < 20 * FASTEST_RAD_PER_DAY)
    for k in np.flatnonzero(~kept & (groups.sizes > 2)):
        kept[k] = _is_smooth(seen.astrometry[rows[groups.starts[k] : groups.starts[k + 1]]])
    return groups.take(kept)


def _is_smooth(points: NDArray[np.void]) -> bool:
    """Whether each step follows on from the last, as on the fast and curved track of a flyby."""
    poles = np.cross(points["direction"][:-1], points["direction"][1:])
    steps, days = np.linalg.norm(poles, axis=1), np.diff(points["mjd_tdb"])
    if steps.min() < _MOVED_RAD or days.min() <= 0:
        return False
    turns = np.vecdot(poles[:-1], poles[1:]) / (steps[:-1] * steps[1:])
    sharpest = min(np.pi * _SMOOTH_BY_CHANCE ** (1 / len(turns)), _SHARPEST_TURN_RAD)
    changes = abs(np.diff(np.log(steps / days)))
    return bool(turns.min() > np.cos(sharpest) and changes.max() < np.log(_LARGEST_SPEEDUP))

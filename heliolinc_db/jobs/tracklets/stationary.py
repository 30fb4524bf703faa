"""Deriving the stationary flags again, on nights that have changed and on those around them.

A flag depends only on which observations are live within a week of it, and not on their history.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.region.errors import ErrorModel, sigma_rad
from heliolinc_db.linking.tracklets.stationary import (
    NIGHTS_AROUND,
    WIDEST_RAD,
    recurs,
    same_place_rad,
)
from heliolinc_db.ragged import Ints, joined, pick
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations import stationary as store
from heliolinc_db.store.observations.nights import night_keys
from heliolinc_db.store.observations.regions import Bounds, runs_of_nights
from heliolinc_db.store.observations.stationary import PLACE

# A better copy can move an observation by a fraction of an arcsecond.
_DISTURBED_RAD = 1.2 * WIDEST_RAD


class StationaryFlags:
    def __init__(
        self, connection: Connection, nights: NDArray[np.void], errors: ErrorModel
    ) -> None:
        self._connection, self._nights, self._errors = connection, nights, errors

    def derive(self, bounds: Bounds, stored: NDArray[np.void], loose_ids: Ints) -> Ints:
        """For the live observations of the region's changed nights. Returns the stationary ones.

        Another night on which a flag changes is marked as changed in its turn.
        """
        connection = self._connection
        if not len(loose_ids) and not store.any_loose_around(connection, bounds, NIGHTS_AROUND):
            return loose_ids
        changed = store.changed_places(connection, bounds, stored)
        live, is_loose = (
            pick(changed, changed["is_live"]),
            np.isin(changed["observation_id"], loose_ids),
        )
        loose = live if (is_loose == changed["is_live"]).all() else pick(changed, is_loose)
        stationary = self._recurs(loose, live)
        # Only a night that had observations before can have lost what confirmed another's flag.
        had_some = self._nights[self._nights["n_live"] > 0]
        disturbed = pick(changed, np.isin(night_keys(changed), night_keys(had_some)))
        raised, doubted = [], []
        for others in self._live_around(changed, skipped=bounds):
            stationary |= self._recurs(loose, others)
            settled = pick(others, ~others["is_unformed"])
            confirmed = self._recurs(settled, live)
            raised.append(pick(settled, confirmed & ~settled["is_stationary"]))
            flagged = pick(settled, ~confirmed & settled["is_stationary"])
            radius = np.full(len(flagged), _DISTURBED_RAD)
            doubted.append(pick(flagged, recurs(flagged, radius, disturbed)))

        is_loose[is_loose] = stationary
        new_ids = joined(raised, PLACE)["observation_id"]
        new_ids = new_ids[~store.in_whole_tracklets(connection, new_ids)]
        lifted_ids = self._not_recurring(joined(doubted, PLACE))
        ids, was = changed["observation_id"], changed["is_stationary"]
        store.flag_on_formed_nights(connection, new_ids)
        lowered_ids = np.concatenate([ids[was & ~is_loose], lifted_ids])
        store.change_flags(connection, ids[is_loose & ~was], lowered_ids)
        return ids[is_loose]

    def _not_recurring(self, sources: NDArray[np.void]) -> NDArray[np.int64]:
        found = np.zeros(len(sources), bool)
        for others in self._live_around(sources):
            found |= self._recurs(sources, others)
        return sources["observation_id"][~found]

    def _recurs(self, sources: NDArray[np.void], others: NDArray[np.void]) -> NDArray[np.bool_]:
        sigma = sigma_rad(sources["sigma_ra_arcsec"], self._errors.of(sources))
        return recurs(sources, same_place_rad(sigma), others)

    def _live_around(
        self, sources: NDArray[np.void], skipped: Bounds | None = None
    ) -> Iterator[NDArray[np.void]]:
        """A batch at a time. The changed nights of `skipped` need not be among them."""
        own, night = np.unique(sources["night"]), self._nights["night"]
        if not len(own):
            return
        nearest = own[np.minimum(np.searchsorted(own, night - NIGHTS_AROUND), len(own) - 1)]
        wanted = abs(nearest - night) <= NIGHTS_AROUND
        if skipped:
            wanted &= ~skipped.holds_nights(self._nights) | self._nights["tracklets_formed"]
        for side in (night < own[0], night >= own[0]):
            for bounds, _ in runs_of_nights(self._nights[wanted & side]):
                places = store.read_places(self._connection, bounds)
                yield pick(places, places["is_live"])

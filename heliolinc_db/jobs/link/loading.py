"""Loading what a work unit computes on: observations, their tracklets, and stored clusters."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.clusters import CLUSTER, MEMBER, NONE, Clusters
from heliolinc_db.linking.region.observations import STORED, arrange_observations
from heliolinc_db.linking.region.surroundings import Surroundings
from heliolinc_db.linking.region.work_region import LOOSE, WorkRegion
from heliolinc_db.linking.select.validation import Vetoes
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.ragged import Ints, joined, lookup, pick, run_starts
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.regions import Bounds, read_observations
from heliolinc_db.store.observations.tracklets import (
    Memberships,
    read_members,
    read_memberships,
    read_tracklets,
)
from heliolinc_db.store.runs.clusters import ClusterRows, read_vetoes
from heliolinc_db.store.runs.members import Members
from heliolinc_db.workers import Workers


@dataclass(frozen=True)
class LoadedRegion:
    region: WorkRegion
    tracklet_ids: Ints  # of the region's tracklets

    def clusters(
        self, clusters: ClusterRows, members: Members, *, exclusive: bool = False
    ) -> Clusters:
        """Stored clusters, each with those of its members that are in the region.

        If they are `exclusive` they share no row, and come to share none.
        """
        which = lookup(clusters["cluster_id"], members["cluster_id"])
        rows = self.region.seen.rows_of(members["observation_id"])
        here = (which >= 0) & (rows >= 0)
        which, rows = self._with_whole_tracklets(which[here], rows[here], exclusive)
        records, placed = np.zeros(len(clusters), CLUSTER), np.zeros(len(rows), MEMBER)
        for name in set(CLUSTER.names or ()) & set(clusters.dtype.names or ()):
            records[name] = clusters[name]
        records["n_members"] = np.bincount(which, minlength=len(clusters))
        records["parent_cluster_id"] = clusters["cluster_id"]
        records["hypothesis_id"] = records["origin"] = NONE
        placed["row"] = np.sort(which << 32 | rows) & 0xFFFFFFFF
        return Clusters(records, placed)

    def _with_whole_tracklets(self, which: Ints, rows: Ints, exclusive: bool) -> tuple[Ints, Ints]:
        """An observer's tracklet is in a cluster whole or not at all, however it arrived."""
        named = self.region.context["whole"][rows].astype(np.int64)
        loose = named == LOOSE
        claims, counts = np.unique(named[~loose] << 32 | which[~loose], return_counts=True)
        if exclusive:  # It goes to the cluster that held the most of it.
            claims = claims[np.lexsort((-counts, claims >> 32))]
            claims = claims[np.unique(claims >> 32, return_index=True)[1]]
        whole = self.region.tracklets.take(claims >> 32)
        return (
            np.concatenate([which[loose], np.repeat(claims & 0xFFFFFFFF, whole.sizes)]),
            np.concatenate([rows[loose], whole.rows]),
        )

    def vetoes(self, connection: Connection) -> Vetoes:
        stored = read_vetoes(connection)
        rows = self.region.seen.rows_of(stored["observation_id"])
        order = np.argsort(rows)[np.count_nonzero(rows < 0) :]
        return Vetoes(rows[order], stored["linkage_id"][order], stored["size"][order])


@dataclass(frozen=True)
class RegionRows:
    """Rows as they were read. The first `n_region` observations are the unit's own region."""

    observations: NDArray[np.void]
    memberships: Memberships
    tracklets: NDArray[np.void]
    n_region: int
    surroundings: Surroundings | None = None  # if the region was read only along tracks
    bounds: Bounds | None = None  # if all free observations within them were read

    @staticmethod
    def around(
        connection: Connection, observations: NDArray[np.void], bounds: Bounds | None = None
    ) -> "RegionRows":
        """Read the tracklets of a region's observations."""
        memberships = read_memberships(connection, observations["observation_id"])
        nights = observations["night"][
            lookup(observations["observation_id"], memberships["observation_id"])
        ]
        tracklets = read_tracklets(
            connection, memberships["tracklet_id"], lunation_of_night(nights)
        )
        return RegionRows(observations, memberships, tracklets, len(observations), bounds=bounds)

    @staticmethod
    def along_tracks(
        connection: Connection, observations: NDArray[np.void], surroundings: Surroundings
    ) -> "RegionRows":
        """A part of a region, with the rest of each whole tracklet that it cuts."""
        rows = RegionRows.around(connection, observations)
        tracklets, held = rows.tracklets, rows.memberships
        which = lookup(tracklets["tracklet_id"], held["tracklet_id"])
        is_cut = np.bincount(which, minlength=len(tracklets)) < tracklets["n_observations"]
        rest = read_members(connection, tracklets["tracklet_id"][is_cut & tracklets["is_whole"]])
        lunations = np.empty(len(tracklets), np.int32)
        nights = observations["night"][
            lookup(observations["observation_id"], held["observation_id"])
        ]
        lunations[which] = lunation_of_night(nights)
        of_rest = lunations[lookup(tracklets["tracklet_id"], rest["tracklet_id"])]
        rows = rows._with(connection, rest["observation_id"], of_rest)
        return replace(rows, n_region=len(rows.observations), surroundings=surroundings)

    def only(self, kept: NDArray[np.bool_]) -> "RegionRows":
        """Narrow the region to some of its observations."""
        if kept.all():
            return self
        observations = pick(self.observations, kept)
        here = lookup(observations["observation_id"], self.memberships["observation_id"]) >= 0
        memberships = pick(self.memberships, here)
        return replace(
            self, observations=observations, memberships=memberships, n_region=len(observations)
        )

    def without(self, observation_ids: Ints) -> "RegionRows":
        return self.only(~np.isin(self.observations["observation_id"], observation_ids))

    def with_members(self, connection: Connection, *members: Members) -> "RegionRows":
        """Add the observations of clusters, wherever they are."""
        ids = np.concatenate([some["observation_id"] for some in members])
        return self._with(connection, ids, np.concatenate([some["lunation"] for some in members]))

    def _with(
        self, connection: Connection, ids: Ints, lunations: NDArray[np.int32]
    ) -> "RegionRows":
        missing = lookup(self.observations["observation_id"], ids) < 0
        if not missing.any():
            return self
        more = RegionRows.around(
            connection, read_observations(connection, ids[missing], lunations[missing])
        )
        unseen = pick(
            more.tracklets, lookup(self.tracklets["tracklet_id"], more.tracklets["tracklet_id"]) < 0
        )
        return RegionRows(
            joined([self.observations, more.observations], STORED),
            joined([self.memberships, more.memberships], self.memberships.dtype),
            joined([self.tracklets, unseen], unseen.dtype),
            self.n_region,
            self.surroundings,
            self.bounds,
        )

    def loaded(self, connection: Connection, workers: Workers) -> LoadedRegion:
        planets = planets_around(self.observations["mjd_utc"])
        seen = arrange_observations(
            self.observations, read_error_model(connection), planets, workers
        )
        in_region = self.bounds.holds(seen.stored) if self.bounds else np.zeros(len(seen), bool)
        in_region[seen.rows_of(self.observations["observation_id"][: self.n_region])] = True
        which = lookup(self.tracklets["tracklet_id"], self.memberships["tracklet_id"])
        keys = np.sort(which << 32 | seen.rows_of(self.memberships["observation_id"]))
        groups = Groups(run_starts(keys >> 32), keys & 0xFFFFFFFF)
        listed = pick(self.tracklets, keys[groups.starts[:-1]] >> 32)
        # Keep whole tracklets, in an order that does not depend on their ids.
        order = np.lexsort((groups.sizes, groups.last_rows, groups.first_rows))
        order = order[(groups.sizes == listed["n_observations"])[order]]
        tracklets, is_whole = groups.take(order), listed["is_whole"][order]
        region = WorkRegion(
            seen, tracklets, is_whole, planets, workers, in_region, self.surroundings
        )
        return LoadedRegion(region, listed["tracklet_id"][order])

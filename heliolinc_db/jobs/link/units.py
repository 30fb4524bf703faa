"""One work unit, from claim to commit. It needs only the database, so it can run on any machine."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.link.along_tracks import read_along_tracks
from heliolinc_db.jobs.link.arrows import StoredArrows
from heliolinc_db.jobs.link.batches import ClusterBatches
from heliolinc_db.jobs.link.limits import record_limits
from heliolinc_db.jobs.link.loading import LoadedRegion, RegionRows
from heliolinc_db.jobs.link.planning import reach
from heliolinc_db.jobs.link.planning.plan import Calendar
from heliolinc_db.jobs.link.reconcile import Comparer
from heliolinc_db.jobs.link.results import Writer
from heliolinc_db.jobs.link.stored_clusters import NO_IDS, alone, screen
from heliolinc_db.jobs.tracklets.clumps import report_clumps
from heliolinc_db.linking.extend.grow import SECURE_CHANCE
from heliolinc_db.linking.limits import Limit, LimitLog
from heliolinc_db.linking.pipeline import CLUMP, Pipeline
from heliolinc_db.linking.preset import Preset, preset_from_parameters
from heliolinc_db.linking.region.work_region import FREE
from heliolinc_db.linking.search.arrow_pairs import GATED, PROPOSED
from heliolinc_db.linking.search.paper.limits import CLUSTER_SIZE
from heliolinc_db.linking.search.seeder import SearchRows
from heliolinc_db.linking.tracklets.clumps import describe_clumps
from heliolinc_db.linking.tracklets.stationary import NIGHTS_AROUND
from heliolinc_db.sky.pixels import coarsen
from heliolinc_db.store.catalog.attributions import attributed_tracklet_ids
from heliolinc_db.store.core.connection import Connection, cancel_statement
from heliolinc_db.store.observations.errors import is_scrambled
from heliolinc_db.store.observations.nights import Nights, night_keys, read_nights
from heliolinc_db.store.observations.regions import Bounds, read_region
from heliolinc_db.store.observations.tracklets import insert_clumps
from heliolinc_db.store.runs import units
from heliolinc_db.store.runs.current import CurrentClusters
from heliolinc_db.store.runs.members import HOLDER
from heliolinc_db.store.runs.units import TILE_ORDER, Run, Unit
from heliolinc_db.workers import Workers


def run_unit(run_id: int, connection: Connection, workers: Workers, unit_id: int) -> None:
    """Does nothing if the unit is done already, so it is safe to repeat."""
    with connection.transaction():
        if (unit := units.claim_unit(connection, run_id, unit_id)) is None:
            return
        run = units.read_run(connection, run_id)
        preset = preset_from_parameters(run.parameters["settings"]["preset"])
        current = CurrentClusters(run_id, unit.wave)
        calendar = Calendar(read_nights(connection), run.after_revision)
        budget = run.parameters["unit_observations"]
        limits = LimitLog()
        job = _Job(
            connection, run, calendar, unit_id, unit, preset, current, budget, workers, limits
        )
        comparer = Comparer(connection, current, unit_id, preset, budget, workers, limits)
        counts = getattr(comparer if unit.kind in ("join", "reconcile") else job, unit.kind)()
        record_limits(connection, run_id, unit_id, limits)
        units.finish_unit(connection, run_id, unit_id, counts)


def _attributed_observations(
    connection: Connection, bounds: Bounds, rows: RegionRows
) -> NDArray[np.int64]:
    known = attributed_tracklet_ids(connection, bounds.lunations[0], bounds.lunations[-1])
    memberships = rows.memberships
    return memberships["observation_id"][np.isin(memberships["tracklet_id"], known)]


def _ids(arcs: NDArray[np.void], chosen: NDArray[np.bool_]) -> NDArray[np.int64]:
    return np.sort(arcs["cluster_id"][chosen])


def _on_nights(observations: NDArray[np.void], nights: Nights) -> NDArray[np.bool_]:
    return np.isin(night_keys(observations), night_keys(nights))


@dataclass(frozen=True)
class _Job:
    connection: Connection
    run: Run
    calendar: Calendar
    unit_id: int
    unit: Unit
    preset: Preset
    current: CurrentClusters
    budget: int
    workers: Workers
    limits: LimitLog  # those that bind outside any work region

    def search(self) -> dict[str, int]:
        """Extend what reaches the new nights, and search the free observations around them."""
        return self._work_through(self._for_search(), self.calendar.new_in(self.unit))

    def extend(self) -> dict[str, int]:
        """Carry the pending clusters through this region, held observations included."""
        connection, current, unit = self.connection, self.current, self.unit
        bounds, nights = self.calendar.bounds_of(unit), self.calendar.nights
        linkage_ids, near_miss_ids = units.take_pending(connection, self.run.run_id, self.unit_id)
        ids = np.append(linkage_ids, near_miss_ids)
        rows = read_along_tracks(connection, bounds, nights, ids, self.budget, self.workers)
        if rows is None:
            rows = RegionRows.around(connection, read_region(connection, bounds), bounds)
        counts = {"observations": rows.n_region, "along_tracks": rows.surroundings is not None}
        holders = current.holders_of(connection, rows.observations["observation_id"])
        linkages, near_miss_ids = screen(
            connection, rows, holders, linkage_ids, near_miss_ids, self.workers, self.limits
        )
        if not linkages.size + len(near_miss_ids):
            return counts
        batches = ClusterBatches(
            connection, current, rows, holders, linkages, near_miss_ids, self.budget
        )
        del rows, holders
        return counts | self._work_through(batches, None)

    def apparitions(self) -> dict[str, int]:
        """Link what the others have left, across all months and years."""
        from heliolinc_db.jobs.link.apparitions import (
            link_apparitions,
        )  # Few runs need its kernels.

        return link_apparitions(
            self.connection,
            self.current,
            self.unit_id,
            self.preset,
            self.calendar.nights,
            self.workers,
            self.limits,
            most_tracklets=self.budget,
            linked_share=self._linked_share,
            unknown_only=self.run.parameters["settings"]["unknown_only"],
        )

    @cached_property
    def _linked_share(self) -> float:
        if is_scrambled(self.connection):  # A null run must judge its sky as if it were a real one.
            return 1.0
        n_stored = int(self.calendar.nights["n_observations"].sum())
        return self.current.n_observations(self.connection) / max(n_stored, 1)

    def _for_search(self) -> ClusterBatches:
        connection, unit, current = self.connection, self.unit, self.current
        bounds = self.calendar.bounds_of(unit)
        holders = np.empty(0, HOLDER)
        rows = RegionRows.around(connection, current.read_free(connection, bounds), bounds)
        if self.run.parameters["settings"]["unknown_only"]:
            attributed = _attributed_observations(connection, bounds, rows)
            rows = rows.without(attributed)
        new_nights = self.calendar.new_in(unit)["night"]
        flagged = Bounds(new_nights.min() - NIGHTS_AROUND, new_nights.max() + NIGHTS_AROUND)
        lunations = [unit.first_lunation, unit.last_lunation]
        lunations += [one for one in flagged.lunations if one in self.calendar.flagged["lunation"]]
        linkages = alone(current.stale(connection, min(lunations), max(lunations)))
        near_miss_ids = NO_IDS
        if self.preset.gather:
            accepted = current.linkages(connection)
            rejected = current.near_misses(connection)
            linkage_ids = _ids(accepted, reach.within_reach(accepted, bounds))
            near_miss_ids = _ids(rejected, reach.within_reach(rejected, bounds))
            is_new = self._are_new(rows.observations, self.calendar.new_in(unit))
            new = rows.only(is_new)
            matched, near_miss_ids = screen(
                connection, new, holders, linkage_ids, near_miss_ids, self.workers, self.limits
            )
            doubtful = _ids(accepted, reach.doubtful_linkages(accepted, bounds))
            nearly = _ids(rejected, reach.nearly_linkages(rejected, bounds))
            linkages = np.hstack([linkages, matched, alone(doubtful)])
            near_miss_ids = np.union1d(near_miss_ids, nearly)
        return ClusterBatches(
            connection, current, rows, holders, linkages, near_miss_ids, self.budget
        )

    def _work_through(self, batches: ClusterBatches, new_nights: Nights | None) -> dict[str, int]:
        counts: Counter[str] = Counter()
        while batches:
            counts += self._link_next(batches, new_nights)
        return counts

    def _link_next(self, batches: ClusterBatches, new_nights: Nights | None) -> Counter[str]:
        """The last batch shares its work region with the search, if there is one."""
        connection = self.connection
        loaded, stored = batches.load(self.workers)
        if loaded is None:
            self.current.record(connection, stored.linkages["cluster_id"], added=False)
            return Counter()
        if len(loaded.region.seen) > self.budget:
            effect = "observations in a work unit; more take more memory, and nothing is lost"
            self.limits.note(Limit("unit_observations", self.budget, effect), 1)
        loaded.region.linked_elsewhere = self._linked_share
        pipeline = Pipeline(loaded.region, self.preset, loaded.vetoes(connection))
        writer = Writer(connection, self.current, self.unit_id, loaded, stored)
        pipeline.adopt(
            loaded.clusters(stored.linkages, stored.members, exclusive=True),
            loaded.clusters(stored.near_misses, stored.near_miss_members),
        )
        # The observations of a doubtful linkage were free in the searches before this one too.
        secure = stored.linkages["cluster_id"][stored.linkages["chance"] < SECURE_CHANCE]
        held = stored.members["observation_id"][np.isin(stored.members["cluster_id"], secure)]
        was_held = loaded.region.seen.rows_of(held)
        del stored
        if new_nights is not None and not batches:
            self._search(loaded, pipeline, writer, new_nights, was_held[was_held >= 0])
        writer.finish(pipeline.finish())
        record_limits(connection, self.run.run_id, self.unit_id, pipeline.limits, loaded.region)
        if new_nights is not None and batches:
            pipeline.keep_arrows_of_held(
                self._new_tracklets(loaded, new_nights), writer.write_arrows
            )
        batches.withhold(loaded.region.seen.stored["observation_id"][loaded.region.owner != FREE])
        return pipeline.counts

    def _search(
        self,
        loaded: LoadedRegion,
        pipeline: Pipeline,
        writer: Writer,
        new_nights: Nights,
        was_held: NDArray[np.int64],
    ) -> None:
        """Observations that an earlier linkage has dropped are searched again."""
        region = loaded.region
        first_rows = region.tracklets.first_rows
        stored = region.seen.stored
        freed_rows = np.zeros(len(stored), bool)
        freed_rows[was_held] = region.owner[was_held] == FREE
        rows = SearchRows(_on_nights(stored, new_nights), freed_rows, self._in_tile(stored))
        # The search leaves the connection idle, so with a second core results go in meanwhile.
        with self.workers.in_background(lambda: cancel_statement(self.connection)) as later:
            arrows = StoredArrows(writer, later)
            pipeline.keep_arrows(self._formed_again(loaded), arrows.write)
            pipeline.search(rows, arrows, lambda outcome: later(partial(writer.add, outcome)))

        def left_out(*limits: Limit) -> NDArray[np.bool_]:
            marked = pipeline.limits.marked(*limits)[region.tracklets.rows]
            return rows.to_search[first_rows] & (region.tracklets.count_of(~marked) == 0)

        crowded = first_rows[left_out(CLUMP, CLUSTER_SIZE)]
        capped = first_rows[left_out(PROPOSED, GATED) & region.are_free(region.tracklets)]
        report_clumps(self.connection, crowded, region.seen, self.run.run_id)
        insert_clumps(
            self.connection, describe_clumps(capped, region.seen), self.run.run_id, "pairs"
        )

    def _formed_again(self, loaded: LoadedRegion) -> NDArray[np.int64]:
        """The tracklets that took the place of others when stationary sources were set aside."""
        if not len(flagged := self.calendar.flagged):
            return NO_IDS
        is_recent = loaded.tracklet_ids > flagged["last_tracklet_id"].min()
        return np.flatnonzero(is_recent & self._new_tracklets(loaded, flagged))

    def _new_tracklets(self, loaded: LoadedRegion, new_nights: Nights) -> NDArray[np.bool_]:
        region = loaded.region
        return self._are_new(region.seen.stored, new_nights)[region.tracklets.first_rows]

    def _are_new(self, observations: NDArray[np.void], new_nights: Nights) -> NDArray[np.bool_]:
        return _on_nights(observations, new_nights) & self._in_tile(observations)

    def _in_tile(self, observations: NDArray[np.void]) -> NDArray[np.bool_]:
        if self.unit.pixels is None:
            return np.ones(len(observations), bool)
        return np.isin(coarsen(observations["healpix"], TILE_ORDER), self.unit.pixels)

"""One work unit, from claim to commit. It needs only the database, so it can run on any machine."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.jobs.link.batches import Backlog
from heliolinc_db.jobs.link.loading import Material, Scene
from heliolinc_db.jobs.link.plan import Calendar
from heliolinc_db.jobs.link.reconcile import Comparer
from heliolinc_db.jobs.link.results import Writer
from heliolinc_db.jobs.link.stored_clusters import NO_IDS, alone, doubtful_within, reaching, screen
from heliolinc_db.jobs.tracklets.clumps import report_clumps
from heliolinc_db.jobs.version import code_version
from heliolinc_db.linking.pipeline import Pipeline
from heliolinc_db.linking.preset import Preset, preset_from_parameters
from heliolinc_db.linking.region.work_region import FREE
from heliolinc_db.linking.tracklets.clumps import describe_clumps
from heliolinc_db.sky.pixels import coarsen
from heliolinc_db.sky.planets import ephemeris_name
from heliolinc_db.store.catalog.attributions import attributed_tracklet_ids
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations.nights import read_nights
from heliolinc_db.store.observations.regions import Region, read_region
from heliolinc_db.store.observations.tracklets import insert_clumps
from heliolinc_db.store.runs import units as runs
from heliolinc_db.store.runs.current import HOLDER, Standing
from heliolinc_db.store.runs.units import WHOLE_SKY, Run, Unit
from heliolinc_db.workers import Workers

SETTLED_SHARE = 0.002  # of the linkages

WaveRunner = Callable[[int, list[int]], None]
"""Does the given units of the given run, somewhere, and returns when all are committed."""


def run_unit(connection: Connection, run_id: int, unit_id: int, workers: Workers) -> None:
    """Does nothing if the unit is done already, so it is safe to repeat."""
    with connection.transaction():
        if (unit := runs.claim_unit(connection, run_id, unit_id)) is None:
            return
        run = runs.read_run(connection, run_id)
        here = code_version(), ephemeris_name()
        if here != (run.code_version, run.parameters["ephemeris"]):
            raise UserError(
                f"this worker has heliolinc-db {here[0]} with the {here[1]} ephemeris, and the "
                f"run has {run.code_version} with {run.parameters['ephemeris']}: make them the same"
            )
        preset, standing = (
            preset_from_parameters(run.parameters["settings"]["preset"]),
            Standing(run_id, unit.wave),
        )
        calendar = Calendar(read_nights(connection), run.after_revision)
        budget = run.parameters["unit_observations"]
        job = _Job(connection, run, calendar, unit_id, unit, preset, standing, budget, workers)
        comparer = Comparer(connection, standing, unit_id, preset, budget, workers)
        counts = getattr(job if unit.kind in ("search", "extend") else comparer, unit.kind)()
        runs.finish_unit(connection, run_id, unit_id, counts)


def _attributed_observations(
    connection: Connection, region: Region, material: Material
) -> NDArray[np.int64]:
    known = attributed_tracklet_ids(connection, region.lunations[0], region.lunations[-1])
    return material.memberships["observation_id"][
        np.isin(material.memberships["tracklet_id"], known)
    ]


@dataclass(frozen=True)
class _Job:
    connection: Connection
    run: Run
    calendar: Calendar
    unit_id: int
    unit: Unit
    preset: Preset
    standing: Standing
    budget: int
    workers: Workers

    def search(self) -> dict[str, int]:
        """Extend what reaches the new nights, and search the free observations around them."""
        return self._work_through(self._for_search(), self.calendar.new_in(self.unit))

    def extend(self) -> dict[str, int]:
        """Carry the linkages that have changed through this region, held observations included."""
        backlog = None if self._has_settled() else self._for_extension()
        return self._work_through(backlog, None) if backlog else {}

    def _for_search(self) -> Backlog:
        connection, unit, standing = self.connection, self.unit, self.standing
        region, holders = self.calendar.region_of(unit), np.empty(0, HOLDER)
        material = Material.around(
            connection, read_region(connection, region, standing.free(connection, region))
        )
        if self.run.parameters["settings"]["unknown_only"]:
            material = material.without(_attributed_observations(connection, region, material))
        linkages = alone(standing.stale(connection, unit.first_lunation, unit.last_lunation))
        near_miss_ids = NO_IDS
        if self.preset.gather:
            tried = [
                reaching(connection, region, where)
                for where in (f"cluster_id IN ({standing.all()})", standing.near_misses())
            ]
            new = material.only(self._are_new(material.observations, self.calendar.new_in(unit)))
            offered, near_miss_ids = screen(
                connection, new, holders, tried[0], tried[1], self.workers
            )
            doubtful = alone(doubtful_within(connection, region, standing))
            linkages = np.hstack([linkages, offered, doubtful])
        return Backlog(
            connection, standing, material, holders, linkages, near_miss_ids, self.budget
        )

    def _for_extension(self) -> Backlog | None:
        connection, standing, unit = self.connection, self.standing, self.unit
        region, since = self.calendar.region_of(unit), unit.since_wave
        elsewhere = f"NOT {runs.made_over(self.run, unit)}"
        linkage_ids, near_miss_ids = (
            reaching(connection, region, f"{where} AND {elsewhere}")
            for where in (
                f"cluster_id IN ({standing.added_since(since)})",
                standing.near_misses(since),
            )
        )
        if not len(linkage_ids) + len(near_miss_ids):
            return None
        material = Material.around(connection, read_region(connection, region))
        holders = standing.holders_of(connection, material.observations["observation_id"])
        linkages, near_miss_ids = screen(
            connection, material, holders, linkage_ids, near_miss_ids, self.workers
        )
        if not linkages.size + len(near_miss_ids):
            return None
        return Backlog(
            connection, standing, material, holders, linkages, near_miss_ids, self.budget
        )

    def _has_settled(self) -> bool:
        """The last round reads every block again, which next to no changes do not repay."""
        since = self.unit.since_wave
        return (
            runs.joined_before(self.connection, self.run.run_id, since)
            and self.standing.share_added_since(self.connection, since) < SETTLED_SHARE
        )

    def _work_through(
        self, backlog: Backlog, new_nights: NDArray[np.void] | None
    ) -> dict[str, int]:
        counts: Counter[str] = Counter()
        while backlog:
            counts += self._link_next(backlog, new_nights)
        return counts

    def _link_next(self, backlog: Backlog, new_nights: NDArray[np.void] | None) -> Counter[str]:
        """The last batch shares its field with the search, if there is one."""
        connection, (scene, earlier) = self.connection, backlog.load(self.workers)
        if scene is None:
            self.standing.record(connection, earlier.linkages["cluster_id"], added=False)
            return Counter()
        pipeline = Pipeline(scene.field, self.preset, scene.vetoes(connection))
        writer = Writer(connection, self.standing, self.unit_id, scene, earlier)
        pipeline.adopt(
            scene.candidates(earlier.linkages, earlier.members, exclusive=True),
            scene.candidates(earlier.near_misses, earlier.near_miss_members),
        )
        was_held = scene.field.seen.rows_of(earlier.members["observation_id"])
        del earlier
        if new_nights is not None and not backlog:
            self._search(scene, pipeline, writer, new_nights, was_held[was_held >= 0])
        writer.finish(pipeline.finish())
        if new_nights is not None and backlog:
            pipeline.keep_arrows_of_held(
                self._new_tracklets(scene, new_nights), writer.write_arrows
            )
        backlog.withhold(scene.field.seen.stored["observation_id"][scene.field.owner != FREE])
        return pipeline.counts

    def _search(
        self,
        scene: Scene,
        pipeline: Pipeline,
        writer: Writer,
        new_nights: NDArray[np.void],
        was_held: NDArray[np.int64],
    ) -> None:
        """What an earlier linkage has let go is searched as if it were new."""
        field = scene.field
        first_rows = field.tracklets.first_rows
        is_new = self._new_tracklets(scene, new_nights)
        is_freed = np.isin(first_rows, was_held[field.owner[was_held] == FREE]) & ~is_new
        allowed = field.in_region[first_rows] | is_new | is_freed
        # The search leaves the connection idle, so with a second core results go in meanwhile.
        with self.workers.in_background() as later:
            pipeline.search(
                is_new,
                is_freed,
                allowed,
                lambda arrows: later(lambda: writer.write_arrows(arrows)),
                lambda outcome: later(lambda: writer.add(outcome)),
            )
        crowded, capped = first_rows[pipeline.crowded], first_rows[pipeline.capped]
        report_clumps(self.connection, crowded, field.seen, self.run.run_id)
        insert_clumps(
            self.connection, describe_clumps(capped, field.seen), self.run.run_id, "pairs"
        )

    def _new_tracklets(self, scene: Scene, new_nights: NDArray[np.void]) -> NDArray[np.bool_]:
        field = scene.field
        return self._are_new(field.seen.stored, new_nights)[field.tracklets.first_rows]

    def _are_new(
        self, observations: NDArray[np.void], new_nights: NDArray[np.void]
    ) -> NDArray[np.bool_]:
        def keys(rows: NDArray[np.void]) -> NDArray[np.int64]:
            return rows["night"].astype(np.int64) << 32 | rows["station"].view(np.uint32)

        is_new = np.isin(keys(observations), keys(new_nights))
        if self.unit.tile_order != WHOLE_SKY:
            is_new &= coarsen(observations["healpix"], self.unit.tile_order) == self.unit.tile
        return is_new

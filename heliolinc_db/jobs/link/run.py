"""A run of the linker: plan its work units, do them wave by wave, and publish the result."""

import logging
from dataclasses import dataclass, field

from heliolinc_db.jobs.catalog.match import attribute_tracklets, warn_if_unmatched
from heliolinc_db.jobs.compile_ahead import compile_ahead
from heliolinc_db.jobs.completion import complete
from heliolinc_db.jobs.curation.edit import apply_pending
from heliolinc_db.jobs.curation.keep import keep_edits
from heliolinc_db.jobs.dask_pool import open_pool
from heliolinc_db.jobs.exposures.appearances import update_appearances
from heliolinc_db.jobs.followup.geometry import describe_upgraded
from heliolinc_db.jobs.followup.hazards import fill_missing_hazards
from heliolinc_db.jobs.link import two_nights, waves
from heliolinc_db.jobs.link.limits import warn_of_limits
from heliolinc_db.jobs.link.planning.plan import default_budget
from heliolinc_db.jobs.link.publish import TABLES, publish
from heliolinc_db.jobs.link.shortcuts import store_slow_elements
from heliolinc_db.jobs.pool import Pool
from heliolinc_db.jobs.positions.cover import cover_catalog
from heliolinc_db.jobs.retry import persistently
from heliolinc_db.jobs.tracklets.form import form_tracklets
from heliolinc_db.jobs.version import code_version
from heliolinc_db.linking.arrows.hypotheses import numbered_grids
from heliolinc_db.linking.preset import Preset
from heliolinc_db.progress import log
from heliolinc_db.sky.planets import ephemeris_name
from heliolinc_db.store.core.connection import Connection, sole_writer
from heliolinc_db.store.core.indexes import first_filling
from heliolinc_db.store.core.statistics import refresh_statistics
from heliolinc_db.store.linkages.alerts import Alert
from heliolinc_db.store.linkages.publishing import count_linkages
from heliolinc_db.store.linkages.submissions import release_departures
from heliolinc_db.store.observations.nights import read_nights
from heliolinc_db.store.runs import units as runs
from heliolinc_db.store.runs.clusters import mark_failing_as_stale
from heliolinc_db.store.runs.units import Run
from heliolinc_db.store.server.database import Database

_WRITTEN = (*waves.TABLES, "tracklets", "tracklet_observations", *TABLES, "orbit_solutions",
            "slow_elements")  # fmt: skip


@dataclass(frozen=True)
class LinkOptions:
    unknown_only: bool = False  # leave out tracklets that are attributed to catalogue objects
    everything: bool = False  # search all nights, and not only those that are new to these settings
    workers: int | None = None  # threads; None for every core
    unit_observations: int | None = None  # None for what fits in 4 GiB
    scheduler: str | None = None  # the address of a Dask scheduler, to do the work units elsewhere
    wait: bool = True  # for another job, rather than fail


@dataclass(frozen=True)
class LinkSummary:
    run_id: int | None  # None if nothing was new
    linkages: int  # in all
    events: dict[str, int] = field(default_factory=dict)  # as in linkage_history
    renamed: int = 0  # linkages whose known_object changed
    candidates: int = 0  # open two-night candidates, in all
    alerts: list[Alert] = field(default_factory=list)  # that it raised, the gravest first


def link(database: Database, preset: Preset, options: LinkOptions) -> LinkSummary:
    """Link what is new, or resume the run that was interrupted."""

    def job(connection: Connection) -> LinkSummary:
        with open_pool(connection, database, options.scheduler, options.workers) as pool:
            return link_in(pool, preset, options)

    return persistently(database, job)


def link_in(pool: Pool, preset: Preset, options: LinkOptions) -> LinkSummary:
    connection, workers = pool.connection, pool.workers
    compile_ahead(workers.count)
    with sole_writer(connection, wait=options.wait):
        fill_missing_hazards(connection, workers)
        describe_upgraded(connection)
        release_departures(connection)
        form_tracklets(pool)
        cover_catalog(pool)
        attribute_tracklets(pool)
        for made in apply_pending(connection, workers):
            log.log(logging.INFO if made.status == "applied" else logging.WARNING, "%s", made)
        if run := _current_run(connection, preset, options):
            waves.do_units(pool, run)
        n_observations = read_nights(connection)["n_observations"].sum() if run else 0
        with (
            first_filling(connection, TABLES, n_observations),
            first_filling(connection, ["position_spans"], n_observations),
            connection.transaction(),
        ):
            if run:
                keep_edits(connection, workers, run)
            events = dict(publish(connection, workers, run.run_id)) if run else {}
            completed = complete(connection, workers, run)
        if run:
            warn_of_limits(connection, run.run_id)
            store_slow_elements(connection)
        update_appearances(pool)
        if options.unknown_only:
            warn_if_unmatched(connection)
        refresh_statistics(connection, (*_WRITTEN, *two_nights.TABLES))
        run_id = run.run_id if run else None
        return LinkSummary(run_id, count_linkages(connection), events, *completed)


def _current_run(connection: Connection, preset: Preset, options: LinkOptions) -> Run | None:
    nights = read_nights(connection)
    settings = {"preset": preset.parameters(), "unknown_only": options.unknown_only}
    parameters = {
        "settings": settings,
        "everything": options.everything,
        "unit_observations": options.unit_observations or default_budget(nights),
        "ephemeris": ephemeris_name(),
    }
    revision = int(nights["revision"].max(initial=0))
    if run := runs.resume_or_abandon(connection, parameters, code_version(), revision):
        log.info("resuming run %d", run.run_id)
        return run
    linked = 0 if options.everything else runs.linked_revision(connection, settings)
    if linked >= revision:
        return None
    with connection.transaction():
        run = runs.insert_run(connection, preset.name, parameters, code_version(), linked, revision)
        runs.insert_hypotheses(connection, run.run_id, numbered_grids(preset))
        if not linked:
            mark_failing_as_stale(connection, preset.max_chance, preset.max_reduced_chi2)
    return run

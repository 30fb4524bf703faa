"""Doing a run's work units, a wave at a time, until no work is pending.

The searches come first. Each cluster that a wave makes is then pending in the regions that it has
yet to meet, and the next wave has an extend unit for each region where any is. After the first such
wave, one unit may search across apparitions, and a join unit merges similar orbits that are months
or years apart. A wave of several units is followed by a reconcile unit, which settles the
observations that two of them both took.

A wave is planned from what is committed, so an interrupted run plans the same ones when it resumes.
"""

import functools
import math

import numpy as np

from heliolinc_db.jobs.link.planning.plan import JOINING_NIGHTS, Calendar, Planner
from heliolinc_db.jobs.link.planning.reach import still_to_meet
from heliolinc_db.jobs.link.units import run_unit
from heliolinc_db.jobs.pool import Pool
from heliolinc_db.linking.limits import Limit
from heliolinc_db.progress import Progress, log
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.indexes import first_filling
from heliolinc_db.store.core.statistics import analyse, refresh_statistics
from heliolinc_db.store.observations.nights import Nights, read_nights
from heliolinc_db.store.observations.regions import count_by_pixel
from heliolinc_db.store.runs import units as store
from heliolinc_db.store.runs.archive import searched_revision
from heliolinc_db.store.runs.current import CurrentClusters
from heliolinc_db.store.runs.limits import add_limit
from heliolinc_db.store.runs.units import TILE_ORDER, Run, Unit

TABLES = ("arrows", "clusters", "cluster_members", "member_geometry", "cluster_lists",
          "validations")  # fmt: skip
MOST_EXTENSIONS = 5  # Our choice. Each wave has a small share of the work of the one before.
EXTENSIONS = Limit(
    "extensions", MOST_EXTENSIONS, "waves of extension; what the last one changed goes no further"
)
# Our choices: the share of the tracklets that must be new, beyond so few that they cost little.
APPARITIONS_GROWTH, SMALL_ARCHIVE = 0.1, 2000


def do_units(pool: Pool, run: Run) -> None:
    connection = pool.connection
    calendar = Calendar(read_nights(connection), run.after_revision)
    count = functools.partial(count_by_pixel, connection, order=TILE_ORDER)
    planner = Planner(calendar, run.parameters["unit_observations"], count)
    while True:
        if not store.next_wave(connection, run.run_id):
            with connection.transaction():
                _plan_more(connection, run, planner)
        if not (ids := store.next_wave(connection, run.run_id)):
            return
        which = f"unit {ids[0]}" if len(ids) == 1 else f"units {ids[0]} to {ids[-1]}"
        steps = len(ids) if len(ids) > 1 else 0  # One unit shows progress of its own.
        with (
            # While the tables are empty, no unit has a cluster to read.
            first_filling(connection, TABLES, calendar.nights["n_observations"].sum()),
            Progress(f"run {run.run_id}, work {which}", steps) as progress,
        ):
            for _ in pool.map(functools.partial(run_unit, run.run_id), ids):
                progress.advance(min(steps, 1))
        analyse(connection, ["run_changes"])  # Else the planner takes this run to have one row.
        refresh_statistics(connection, TABLES)


def _plan_more(connection: Connection, run: Run, planner: Planner) -> None:
    """Call it when every unit is done. It adds none if the run is complete."""
    done = store.read_units(connection, run.run_id)
    if not done:
        for wave in planner.searches():
            _add_wave(connection, run, wave)
        return
    if not run.parameters["settings"]["preset"]["gather"]:
        return
    extensions = {unit.wave for unit in done.values() if unit.kind == "extend"}
    has_joined = any(unit.kind == "join" for unit in done.values())
    if (has_joined or not extensions) and _add_extension(
        connection, run, planner, done, extensions
    ):
        return
    nights = planner.calendar.nights
    if not has_joined and (extensions or np.ptp(nights["night"]) > JOINING_NIGHTS):
        lunations = nights["lunation"].tolist()
        span = min(lunations), max(lunations)
        if _are_apparitions_due(connection, run, nights):
            _add_wave(connection, run, [Unit(0, "apparitions", *span)])
        _add_wave(connection, run, [Unit(0, "join", *span)])


def _are_apparitions_due(connection: Connection, run: Run, nights: Nights) -> bool:
    """That search reads every night. It waits for the archive to grow, so nights stay cheap."""
    settings = run.parameters["settings"]
    if not settings["preset"]["apparition_budget"] or np.ptp(nights["night"]) <= JOINING_NIGHTS:
        return False
    searched = searched_revision(connection, settings) if run.after_revision else 0
    n_new = nights["n_tracklets"][nights["revision"] > searched].sum()
    n_needed = math.ceil(APPARITIONS_GROWTH * (nights["n_tracklets"].sum() - SMALL_ARCHIVE))
    if n_new < n_needed:
        log.info(
            f"the search across apparitions waits for {n_needed:,} new tracklets, and has "
            f"{n_new:,}; `link --all` makes it now"
        )
    return bool(n_new >= n_needed)


def _add_extension(
    connection: Connection, run: Run, planner: Planner, done: dict[int, Unit], extensions: set[int]
) -> bool:
    """Queue what has been made since the last extension began. Returns whether any is pending."""
    since = max(extensions, default=0)
    last = max(done)
    made = CurrentClusters(run.run_id, done[last].wave + 1).made_since(connection, since)
    if not len(made):
        return False
    pending = []
    for region in planner.regions([unit for unit in done.values() if unit.kind == "search"]):
        places = np.flatnonzero(still_to_meet(made, region, done, planner.calendar))
        if len(places):
            pending.append((region._replace(since_wave=since), places))
    if pending and len(extensions) == MOST_EXTENSIONS:
        add_limit(connection, run.run_id, last, EXTENSIONS, len(pending), 0, 0)
        return False
    ids = _add_wave(connection, run, [region for region, _ in pending]) if pending else []
    for unit_id, (_, places) in zip(ids, pending, strict=True):
        store.add_pending(connection, run.run_id, unit_id, made[["cluster_id", "accepted"]][places])
    return bool(pending)


def _add_wave(connection: Connection, run: Run, units: list[Unit]) -> list[int]:
    ids = store.add_wave(connection, run.run_id, units)
    if len(units) > 1:
        span = units[0].first_lunation, units[-1].last_lunation
        store.add_wave(connection, run.run_id, [Unit(0, "reconcile", *span)])
    return ids

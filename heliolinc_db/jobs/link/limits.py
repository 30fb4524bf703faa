"""Storing the limits that bound in a work unit, and warning of those that matter to a run."""

import itertools

import numpy as np

from heliolinc_db.linking.limits import LimitLog
from heliolinc_db.linking.losses import objects_at_risk
from heliolinc_db.linking.region.work_region import FREE, WorkRegion
from heliolinc_db.progress import log
from heliolinc_db.ragged import run_starts
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.runs import limits as store
from heliolinc_db.wording import significant

# Our choices: a limit matters if it may have cost so many real objects, and such a share of the
# linkages that the run made or changed.
WARNING_OBJECTS = 5
WARNING_SHARE = 0.02
_BY_DESIGN = {"lone_revisited"}  # Every survey that makes tracklets meets it, so it is only told.


def record_limits(
    connection: Connection,
    run_id: int,
    unit_id: int,
    limits: LimitLog,
    region: WorkRegion | None = None,
) -> None:
    """Call it when the region's linkages are final. A log with no rows needs no region."""
    for limit, times in limits.times.items():
        if region is None:
            store.add_limit(connection, run_id, unit_id, limit, times, n_unlinked=0, n_objects=0)
            continue
        marked = limits.marked(limit)
        rows = np.flatnonzero(marked & (region.owner == FREE))
        rows = rows[np.argsort(region.seen.stored["night"][rows], kind="stable")]
        nights = region.seen.stored["night"][rows]
        ids = region.seen.stored["observation_id"][rows]
        runs = itertools.pairwise(run_starts(nights))
        by_night = ((int(nights[start]), ids[start:stop].tolist()) for start, stop in runs)
        n_objects = objects_at_risk(region, marked, of_lone=limit.name.startswith("lone_"))
        store.add_limit(connection, run_id, unit_id, limit, times, len(rows), n_objects)
        store.add_limited(connection, run_id, unit_id, limit, by_night)


def warn_of_limits(connection: Connection, run_id: int) -> None:
    costly = [one for one in store.read_limits(connection, run_id) if one[1] >= WARNING_OBJECTS]
    least = WARNING_SHARE * store.count_changed_linkages(connection, run_id) if costly else 0
    for limit, n_objects in costly:
        if n_objects < least:
            continue
        told = (
            f"up to about {significant(round(n_objects))} real objects may have been missed, since "
            f"the search stopped at its limit of {limit.value:,.10g} {limit.effect} "
            f"(see `{limit.name}` in the table limits_reached)"
        )
        if limit.name in _BY_DESIGN:
            log.info(told)
        else:
            log.warning(f"warning: {told}")

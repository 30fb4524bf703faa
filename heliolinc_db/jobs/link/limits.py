"""Storing the limits that bound in a work unit, and warning of those that matter to a run."""

import itertools

import numpy as np

from heliolinc_db.linking.limits import LimitLog
from heliolinc_db.linking.region.work_region import FREE, WorkRegion
from heliolinc_db.linking.search.arrow_pairs import PROPOSED
from heliolinc_db.linking.search.flybys import PAIRS
from heliolinc_db.linking.search.lone.seeder import BUDGET, REVISITED
from heliolinc_db.progress import log
from heliolinc_db.ragged import run_starts
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.runs import limits as store

# Our choices: a limit matters if it bound on this many observations that stayed unlinked, and on
# this share of those searched. Most that stay unlinked are false, so a few say nothing.
WARNING_COUNT = 100
WARNING_SHARE = 0.01
# The false detections of any survey meet these, in the passes for the rarest orbits.
_BUDGET_SHARES = {PROPOSED.name: 0.25, PAIRS.name: 0.25, BUDGET.name: 0.25, REVISITED.name: 1.0}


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
            store.add_limit(connection, run_id, unit_id, limit, times, n_unlinked=0)
            continue
        rows = np.flatnonzero(limits.marked(limit) & (region.owner == FREE))
        rows = rows[np.argsort(region.seen.stored["night"][rows], kind="stable")]
        nights = region.seen.stored["night"][rows]
        ids = region.seen.stored["observation_id"][rows]
        runs = itertools.pairwise(run_starts(nights))
        by_night = ((int(nights[start]), ids[start:stop].tolist()) for start, stop in runs)
        store.add_limit(connection, run_id, unit_id, limit, times, len(rows))
        store.add_limited(connection, run_id, unit_id, limit, by_night)


def warn_of_limits(connection: Connection, run_id: int) -> None:
    for limit, n_unlinked, n_read in store.read_limits(connection, run_id):
        if n_unlinked < max(WARNING_COUNT, WARNING_SHARE * n_read):
            continue
        told = f"the limit `{limit.name}` bound on {n_unlinked:,} observations that stayed unlinked"
        if n_unlinked > _BUDGET_SHARES.get(limit.name, 0) * n_read:
            log.warning(f"warning: {told} ({limit.value:,.10g} {limit.effect}): see limits_reached")
        elif limit.name != REVISITED.name:
            log.info(told)

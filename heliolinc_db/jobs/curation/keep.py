"""Holding a run to the analysts' edits, once its work units are done and before it is published.

A curated linkage only grows. It keeps its observations, or their corrections, and never gains one
that was removed from it or that another curated linkage holds. The search knows nothing of that.
Where one of its clusters breaks the rule, that cluster is replaced here. The rule holds too for
one that was retracted and is found again.
"""

import numpy as np

from heliolinc_db.jobs.curation.fitting import LAST_WAVE, Fitted, Fitter
from heliolinc_db.linking.clusters import NONE
from heliolinc_db.linking.select.identity import REVIVAL_SHARE
from heliolinc_db.progress import log
from heliolinc_db.ragged import Ints
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import edits, publishing
from heliolinc_db.store.runs.clusters import stale_cluster_ids
from heliolinc_db.store.runs.current import CurrentClusters
from heliolinc_db.store.runs.units import Run
from heliolinc_db.workers import Workers


def keep_edits(connection: Connection, workers: Workers, run: Run) -> None:
    current = CurrentClusters(run.run_id, LAST_WAVE)
    curated = []
    own = {}
    for linkage_id, cluster_id, lives in edits.unsettled_curated(connection, run.run_id).tolist():
        members = edits.corrected_members(connection, cluster_id)
        if lives or _is_revived(connection, current, members):
            curated.append((linkage_id, cluster_id, lives))
            own[cluster_id] = members
    if not curated:
        return
    fitter = Fitter(connection, workers, run)
    every = np.concatenate(list(own.values()))
    holders = current.holders_of(connection, every)
    # What the run put with curated observations, by the cluster that it made.
    others = {
        cluster_id: np.setdiff1d(edits.corrected_members(connection, cluster_id), every)
        for cluster_id in np.unique(holders["cluster_id"]).tolist()
    }
    for linkage_id, cluster_id, lives in curated:
        kept = own[cluster_id]
        removed = edits.removed_from(connection, linkage_id)
        held = holders["cluster_id"][np.isin(holders["observation_id"], kept)]
        heirs, counts = np.unique(held, return_counts=True)
        heir = int(heirs[counts.argmax()]) if 2 * counts.max(initial=0) >= len(kept) else NONE
        gains = kept[:0]
        if heir in others:
            gains = np.setdiff1d(others[heir], removed)
            if np.array_equal(edits.corrected_members(connection, heir), np.union1d(kept, gains)):
                del others[heir]
                continue
        if _replace(fitter, linkage_id, cluster_id, kept, gains, lives=lives) and heir in others:
            others[heir] = np.setdiff1d(others[heir], gains)
    for cluster_id, rest in others.items():
        publishing.cancel_arrival(connection, run.run_id, cluster_id)
        fitted = fitter.fit(rest, np.array([cluster_id]))
        if fitted and not fitted.faults:
            _add(fitter, fitted)


def _is_revived(connection: Connection, current: CurrentClusters, members: Ints) -> bool:
    """Whether the run has linked a retracted linkage's observations again, and no older has any."""
    holders = current.holders_of(connection, members)["cluster_id"]
    is_new = np.isin(holders, publishing.arriving_clusters(connection, current.run_id))
    return bool(is_new.all()) and len(holders) >= REVIVAL_SHARE * len(members)


def _replace(
    fitter: Fitter, linkage_id: int, cluster_id: int, kept: Ints, gains: Ints, *, lives: bool
) -> bool:
    """Give a curated linkage its next cluster, or leave it its last. Returns whether it gained."""
    parents = np.array([cluster_id])
    if len(gains):
        grown = fitter.fit(np.union1d(kept, gains), parents)
        if grown and not grown.misses_arcsec(gains):
            _add(fitter, grown)
            return True
    if lives and cluster_id not in stale_cluster_ids(fitter.connection):
        edits.cancel_departure(fitter.connection, fitter.run.run_id, cluster_id)
    elif refitted := fitter.fit(kept, parents):
        _add(fitter, refitted)
    else:
        log.warning(
            "linkage %d was curated, but no orbit fits three nights of what is left of it",
            linkage_id,
        )
    return False


def _add(fitter: Fitter, fitted: Fitted) -> None:
    current = CurrentClusters(fitter.run.run_id, LAST_WAVE - 1)
    current.record(fitter.connection, np.array([fitter.store(fitted)]), added=True)

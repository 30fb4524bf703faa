"""Matching detections, tracklets and linkages to the catalogue. Call these as the sole writer.

A version of the catalogue notes how far it is matched: up to which tracklet, which observation and
which orbit. New orbits are matched against the old tracklets and observations, and then all orbits
against the new ones. With no catalogue or nothing new that costs a query or two.
"""

import functools

from heliolinc_db.jobs.catalog.match_linkages import compare_linkages
from heliolinc_db.jobs.catalog.match_targets import match_batch
from heliolinc_db.jobs.pool import Pool
from heliolinc_db.progress import Progress, log
from heliolinc_db.store.catalog import attributions, comparisons
from heliolinc_db.store.catalog.attributions import Reach
from heliolinc_db.store.catalog.orbits import Version, current_version
from heliolinc_db.store.catalog.positions import last_ids
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages.submissions import follow_catalog
from heliolinc_db.wording import counted
from heliolinc_db.workers import Workers

BATCH_TRACKLETS = 500_000
BATCH_DETECTIONS = 1_200_000


def warn_if_unmatched(connection: Connection) -> None:
    """For --unknown-only, which is only as good as the matching."""
    if (version := current_version(connection)) is None:
        log.warning("no catalogue is loaded, so --unknown-only leaves nothing out")
    elif count := len(comparisons.read_uncompared_linkages(connection, version)):
        which = counted(count, "linkage is", "linkages are")
        log.warning("%s not yet compared with this catalogue: run `link`", which)


def attribute_tracklets(pool: Pool) -> int:
    """Match the tracklets, detections and orbits that are new, committing a batch at a time.

    Returns how many tracklets that attributes unambiguously.
    """
    connection = pool.connection
    if (version := current_version(connection)) is None:
        return 0
    attributions.forget_vanished_tracklets(connection, version)
    matched = Reach(version.matched_tracklet_id, version.matched_observation_id)
    attributed = 0
    if version.matched_orbit_id < (last_orbit_id := last_ids(connection).orbit):
        if matched != Reach(0, 0):
            with connection.transaction():  # An earlier attempt may have been killed.
                attributions.forget_orbits_after(connection, version.matched_orbit_id)
            attributed += _match(pool, version, Reach(0, 0), matched, is_reload=True)
        attributions.note_matched_orbits(connection, version, last_orbit_id)
    attributed += _match(pool, version, matched, attributions.EVERYTHING, is_reload=False)
    attributions.reopen_freed_nights(connection)
    return attributed


def _match(pool: Pool, version: Version, after: Reach, until: Reach, *, is_reload: bool) -> int:
    """On a reload, only the new orbits, whose matches then compete with the stored ones."""
    connection = pool.connection
    if not (waiting := attributions.count_between(connection, after, until)):
        return 0
    attributed = 0
    after_orbit_id = version.matched_orbit_id if is_reload else 0
    read = functools.partial(attributions.read_batch, connection)
    with Progress("matching the catalogue", waiting) as progress:
        while batch := read(after, until, BATCH_TRACKLETS, BATCH_DETECTIONS):
            tracklets, detections, after = batch
            found = match_batch(pool, version, tracklets, detections, after_orbit_id, progress)
            with connection.transaction():
                attributions.add_matches(connection, *found)
                if is_reload:
                    attributions.settle(
                        connection, found[0]["tracklet_id"], found[1]["observation_id"]
                    )
                else:
                    attributions.note_matched(connection, version, after)
            attributed += int((~found[0]["ambiguous"]).sum())
    return attributed


def name_linkages(connection: Connection, workers: Workers) -> int:
    """Set `known_object` of the linkages that have changed, or whose candidates may have.

    Returns how many names changed.
    """
    if (version := current_version(connection)) is None:
        return 0
    attribute_tracklets(Pool(connection, workers))  # Attributions propose the candidates.
    with connection.transaction():
        comparisons.carry_over(connection, version)
        linkages = comparisons.read_uncompared_linkages(connection, version)
        n_renamed = compare_linkages(connection, workers, version, linkages) if len(linkages) else 0
        if n_taken := follow_catalog(connection):
            said = "the catalogue has the orbits of %s: see `ledger list`"
            log.info(said, counted(n_taken, "submitted link"))
    return n_renamed

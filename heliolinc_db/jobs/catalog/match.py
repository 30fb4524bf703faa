"""Matching tracklets and linkages to the catalogue. Call these as the sole writer.

With no catalogue or nothing new they cost a query or two, so the numerical code is imported late.
"""

from heliolinc_db.jobs.pool import Pool
from heliolinc_db.progress import Progress, log
from heliolinc_db.store.catalog import attributions
from heliolinc_db.store.catalog.orbits import Version, current_version
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations.tracklets import count_tracklets
from heliolinc_db.workers import Workers

BATCH_TRACKLETS = 500_000


def warn_if_unmatched(connection: Connection) -> None:
    """For --unknown-only, which is only as good as the matching."""
    if (version := current_version(connection)) is None:
        log.warning("no catalogue is loaded, so --unknown-only leaves nothing out")
    elif count := len(attributions.read_uncompared_linkages(connection, version)):
        log.warning("%d linkages are not yet compared with this catalogue: run `link`", count)


def attribute_tracklets(pool: Pool) -> int:
    """Match the tracklets that are new to this catalogue, committing a batch at a time.

    Returns how many of them are attributed unambiguously.
    """
    connection = pool.connection
    if (version := current_version(connection)) is None:
        return 0
    attributions.forget_vanished_tracklets(connection, version)
    attributed = _attribute_new(pool, version)
    attributions.reopen_freed_nights(connection)
    return attributed


def _attribute_new(pool: Pool, version: Version) -> int:
    connection = pool.connection
    last_id = version.matched_tracklet_id
    attributed = 0
    if not (waiting := count_tracklets(connection, last_id)):
        return 0
    from heliolinc_db.jobs.catalog.match_tracklets import match_batch

    with Progress("matching the catalogue", waiting) as progress:
        while len(batch := attributions.read_tracklets_after(connection, last_id, BATCH_TRACKLETS)):
            last_id = int(batch["tracklet_id"][-1])
            columns = match_batch(pool, version, batch, progress)
            with connection.transaction():
                attributions.add_attributions(connection, version, columns, last_id)
            attributed += int((~columns["ambiguous"]).sum())
    return attributed


def name_linkages(connection: Connection, workers: Workers) -> int:
    """Set `known_object` of the linkages that have changed or are new to this catalogue.

    Returns how many names changed.
    """
    if (version := current_version(connection)) is None:
        return 0
    attribute_tracklets(Pool(connection, workers))  # Attributions propose the candidates.
    if not len(linkages := attributions.read_uncompared_linkages(connection, version)):
        return 0
    from heliolinc_db.jobs.catalog.match_linkages import compare_linkages

    with connection.transaction():
        return compare_linkages(connection, workers, version, linkages)

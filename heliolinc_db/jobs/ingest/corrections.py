"""A new version of a file replaces the old wherever it covers the same exposures or observations.

What it does not cover stays, so a file that is appended to, or overwritten with another night,
loses nothing.
"""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.ingest.duplicates import SAME_SECONDS
from heliolinc_db.ragged import Ints, lookup
from heliolinc_db.sky.constants import ARCSEC, DAY_SECONDS
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations import versions
from heliolinc_db.store.observations.versions import Held

# How far a corrected observation is still known for what it was. At Rubin's depth, another source
# lies within 10" of one in a hundred.
REMEASURED_ARCSEC = 10.0
# With its own id it may move farther. An id alone proves nothing: many files count from 1.
RENAMED_ARCSEC, RENAMED_SECONDS = 60.0, 300.0


def replace_earlier(
    connection: Connection, file_id: int, earlier: list[int], *, by_exposure: bool
) -> int:
    """Call once the file is stored. Returns how many observations of `earlier` versions leave play.

    An old exposure is covered if the file repeats some of it, or corrects most of it. With
    `by_exposure` it is enough that the file has an exposure of that station and time.
    """
    dropped = versions.read_dropped(connection, file_id, earlier)
    if not len(dropped):
        return versions.supersede(connection, file_id, earlier, dropped["observation_id"])
    added = versions.read_added(connection, file_id, earlier)
    exposures = versions.read_exposures(connection, file_id, earlier)
    heirs = _heirs(dropped, added)
    exposure = np.unique(_moments(dropped), axis=0, return_inverse=True)[1]
    covered = (2 * np.bincount(exposure, heirs >= 0) > np.bincount(exposure))[exposure]
    exposures = exposures[exposures["is_repeated"] | by_exposure]
    covered |= _nearest(_moments(dropped), _moments(exposures)) >= 0

    count = versions.supersede(connection, file_id, earlier, dropped["observation_id"][covered])
    known = covered & (heirs >= 0)
    versions.record_successors(
        connection, dropped["observation_id"][known], added["observation_id"][heirs[known]]
    )
    return count


def _heirs(dropped: Held, added: Held) -> Ints:
    """For each dropped observation, the place of its correction among the added, or -1."""
    if not len(added):
        return np.full(len(dropped), -1)
    old, new = (unit_vectors(rows["ra_deg"], rows["dec_deg"]) / ARCSEC for rows in (dropped, added))
    remeasured = _nearest(
        np.hstack([_moments(dropped), old / REMEASURED_ARCSEC]),
        np.hstack([_moments(added), new / REMEASURED_ARCSEC]),
    )
    # Its time or station was wrong: the position is the same to the last digit.
    retimed = lookup(*(rows["ra_deg"] + 1j * rows["dec_deg"] for rows in (added, dropped)))
    retimed[added["trksub"][retimed] != dropped["trksub"]] = -1
    namesake = lookup(added["obs_id"], dropped["obs_id"])
    near = np.linalg.norm(new[namesake] - old, axis=1) < RENAMED_ARCSEC
    near &= abs(added["mjd_utc"][namesake] - dropped["mjd_utc"]) * DAY_SECONDS < RENAMED_SECONDS
    return np.select([(namesake >= 0) & near, remeasured >= 0], [namesake, remeasured], retimed)


def _moments(rows: NDArray[np.void]) -> NDArray[np.float64]:
    """Coordinates in which the times of one exposure differ by less than 1."""
    station = 2.0 * np.ascontiguousarray(rows["station"]).view(np.uint32)
    return np.column_stack([station, rows["mjd_utc"] * (DAY_SECONDS / SAME_SECONDS)])


def _nearest(points: NDArray[np.float64], others: NDArray[np.float64]) -> Ints:
    """For each point, the nearest of the others within 1 on every axis, or -1."""
    from scipy.spatial import KDTree

    tree = KDTree(others, balanced_tree=False, compact_nodes=False)
    distance, place = tree.query(points, p=np.inf, distance_upper_bound=1)
    return np.where(np.isfinite(distance), place, -1)

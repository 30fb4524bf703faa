"""How many real objects a limit may have cost, judged by the observations that it bound on."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.extend.nights import LEAST_NIGHTS
from heliolinc_db.linking.region.work_region import FREE, LOOSE, WorkRegion

_SMALLEST_LINKAGE = 6  # observations: a pair on each of three nights


def objects_at_risk(region: WorkRegion, marked: NDArray[np.bool_], *, of_lone: bool) -> float:
    """A rough upper estimate, from the marked rows that stayed unlinked.

    A tracklet that was named or followed is taken to be real. Most loose detections are false, and
    the false ones are those that meet limits. So they are taken to be real only as often as the
    marked ones were linked all the same, by another pass or from another night. A limit that is
    `of_lone` detections costs no object that has three tracklets, so those do not count.
    """
    is_free = region.owner == FREE
    is_loose = region.context["whole"] == LOOSE
    loose = marked & is_loose
    if of_lone:
        loose &= ~_in_linkages_of_tracklets(region)
    real_share = float(np.mean(~is_free[loose])) if loose.any() else 0.0
    n_real = float(np.count_nonzero(marked & is_free & ~is_loose))
    n_real += real_share * int(np.count_nonzero(loose & is_free))
    sizes = np.unique(region.owner[~is_free], return_counts=True)[1]
    usual_size = float(np.median(sizes)) if len(sizes) else 0
    return float(n_real / max(usual_size, _SMALLEST_LINKAGE))


def _in_linkages_of_tracklets(region: WorkRegion) -> NDArray[np.bool_]:
    """Whether each row's linkage has two detections on each of three nights."""
    held = region.owner != FREE
    keys = region.owner[held].astype(np.int64) << 32 | region.seen.station_night[held]
    keys, counts = np.unique(keys, return_counts=True)
    owners, n_nights = np.unique(keys[counts > 1] >> 32, return_counts=True)
    return np.isin(region.owner, owners[n_nights >= LEAST_NIGHTS])

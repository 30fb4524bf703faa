"""Whether a cluster has enough nights to be a linkage. Every seeder's clusters meet this rule."""

from typing import Any

from heliolinc_db.compiled import Record, inlined

LEAST_NIGHTS = 3  # Two tracklets fit some orbit too easily. A third night tests it.


def enough_nights(counted: Any) -> Any:
    """Three nights with a tracklet, or two and two more with lone detections.

    `counted` has n_nights and n_tracklet_nights: one verdict, or any number of candidates.
    """
    missing = LEAST_NIGHTS - counted["n_tracklet_nights"]
    return (missing <= 0) | ((missing == 1) & (counted["n_nights"] > LEAST_NIGHTS))


has_enough_nights = inlined(enough_nights)  # the same rule, for compiled callers


@inlined
def is_pair(verdict: Record) -> bool:
    """Whether it has too few nights, whatever they hold."""
    return verdict.n_nights < LEAST_NIGHTS

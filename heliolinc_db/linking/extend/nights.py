"""Whether a cluster has enough nights to be a linkage. Every seeder's clusters meet this rule."""

from typing import Any

from heliolinc_db.compiled import Record, inlined

LEAST_NIGHTS = 3  # Two tracklets fit some orbit too easily. A third night tests it.

# Our choices. A cluster with few tracklets leans most on the model, so its odds must be long, and
# none of its nights in much doubt.
LONE_LOG_ODDS, LONE_CHANCE = 7.0, 0.02
CERTAIN_LOG_ODDS = 200.0  # about what nine tracklets give


def overdetermined(counted: Any) -> Any:
    """Three nights, and more measured than the six numbers of an orbit.

    `counted` has n_nights, n_tracklet_nights, log_odds and chance: a verdict, or any clusters.
    """
    n_nights = counted["n_nights"]
    return (n_nights >= LEAST_NIGHTS) & (n_nights + counted["n_tracklet_nights"] > LEAST_NIGHTS)


def enough_nights(counted: Any) -> Any:
    """Three nights with a tracklet; with fewer, the odds decide."""
    n_nights, missing = counted["n_nights"], LEAST_NIGHTS - counted["n_tracklet_nights"]
    by_odds = (counted["log_odds"] > LONE_LOG_ODDS) & (counted["chance"] < LONE_CHANCE)
    by_odds &= (n_nights >= LEAST_NIGHTS) & (n_nights > missing)
    return (missing <= 0) | by_odds


has_enough_nights = inlined(enough_nights)  # the same rule, for compiled callers


def are_certain(counted: Any) -> Any:
    """Whether it is surely an object, whatever its `chance`.

    That is the probability that any one member is foreign, so it rises with their number. And until
    they are taken out of the search, an object's observations are their own background.
    """
    return counted["log_odds"] > CERTAIN_LOG_ODDS


is_certain = inlined(are_certain)


@inlined
def is_pair(verdict: Record) -> bool:
    """Whether it has too few nights, whatever they hold."""
    return verdict.n_nights < LEAST_NIGHTS

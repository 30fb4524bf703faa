"""Confirming by a joint fit that two linkages with similar orbits are one object."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.clusters import Clusters
from heliolinc_db.linking.extend.seeds import seeds_of_clusters
from heliolinc_db.linking.forces.suspects import have_forces, may_be_comets
from heliolinc_db.linking.select.linkage_set import LinkageSet
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.ragged import group_numbers, starts_of

# Our choices, strict because a wrong join spoils two good linkages.
LEAST_GAIN = 15.0  # in log odds, over the two apart
LEAST_SHARE_FITTED = 0.9  # of the smaller one's observations


def joint_clusters(
    linkage_set: LinkageSet,
    parts: Clusters,
    first: NDArray[np.int64],
    second: NDArray[np.int64],
    states: NDArray[np.float64],
) -> Clusters:
    """The unions of `parts` that one orbit fits. `states` are guesses at the first's epoch."""
    a, b = parts.take(first), parts.take(second)
    keys = np.concatenate([group_numbers(p.groups.starts) << 32 | p.groups.rows for p in (a, b)])
    unions = Groups(starts_of(a["n_members"] + b["n_members"]), np.sort(keys) & 0xFFFFFFFF)
    seeds = seeds_of_clusters(a, unions)
    seeds.records["state"] = states
    mjd = linkage_set.region.seen.astrometry["mjd_tdb"]
    for part in (b, a):
        arc_days = mjd[part.groups.last_rows] - mjd[part.groups.first_rows]
        has_forces = have_forces(part.records)
        seeds.records["tries_forces"] |= has_forces | may_be_comets(part.records, arc_days)
        seeds.records["push"][has_forces] = part["push"][has_forces]
    joint = linkage_set.refit(seeds)
    a, b = a.take(joint["tag"]), b.take(joint["tag"])
    lost = a["n_observations"] + b["n_observations"] - joint["n_observations"]
    smaller = np.minimum(a["n_observations"], b["n_observations"])
    whole = lost <= (1 - LEAST_SHARE_FITTED) * smaller + 1
    return joint.take(whole & (joint["log_odds"] > a["log_odds"] + b["log_odds"] + LEAST_GAIN))

"""Giving the proposed arcs the full fit. Those that hold compete for their tracklets."""

from typing import NamedTuple

import numpy as np

from heliolinc_db.linking.apparitions.two_body import MOST_TRACKLETS
from heliolinc_db.linking.clusters import NONE, Clusters
from heliolinc_db.linking.extend.grow import SECURE_CHANCE
from heliolinc_db.linking.extend.seeds import seeds_of_groups
from heliolinc_db.linking.odds.magnitudes import USUAL_MAG_DENSITY
from heliolinc_db.linking.select.joining import LEAST_SHARE_FITTED
from heliolinc_db.linking.select.linkage_set import LinkageSet
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.ragged import Floats, Ints, group_numbers, starts_of


class Proposals(NamedTuple):
    tracklets: Ints  # [arc, member]: places among the region's tracklets, or -1
    holders: Ints  # the same among the linkages, which come whole
    epochs_mjd_tdb: Floats
    states: Floats


def admit(linkage_set: LinkageSet, linkages: Clusters, proposals: Proposals) -> None:
    """The set must be empty. It is left with the linkages, or what they have grown into.

    Only a secure arc is admitted, since so many were tried.
    """
    region = linkage_set.region
    region.context["mag_density"] = USUAL_MAG_DENSITY
    keys = [np.zeros(0, np.int64)]
    for groups, places in (
        (region.tracklets, proposals.tracklets),
        (linkages.groups, proposals.holders),
    ):
        parts = groups.take(places[places >= 0])
        keys.append(np.nonzero(places >= 0)[0][group_numbers(parts.starts)] << 32 | parts.rows)
    members = np.unique(np.concatenate(keys))
    sizes = np.bincount(members >> 32, minlength=len(proposals.states))
    unions = Groups(starts_of(sizes), members & 0xFFFFFFFF)
    seeds = seeds_of_groups(unions, proposals.epochs_mjd_tdb, proposals.states)
    parents = np.append(linkages["parent_cluster_id"], NONE)
    seeds.records["parent_cluster_id"] = parents[proposals.holders.max(axis=1)]
    fitted = linkage_set.refit(seeds)
    holds = fitted["n_members"] >= LEAST_SHARE_FITTED * sizes[fitted["tag"]]
    holds &= (fitted["n_nights"] >= MOST_TRACKLETS) & (fitted["chance"] < SECURE_CHANCE)
    linkage_set.add(linkages)
    linkage_set.contest(fitted.take(holds).distinct())

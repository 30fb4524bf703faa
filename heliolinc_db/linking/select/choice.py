"""Choosing clusters that share no observation, best first."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.clusters import Clusters
from heliolinc_db.ragged import group_numbers, renumbered, run_sums


def choose(clusters: Clusters) -> NDArray[np.bool_]:
    """The greedy choice by odds, in rounds: whoever is best at all of its rows wins."""
    groups = clusters.groups
    rank = np.argsort(np.argsort(-clusters["log_odds"], kind="stable"))
    rows = renumbered(groups.rows)
    member_of = group_numbers(groups.starts)
    chosen, taken = np.zeros(len(groups), bool), np.zeros(rows.max(initial=0) + 1, bool)
    while len(rows):
        best = np.full(len(taken), len(groups))
        np.minimum.at(best, rows, rank[member_of])
        beaten = np.zeros(len(groups), bool)
        beaten[member_of[best[rows] != rank[member_of]]] = True
        wins = ~beaten[member_of]
        chosen[member_of[wins]], taken[rows[wins]] = True, True
        settled = np.zeros(len(groups), bool)
        settled[member_of[taken[rows]]] = True
        rows, member_of = rows[~settled[member_of]], member_of[~settled[member_of]]
    return chosen


def chance_among_rivals(clusters: Clusters, chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Each cluster's chance, raised by the odds of the losers that it alone displaced.

    A loser that is a part of the winner is no rival: the winner's chance allows for its parts.
    """
    groups = clusters.groups
    if not len(groups):
        return clusters["chance"]
    rows = renumbered(groups.rows)
    member_of = group_numbers(groups.starts)
    holder = np.full(rows.max() + 1, -1)
    holder[rows[chosen[member_of]]] = member_of[chosen[member_of]]
    holders = holder[rows]
    winner = np.maximum.reduceat(holders, groups.starts[:-1])
    shared = run_sums(holders == winner[member_of], groups.starts)
    unheld = run_sums(holders < 0, groups.starts)
    rival = (shared + unheld == groups.sizes) & (shared < groups.sizes)
    log_odds = clusters["log_odds"]
    odds = np.exp(np.minimum(log_odds[rival] - log_odds[winner[rival]], 0))
    against = np.bincount(winner[rival], odds, len(groups))
    return 1 - (1 - clusters["chance"]) / (1 + against * (1 - clusters["chance"]))

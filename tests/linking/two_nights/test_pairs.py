"""Which pairs of tracklets stand, and the ranges of their orbits."""

import numpy as np
import pytest

from heliolinc_db.linking.clusters import NONE
from heliolinc_db.linking.two_nights.pairs import PAIR, PAIR_MEMBER, Pairs, standing
from heliolinc_db.orbits.ranging.fates import perihelia_au
from heliolinc_db.orbits.ranging.nodes import Arcs
from heliolinc_db.orbits.ranging.sampling import sample_each


def rows_of(belt, body, night):
    return np.flatnonzero((belt.body == body) & (belt.night == night))


def pairs_of(belt, *row_lists, log_odds=10.0, chance=0.01):
    """An observation's id is its row."""
    seen = belt.region.seen
    seen.stored["observation_id"] = np.arange(len(seen))
    records = np.zeros(len(row_lists), PAIR)
    records["candidate_id"] = NONE
    records["cluster_id"] = np.arange(len(row_lists))
    records["log_odds"] = log_odds
    records["chance"] = chance
    ids = [np.concatenate(parts) for parts in row_lists]
    members = np.zeros(sum(map(len, ids)), PAIR_MEMBER)
    members["pair"] = np.repeat(np.arange(len(ids)), [len(one) for one in ids])
    members["observation_id"] = np.concatenate(ids)
    return Pairs.of(records, members, seen)


def test_a_pair_is_two_nights_of_tracklets_that_are_all_still_there(belt):
    first, second, third = (rows_of(belt, 0, night) for night in range(3))
    gone = np.array([10**6])
    pairs = pairs_of(belt, [first, second, third[:1]], [first, second[:1]], [first, second, gone])
    assert pairs.records["cluster_id"].tolist() == [0]
    assert pairs.groups.rows.tolist() == [*first, *second]


def test_a_rival_raises_the_winners_chance_and_a_doubtful_pair_does_not_stand(belt):
    pairs = pairs_of(
        belt,
        *([rows_of(belt, a, 0), rows_of(belt, b, 1)] for a, b in [(0, 0), (0, 1), (2, 2), (3, 3)]),
        log_odds=[10, 10 - np.log(4), 10, 0],
        chance=[0, 0, 0.01, 0.6],
    )
    stood, chance = standing(pairs)
    assert stood.records["cluster_id"].tolist() == [0, 2]
    assert chance == pytest.approx([0.2, 0.01])


def test_an_id_passes_only_to_a_pair_that_shares_both_nights(belt):
    nights = [[rows_of(belt, body, night) for night in range(3)] for body in range(2)]
    pairs = pairs_of(belt, nights[0][:2], nights[1][:2])
    former = [(row, 7) for row in (nights[0][0][0], nights[0][1][1])]
    former += [(row, 8) for row in (*nights[1][0], *nights[1][2])]
    former = np.array(former, [("observation_id", "i8"), ("candidate_id", "i8")])
    assert pairs.inherited_ids(former).tolist() == [7, NONE]


def test_the_sampled_orbits_of_two_nights_cover_the_true_distance(belt):
    nights = [[rows_of(belt, body, night) for night in (0, 1)] for body in range(len(belt.states))]
    groups = pairs_of(belt, *nights).groups
    seen = belt.region.seen.astrometry[groups.rows]
    arcs = Arcs(seen, groups.starts, groups.starts[1:] - 1, belt.region.planets)
    known = belt.states.copy()
    known[:3] = np.nan  # as when a cluster is pruned
    sampled = sample_each(arcs, known)
    weight = sampled.weights
    distances = np.linalg.norm(sampled.states[..., :3], axis=2)
    mean = (weight * distances).sum(axis=1)
    sigma = np.sqrt((weight * (distances - mean[:, None]) ** 2).sum(axis=1))
    misses = (np.linalg.norm(belt.states[:, :3], axis=1) - mean) / sigma
    assert weight.sum(axis=1) == pytest.approx(1)
    assert 0.4 < misses.std() < 1.5 and abs(misses).max() < 4
    assert np.median(np.vecdot(weight, perihelia_au(sampled.states) < 1.3)) < 0.1

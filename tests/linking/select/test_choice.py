"""The choice among rival clusters, against brute force."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from heliolinc_db.linking.clusters import CLUSTER, MEMBER, Clusters
from heliolinc_db.linking.select.choice import chance_among_rivals, choose

SETS = st.lists(st.frozensets(st.integers(0, 15), min_size=1, max_size=6), min_size=1, max_size=12)


def clusters(sets, log_odds):
    records, members = np.zeros(len(sets), CLUSTER), np.zeros(sum(map(len, sets)), MEMBER)
    records["n_members"], records["log_odds"] = [len(one) for one in sets], log_odds
    members["row"] = [row for one in sets for row in sorted(one)]
    return Clusters(records, members)


@given(SETS, st.randoms())
def test_the_choice_is_the_greedy_one(sets, random):
    odds, taken, expected = [random.random() for _ in sets], set(), set()
    for k in sorted(range(len(sets)), key=lambda k: -odds[k]):
        if not taken & sets[k]:
            taken |= sets[k]
            expected.add(k)
    assert set(np.flatnonzero(choose(clusters(sets, odds)))) == expected


def test_an_equal_rival_makes_a_cluster_a_coin_toss_and_its_own_part_does_not():
    pool = clusters([{0, 1, 2}, {0, 1, 3}, {4, 5, 6}, {4, 5}], 20.0)
    chances = chance_among_rivals(pool, choose(pool))
    assert (chances[0], chances[2]) == (0.5, 0)

"""Properties of the linker's small algorithms, against brute force."""

import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from heliolinc_db.compiled import kernel
from heliolinc_db.linking.candidates import CANDIDATE, MEMBER, NONE, Candidates
from heliolinc_db.linking.region.trees import find, forest, new_query
from heliolinc_db.linking.search.paper.sanity import proper_subsets, split
from heliolinc_db.linking.select.choice import chance_among_rivals, choose
from heliolinc_db.linking.select.identity import succession
from heliolinc_db.ragged import lookup, run_digests, starts_of

SETS = st.lists(st.frozensets(st.integers(0, 15), min_size=1, max_size=6), min_size=1, max_size=12)


def candidates(sets, log_odds):
    records, members = np.zeros(len(sets), CANDIDATE), np.zeros(sum(map(len, sets)), MEMBER)
    records["n_members"], records["log_odds"] = [len(one) for one in sets], log_odds
    members["row"] = [row for one in sets for row in sorted(one)]
    return Candidates(records, members)


@kernel
def in_box(tree, start, stop, query):
    return find(tree, start, stop, query)


@given(st.integers(0, 2**32), st.integers(0, 300), st.sampled_from([2, 5, 1000]))
def test_a_tree_finds_exactly_the_points_in_a_box(seed, count, distinct):
    rng = np.random.default_rng(seed)
    points = rng.integers(0, distinct, (count + 50, 3)) / distinct
    tree = forest(points, np.arange(len(points)), np.array([0, 50, len(points)]))
    query = new_query(400)
    query.low[:3], query.high[:3] = low, high = np.sort(rng.uniform(-0.2, 1, (2, 3)), axis=0)
    inside = np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
    found = query.found[: in_box(tree, 50, len(points), query)]
    assert sorted(found) == list(inside[inside >= 50])


@given(SETS, st.randoms())
def test_the_choice_is_the_greedy_one(sets, random):
    odds, taken, expected = [random.random() for _ in sets], set(), set()
    for k in sorted(range(len(sets)), key=lambda k: -odds[k]):
        if not taken & sets[k]:
            taken |= sets[k]
            expected.add(k)
    assert set(np.flatnonzero(choose(candidates(sets, odds)))) == expected


def test_an_equal_rival_makes_a_candidate_a_coin_toss_and_its_own_part_does_not():
    pool = candidates([{0, 1, 2}, {0, 1, 3}, {4, 5, 6}, {4, 5}], 20.0)
    chances = chance_among_rivals(pool, choose(pool))
    assert (chances[0], chances[2]) == (0.5, 0)


@given(SETS)
def test_subset_removal(sets):
    assert proper_subsets(set(sets)) == {a for a in sets if any(a < b for b in sets)}


@given(st.sets(st.sampled_from(list(itertools.combinations(range(6), 2)))))
def test_a_cluster_splits_into_its_largest_parts_without_a_clash(clashes):
    parts = (frozenset(c) for size in range(7) for c in itertools.combinations(range(6), size))
    clean = [part for part in parts if not any(part.issuperset(pair) for pair in clashes)]
    largest = {part for part in clean if not any(part < other for other in clean)}
    assert set(split(frozenset(range(6)), clashes)) == largest


@given(SETS)
def test_digests_are_equal_just_for_equal_sets(sets):
    rows = np.array([row for one in sets for row in one])
    digests = run_digests(rows, starts_of(np.array([len(one) for one in sets])))
    assert len(set(zip(sets, digests, strict=True))) == len(set(sets)) == len(set(digests))


@given(st.sampled_from([1, 10**12]), st.sets(st.integers(-20, 20)), st.lists(st.integers(-30, 30)))
def test_lookup(stride, keys, wanted):
    keys = list(keys)
    found = lookup(np.array(keys, int) * stride, np.array(wanted, int) * stride)
    assert list(found) == [keys.index(one) if one in keys else -1 for one in wanted]


def test_succession():
    """Linkages 1 and 2 merge into cluster 10; 3 splits into 11 and 12; 4 is lost; 13 is new."""

    def members(cluster_ids, sizes):
        ids = np.repeat(cluster_ids, sizes)
        return {"cluster_id": ids, "observation_id": np.arange(len(ids))}

    old = np.rec.fromarrays([[1, 2, 3, 4], [5, 6, 7, 8]], names="linkage_id,cluster_id")
    after = {
        key: np.delete(values, range(31, 38))
        for key, values in members([10, 11, 12, 0, 13], [15, 6, 10, 7, 6]).items()
    }
    line = succession(old, members([5, 6, 7, 8], [6, 9, 14, 9]), np.arange(10, 14), after)
    assert list(line.linkage_id) == [1, NONE, 3, NONE]
    assert list(line.split_from) == [NONE, 3, NONE, NONE]
    assert list(line.heir) == [0, 0, 2, NONE] and list(line.whole) == [True, True, False, False]

"""The paper's checks on clusters, against brute force."""

import itertools

from hypothesis import given
from hypothesis import strategies as st

from heliolinc_db.linking.search.paper.sanity import proper_subsets, split

SETS = st.lists(st.frozensets(st.integers(0, 15), min_size=1, max_size=6), min_size=1, max_size=12)


@given(SETS)
def test_subset_removal(sets):
    assert proper_subsets(set(sets)) == {a for a in sets if any(a < b for b in sets)}


@given(st.sets(st.sampled_from(list(itertools.combinations(range(6), 2)))))
def test_a_cluster_splits_into_its_largest_parts_without_a_clash(clashes):
    parts = (frozenset(c) for size in range(7) for c in itertools.combinations(range(6), size))
    clean = [part for part in parts if not any(part.issuperset(pair) for pair in clashes)]
    largest = {part for part in clean if not any(part < other for other in clean)}
    assert set(split(frozenset(range(6)), clashes)[0]) == largest

"""The trees, against brute force."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from heliolinc_db.compiled import kernel
from heliolinc_db.linking.region.trees import find, forest, new_query


@kernel
def in_box(tree, start, stop, query):
    return find(tree, start, stop, query)


@given(st.integers(0, 2**32), st.integers(0, 300), st.sampled_from([2, 5, 1000]), st.integers(2, 9))
def test_a_tree_finds_exactly_the_points_in_a_box(seed, count, distinct, axes):
    rng = np.random.default_rng(seed)
    points = rng.integers(0, distinct, (count + 50, axes)) / distinct
    tree = forest(points, np.arange(len(points)), np.array([0, 50, len(points)]))
    query = new_query(400)
    low, high = rng.uniform(-0.5, 0.4, axes), rng.uniform(0.5, 1.5, axes)
    query.low[:axes], query.high[:axes] = low, high
    inside = np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
    found = query.found[: in_box(tree, 50, len(points), query)]
    assert sorted(found) == list(inside[inside >= 50])

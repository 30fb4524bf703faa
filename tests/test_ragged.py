"""Digests and look-ups, against brute force."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from heliolinc_db.ragged import lookup, run_digests, starts_of

SETS = st.lists(st.frozensets(st.integers(0, 15), min_size=1, max_size=6), min_size=1, max_size=12)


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

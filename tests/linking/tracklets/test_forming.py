"""One night's tracklets, from loose and from named detections whose truth is known."""

import numpy as np
import pytest

from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.linking.tracklets.clumps import in_clumps
from heliolinc_db.linking.tracklets.forming import TrackletFormer


def formed(belt, names, stationary=None):
    seen = belt.region.seen
    stationary = np.zeros(len(seen), bool) if stationary is None else stationary
    return TrackletFormer(names, seen, belt.region.planets).tracklets(stationary)


def are_true(belt, groups):
    return belt.body[groups.first_rows] == belt.body[groups.last_rows]


def test_every_bodys_loose_detections_are_paired_with_few_others(belt):
    tracklets = formed(belt, np.zeros_like(belt.body))
    true = are_true(belt, tracklets.groups)
    assert true.sum() == len(belt.body) // 2 and true.mean() > 0.9
    assert not tracklets.is_named.any() and not tracklets.capped.any()


def test_a_name_groups_only_its_own_night(belt):
    tracklets = formed(belt, belt.body + 1)
    assert tracklets.is_named.all() and are_true(belt, tracklets.groups).all()
    assert (tracklets.groups.sizes == 2).all()


def test_a_name_that_many_bodies_share_is_not_believed(belt):
    tracklets = formed(belt, np.ones_like(belt.body))
    assert not tracklets.is_named.any()
    assert are_true(belt, tracklets.groups).sum() == len(belt.body) // 2


def test_a_stationary_detection_is_in_no_tracklet(belt):
    stationary = belt.body == 7
    assert not stationary[formed(belt, np.zeros_like(belt.body), stationary).groups.rows].any()


@pytest.mark.parametrize("copies", [1, 5000])
def test_a_sparse_field_is_no_clump_however_many_pairs_its_sources_begin(belt, copies):
    first_night = belt.region.tracklets.take(np.arange(60))
    rows = np.tile(first_night.rows, copies)
    assert not in_clumps(Groups(np.arange(0, len(rows) + 1, 2), rows), belt.region.seen).any()

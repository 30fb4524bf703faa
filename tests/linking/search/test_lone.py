"""The search of lone detections, on a region that has no tracklet."""

from types import SimpleNamespace

import numpy as np
import pytest

from heliolinc_db.linking.pipeline import Pipeline
from heliolinc_db.linking.preset import load_preset
from heliolinc_db.linking.region.observations import Observations
from heliolinc_db.linking.region.work_region import WorkRegion
from heliolinc_db.linking.search.seeder import SearchRows
from heliolinc_db.linking.select.validation import NO_VETOES
from heliolinc_db.linking.tracklets.attributables import NO_GROUPS
from heliolinc_db.ragged import group_numbers, run_starts


def bodies_of_linkages(belt, nights, new_nights):
    """From the first visit of each of those nights."""
    seen = belt.region.seen
    mjd = seen.astrometry["mjd_tdb"]
    kept = np.isin(belt.night, nights) & (mjd == mjd.round())
    starts = run_starts(belt.night[kept])
    seen = Observations(seen.stored[kept], seen.astrometry[kept], starts, group_numbers(starts))
    region = WorkRegion(
        seen, NO_GROUPS, np.zeros(0, bool), belt.region.planets, belt.region.workers
    )
    pipeline = Pipeline(region, load_preset("default"), NO_VETOES)
    every = np.ones(len(seen), bool)
    rows = SearchRows(new=np.isin(belt.night[kept], new_nights), freed=~every, in_tile=every)
    pipeline.search(rows, SimpleNamespace(write=lambda _: None), lambda _: None)
    outcome = pipeline.finish()
    groups = outcome.clusters.take(outcome.accepted).groups
    parts = np.split(belt.body[kept][groups.rows], groups.starts[1:])[:-1]
    return sorted(part.tolist() for part in parts)


@pytest.mark.parametrize("nights", [[3, 4, 5, 6, 7], [0, 1, 2, 4, 8]])
def test_five_lone_nights_link_each_body_whole(belt, nights):
    assert bodies_of_linkages(belt, nights, nights) == [[body] * 5 for body in range(60)]


def test_one_new_night_is_enough_to_be_searched_from(belt):
    assert len(bodies_of_linkages(belt, [3, 4, 5, 6, 7], [7])) == 60


def test_nothing_is_searched_when_no_night_is_new(belt):
    assert bodies_of_linkages(belt, [3, 4, 5, 6, 7], []) == []


def test_three_lone_nights_fit_any_orbit_and_so_are_no_linkage(belt):
    assert bodies_of_linkages(belt, [3, 4, 5], [3, 4, 5]) == []

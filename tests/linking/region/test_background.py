"""The background is of the free observations, whatever else a work unit happens to have read."""

import numpy as np

from heliolinc_db.linking.region.observations import Observations
from heliolinc_db.linking.region.work_region import WorkRegion
from heliolinc_db.linking.tracklets.attributables import NO_GROUPS
from heliolinc_db.ragged import run_starts


def region_of(belt, rows):
    seen, night = belt.region.seen, belt.night[rows]
    astrometry = seen.astrometry[rows]
    astrometry["v_mag"] = 17 + belt.body[rows] / 10
    some = Observations(seen.stored[rows], astrometry, run_starts(night), night)
    return WorkRegion(some, NO_GROUPS, np.zeros(0, bool), belt.region.planets, belt.region.workers)


def test_held_rows_count_for_nothing(belt):
    free = belt.body >= 20
    whole, without = region_of(belt, np.ones_like(free)), region_of(belt, free)
    before = whole.context.copy()
    whole.owner[~free] = 0
    whole.recount()
    for name in ("crowding", "exposure_density", "mag_density"):
        assert np.median(whole.context[name][free] / without.context[name]) == 1
        assert np.median(before[name][free] / without.context[name]) != 1

"""Seeds for bodies that pass so near the Earth that arrows, which ignore its pull, fail.

On the night of an encounter a body is very fast, and such tracklets are few. Each is paired with
the free tracklets of the nights around it, by `hyperbolas.py`.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.extend.seeds import Seeds, blank_seeds
from heliolinc_db.linking.limits import Limit
from heliolinc_db.linking.preset import Search
from heliolinc_db.linking.region.observations import SAME_EXPOSURE_DAYS
from heliolinc_db.linking.region.work_region import FREE, LOOSE, WorkRegion
from heliolinc_db.linking.search.hyperbolas import fit_hyperbolas
from heliolinc_db.linking.search.seeder import Batch, Seeder
from heliolinc_db.linking.tracklets.attributables import Groups, attributables
from heliolinc_db.linking.tracklets.pair_odds import FAST_RATE_TAIL
from heliolinc_db.ragged import Floats, Ints, group_numbers, pick
from heliolinc_db.sky.constants import DEGREE
from heliolinc_db.sky.lunations import NIGHT_DAYS

# Our choices.
FLYBY_RATE = 3 * DEGREE  # a day. An impactor passes it about ten hours before the end.
STRAIGHT_RAD, STRAIGHT_DAYS = 0.03, 0.02  # on each side of a fast tracklet's middle
PAIRS_EACH = 2  # more, for each free tracklet
PAIRS = Limit(  # A tracklet that has one chance in ten of being real pays tenfold for its pairs.
    "flyby_pairs", 50_000, "pairs with a very fast tracklet; the rest were not tried as flybys"
)


class FlybySeeder(Seeder):
    def passes(self) -> list[Iterator[Batch]]:
        return [self._sweep(search) for search in self.scope.preset.search if search.flybys]

    def _sweep(self, search: Search) -> Iterator[Batch]:
        scope, region = self.scope, self.scope.region
        usable = scope.allowed_outside_belt & region.are_free(region.tracklets)
        which = np.flatnonzero(usable & np.isfinite(region.attributables["sigma_rate"]))
        which = which[np.argsort(region.attributables["mjd_tdb"][which], kind="stable")]
        rate = np.linalg.norm(region.attributables["rate"][which], axis=1)
        fast = np.flatnonzero(rate > FLYBY_RATE)
        if not len(fast):
            return
        tracklets = pick(region.attributables, which)
        tracklets[fast] = _straight_middles(region, which[fast])
        reality = _chance_of_being_real(region, which[fast], rate[fast])
        order = np.lexsort((-rate[fast], -reality))
        fast, reality = fast[order], reality[order]
        budget = float(PAIRS.value + PAIRS_EACH * len(which))
        for done, place in enumerate(fast.tolist()):
            if region.owner[region.tracklets.first_rows[which[place]]] != FREE:
                continue
            gap = abs(tracklets["mjd_tdb"] - tracklets["mjd_tdb"][place])
            others = np.flatnonzero((gap > NIGHT_DAYS) & (gap <= search.max_gap_days))
            others = others[scope.is_new[which[others]] | scope.is_new[which[place]]]
            others = others[region.are_free(region.tracklets.take(which[others]))]
            budget -= len(others) / reality[done]
            if budget < 0:
                left_out = region.tracklets.take(which[fast[done:]])
                scope.limits.note(PAIRS, len(left_out), left_out.rows)
                return
            if len(paths := fit_hyperbolas(tracklets, place, others, region.workers)):
                scope.counts["pairs"] += len(paths)
                seeds = _seeds(region, which[place], which[paths["other"]], paths)
                yield Batch(seeds, float(search.reach_days))


def _chance_of_being_real(region: WorkRegion, which: Ints, rate: Floats) -> Floats:
    """Two loose detections that are so far apart are mostly a chance pair (`pair_odds.py`)."""
    tracklets, mjd = region.tracklets.take(which), region.seen.astrometry["mjd_tdb"]
    context = region.context[tracklets.first_rows]
    days = mjd[tracklets.last_rows] - mjd[tracklets.first_rows]
    likelihood = FAST_RATE_TAIL / rate**4
    by_chance = context["exposure_density"] * days**2
    is_pair = (tracklets.sizes == 2) & (context["whole"] == LOOSE)
    return likelihood / (likelihood + by_chance * is_pair)


def _straight_middles(region: WorkRegion, which: Ints) -> NDArray[np.void]:
    """The attributables of tracklets, from the part of each that is nearly a line."""
    groups: Groups = region.tracklets.take(which)
    mjd = region.seen.astrometry["mjd_tdb"][groups.rows]
    tracklet = group_numbers(groups.starts)
    away = abs(mjd - mjd[groups.starts[:-1] + groups.sizes // 2][tracklet])
    rate = np.linalg.norm(region.attributables["rate"][which], axis=1)
    nearest = np.minimum.reduceat(
        np.where(away > SAME_EXPOSURE_DAYS, away, np.inf), groups.starts[:-1]
    )
    reach = np.maximum(np.minimum(STRAIGHT_RAD / rate, STRAIGHT_DAYS), nearest)
    middles = groups.where(away <= reach[tracklet])
    return attributables(middles, region.seen.astrometry, region.planets)


def _seeds(region: WorkRegion, fast: int, others: Ints, paths: NDArray[np.void]) -> Seeds:
    seeds = blank_seeds(len(paths))
    both = np.column_stack([np.full(len(others), fast), others])
    seeds["starts"], seeds["stops"] = region.tracklets.starts[np.stack([both, both + 1])]
    seeds["family"] = fast
    seeds["epoch_mjd_tdb"], seeds["state"] = paths["epoch_mjd_tdb"], paths["state"]
    return Seeds(seeds, region.tracklets.rows)

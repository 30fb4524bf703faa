"""How likely a tracklet is to be real, whatever its orbit.

The *false alarms* of a pair of loose detections are how many unrelated detections would lie as near
to the first, and match it as well in magnitude:

    n pi separation^2 / (what the magnitudes add to the odds)

where n is the density of free detections in an exposure. No rate counts as likelier than another,
and no magnitude. False detections crowd at a survey's limit, so a pair gains twice by a magnitude
that is rare. A tracklet that the observer named, or that has a third detection, has none.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, inlined, kernel
from heliolinc_db.linking.odds.magnitudes import USUAL_MAG_DENSITY, mag_odds
from heliolinc_db.linking.region import trees
from heliolinc_db.linking.region.density import CLUMP_DENSITY
from heliolinc_db.linking.region.observations import SAME_EXPOSURE_DAYS
from heliolinc_db.linking.region.work_region import LOOSE, WorkRegion
from heliolinc_db.linking.tracklets.attributables import NO_GROUPS, Groups
from heliolinc_db.linking.tracklets.following import FEWEST_DETECTIONS
from heliolinc_db.ragged import Ints, run_starts
from heliolinc_db.sky.constants import DEGREE
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.vectors import dot, sub, vec

# Our choices.
LIKELY = 0.01  # A tracklet with fewer false alarms is searched for in the whole domain.
FEWEST_LIKELY_PAIRS = 5000  # So many are cheap to search, however doubtful they are.
FAST_RATE = 1 * DEGREE  # a day. A slower pair that is not stored has a far likelier rival.
FASTEST_RATE, WIDEST_RAD = 1500 * DEGREE, 0.5  # of a pair of loose detections
MOST_FAST_PAIRS = 16  # the likeliest of one detection


@inlined
def _magnitude_gain(difference: float, variance: float, mag_density: float) -> float:
    if math.isnan(difference):
        return 1.0
    return mag_odds(difference, variance, mag_density) * USUAL_MAG_DENSITY / mag_density


@inlined
def _of_pair(first: Record, second: Record, around_first: Record, around_second: Record) -> float:
    step = sub(vec(second.direction), vec(first.direction))
    density = max(around_first.exposure_density, around_second.exposure_density)
    gain = _magnitude_gain(
        float(first.v_mag - second.v_mag),
        float(first.sigma_mag**2 + second.sigma_mag**2),
        float(max(around_first.mag_density, around_second.mag_density)),
    )
    return density * math.pi * dot(step, step) / gain


def false_alarms(region: WorkRegion, tracklets: Groups) -> NDArray[np.float64]:
    """Against the background as the region last counted it."""
    out = np.zeros(len(tracklets))
    _count_all(tracklets.starts, tracklets.rows, region.seen.astrometry, region.context, out)
    return out


def likeliest(
    alarms: NDArray[np.float64], most_alarms: float, fewest: int = FEWEST_LIKELY_PAIRS
) -> NDArray[np.bool_]:
    """Those with so few false alarms, and in any case the likeliest pairs of loose detections."""
    of_pairs = np.append(alarms[alarms > 0], np.inf)
    place = min(fewest, len(of_pairs) - 1)
    return alarms < max(most_alarms, np.partition(of_pairs, place)[place])


@kernel
def _count_all(
    starts: Ints,
    rows: Ints,
    astrometry: NDArray[np.void],
    context: NDArray[np.void],
    out: NDArray[np.float64],
) -> None:
    for k in range(len(out)):
        first = rows[starts[k]]
        last = rows[starts[k + 1] - 1]
        if starts[k + 1] - starts[k] == 2 and context[first].whole == LOOSE:
            out[k] = _of_pair(astrometry[first], astrometry[last], context[first], context[last])


def fast_pairs(region: WorkRegion, usable: NDArray[np.bool_], most_alarms: float) -> Groups:
    """Pairs of these rows, where a field had too few exposures for a mover to be followed."""
    context, seen = region.context, region.seen
    usable = usable & (context["whole"] == LOOSE)
    if not usable.any():
        return NO_GROUPS
    usable &= region.exposures.n_sure_visits < FEWEST_DETECTIONS
    rows = np.flatnonzero(usable & (region.exposures.density < CLUMP_DENSITY))
    starts = run_starts(seen.station_night[rows])
    tree = trees.forest(seen.astrometry["direction"][rows], rows, starts)
    out = np.empty((MOST_FAST_PAIRS * len(rows) + 1, 2), np.int64)
    work = trees.new_query(len(rows)), np.empty(MOST_FAST_PAIRS + 1)
    count = _pair_all(seen.astrometry, context, rows, starts, tree, most_alarms, *work, out)
    return Groups(2 * np.arange(count + 1), out[:count].ravel().copy())


@kernel
def _pair_all(
    astrometry: NDArray[np.void],
    context: NDArray[np.void],
    rows: Ints,
    starts: Ints,
    tree: trees.Tree,
    most_alarms: float,
    query: trees.Query,
    alarms: NDArray[np.float64],
    out: Ints,
) -> int:
    made = 0
    for night in range(len(starts) - 1):
        last_mjd = astrometry[rows[starts[night + 1] - 1]].mjd_tdb
        for row in rows[starts[night] : starts[night + 1]]:
            first, around = astrometry[row], context[row]
            gain = _magnitude_gain(
                float(first.v_mag - first.v_mag),  # 0, or NaN if it has no magnitude
                float(2 * first.sigma_mag**2),
                float(around.mag_density),
            )
            radius = math.sqrt(most_alarms * gain / (math.pi * around.exposure_density))
            radius = min(radius, WIDEST_RAD, FASTEST_RATE * (last_mjd - first.mjd_tdb))
            for axis in range(3):
                middle = first.direction[axis]
                trees.set_side(query, axis, middle - radius, middle + radius)
            count = 0
            for other in query.found[: trees.find(tree, starts[night], starts[night + 1], query)]:
                second = astrometry[other]
                days = second.mjd_tdb - first.mjd_tdb
                if not SAME_EXPOSURE_DAYS < days < NIGHT_DAYS:
                    continue
                step = sub(vec(second.direction), vec(first.direction))
                if not (FAST_RATE * days) ** 2 < dot(step, step) < (FASTEST_RATE * days) ** 2:
                    continue
                alarms[count] = _of_pair(first, second, around, context[other])
                out[made + count, 0] = row
                out[made + count, 1] = other
                count += alarms[count] < most_alarms
                if count > MOST_FAST_PAIRS:
                    count -= 1
                    worst = count
                    for k in range(count):
                        worst = k if alarms[k] > alarms[worst] else worst
                    alarms[worst] = alarms[count]
                    out[made + worst, 1] = out[made + count, 1]
            made += count
    return made

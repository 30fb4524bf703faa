"""The tracklets that may be near the Earth, measured and indexed for the search for partners."""

import erfa
import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.odds.magnitudes import USUAL_MAG_DENSITY
from heliolinc_db.linking.odds.rates import chance_rate_sigmas
from heliolinc_db.linking.region import trees
from heliolinc_db.linking.region.observations import SAME_EXPOSURE_DAYS
from heliolinc_db.linking.region.work_region import LOOSE, WorkRegion
from heliolinc_db.linking.search.near import (
    partners,
)
from heliolinc_db.linking.search.near.ranges import SIGHT
from heliolinc_db.linking.tracklets.attributables import Groups, attributables
from heliolinc_db.ragged import group_numbers, pick, run_starts
from heliolinc_db.sky.constants import GM_SUN, MJD_ZERO_JD

# Our choices.
STRAIGHT_RAD, STRAIGHT_DAYS = 0.03, 0.02  # on each side of a tracklet's middle
_CHORD_SHARE = 0.05  # the most that a curved track is taken to change its measured rate


def straight_middles(region: WorkRegion, tracklets: Groups) -> NDArray[np.void]:
    """The attributables of tracklets, from the part of each that is nearly a line."""
    astrometry = region.seen.astrometry
    fitted = attributables(tracklets, astrometry, region.planets)
    mjd, direction = astrometry["mjd_tdb"], astrometry["direction"]
    lengths = np.linalg.norm(
        direction[tracklets.last_rows] - direction[tracklets.first_rows], axis=1
    )
    if len(curved := np.flatnonzero((tracklets.sizes > 2) & (lengths > STRAIGHT_RAD / 10))):
        groups = tracklets.take(curved)
        number = group_numbers(groups.starts)
        middles = groups.rows[groups.starts[:-1] + groups.sizes // 2]
        away = abs(mjd[groups.rows] - mjd[middles][number])
        others = np.where(away > SAME_EXPOSURE_DAYS, away, np.inf)
        rate = np.linalg.norm(fitted["rate"][curved], axis=1)
        reach = np.minimum(STRAIGHT_RAD / np.maximum(rate, 1e-9), STRAIGHT_DAYS)
        reach = np.maximum(reach, np.minimum.reduceat(others, groups.starts[:-1]))
        straight = groups.where(away <= reach[number])
        fitted[curved] = attributables(straight, astrometry, region.planets)
        lengths[curved] = np.minimum(lengths[curved], rate * 2 * reach)
    # A chord's rate is that of the arc's middle only to second order in its length.
    fitted["sigma_rate"] += np.linalg.norm(fitted["rate"], axis=1) * np.minimum(
        lengths**2 / 4, _CHORD_SHARE
    )
    return fitted


def pool_of(
    region: WorkRegion,
    tracklets: Groups,
    fitted: NDArray[np.void],
    is_new: NDArray[np.bool_],
    is_wanted: NDArray[np.bool_],
) -> partners.Pool:
    sights = np.empty(len(fitted), SIGHT)
    for name in ("mjd_tdb", "direction", "rate", "sigma_rate", "v_mag"):
        sights[name] = fitted[name]
    sights["site"], sights["site_v"] = np.hsplit(fitted["observer"] - fitted["earth"], 2)
    sights["earth"] = earth = fitted["earth"][:, :3]
    hours, hour = np.unique(np.round(fitted["mjd_tdb"] * 24), return_inverse=True)
    sights["moon"] = erfa.moon98(MJD_ZERO_JD, hours / 24)["p"][hour]
    sights["speed"] = np.linalg.norm(fitted["rate"], axis=1)
    direction = fitted["direction"]
    outward = np.vecdot(earth, direction)[:, None]
    squares = np.vecdot(earth, earth)[:, None]
    sights["tide"] = 3 * GM_SUN * outward * (earth - outward * direction) / squares**2.5

    first = pick(region.seen.astrometry, tracklets.first_rows)
    context = pick(region.context, tracklets.first_rows)
    span_days = region.seen.astrometry["mjd_tdb"][tracklets.last_rows] - first["mjd_tdb"]
    is_pair = (tracklets.sizes == 2) & (context["whole"] == LOOSE)
    mag_density = np.where(np.isnan(first["v_mag"]), USUAL_MAG_DENSITY, context["mag_density"])
    by_chance = context["exposure_density"] * span_days**2 * mag_density * is_pair
    sigmas = chance_rate_sigmas(first["observer"], direction, fitted["rate"])
    starts = run_starts(np.floor(fitted["mjd_tdb"]))
    sources = np.zeros(len(fitted), partners.SOURCE)
    sources["earth_v"] = fitted["earth"][:, 3:]
    sources["background"] = 1 / (2 * np.pi * sigmas**2) + by_chance
    sources["crowding"] = context["crowding"]
    sources["mag_variance"] = first["sigma_mag"] ** 2
    sources["mag_density"] = mag_density
    sources["day"] = group_numbers(starts)
    sources["is_new"] = is_new
    sources["is_wanted"] = is_wanted

    days = np.empty(len(starts) - 1, partners.DAY)
    days["start"] = starts[:-1]
    days["stop"] = starts[1:]
    days["first_mjd_tdb"] = fitted["mjd_tdb"][starts[:-1]]
    days["last_mjd_tdb"] = fitted["mjd_tdb"][starts[1:] - 1]
    days["has_new"] = np.logical_or.reduceat(is_new, starts[:-1])
    tree = trees.forest(direction, np.arange(len(fitted)), starts)
    return partners.Pool(sights, sources, days, tree)

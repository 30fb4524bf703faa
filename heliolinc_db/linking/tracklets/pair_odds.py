"""The odds that two detections of one night are one object:

    odds = p(rate) / (n dt^2) x (what the magnitudes add)

where n is the density of detections in an exposure and p the prior on rates. So no limit of time or
rate is set: a sparse survey, or a quick revisit, is searched to higher rates than a crowded one.
"""

import math

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.linking.odds.magnitudes import USUAL_MAG_DENSITY, mag_odds
from heliolinc_db.linking.odds.population import JUNK_RATE, JUNK_SHARE
from heliolinc_db.linking.odds.rates import RatePrior, rate_prior
from heliolinc_db.sky.constants import ARCSEC, DEGREE, EARTH_RADIUS_AU, EARTH_SPIN_RAD_PER_DAY
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.vectors import dot, scale, sub, vec

LEAST_ODDS = 0.002  # Our choice: it bounds the chance pairs of a detection to a few.
FASTEST_RAD_PER_DAY = 30 * DEGREE
_FASTEST_BELT_RATE = 0.6 * DEGREE  # Beyond it the prior on rates is about FAST_RATE_TAIL / rate^4.
FAST_RATE_TAIL = 2 * JUNK_SHARE * JUNK_RATE**2 / math.pi
_BEST_MAG_FACTOR = 2.6  # what `mag_odds` gives two equal magnitudes of the usual error
_TAIL_MARGIN = 4  # for NEOs, which add to that tail
_BLUR_RAD = 5 * ARCSEC  # what the errors of two positions can add to a separation
_RATE_AT_1_AU = 0.4 * DEGREE  # a typical one; a faster body is that much nearer


@helper
def pair_odds(first: Record, second: Record, density: float, prior: RatePrior) -> float:
    days = second.mjd_tdb - first.mjd_tdb
    rate = scale(sub(vec(second.direction), vec(first.direction)), 1 / days)
    if dot(rate, rate) > FASTEST_RAD_PER_DAY**2 or days > NIGHT_DAYS:
        return 0.0
    variance = (first.sigma_east**2 + second.sigma_east**2) / days**2
    likelihood = rate_prior(prior, vec(first.observer), vec(first.direction), rate, variance)
    mag_variance = float(first.sigma_mag**2 + second.sigma_mag**2)
    magnitudes = mag_odds(float(first.v_mag - second.v_mag), mag_variance, USUAL_MAG_DENSITY)
    return likelihood / (density * days * days) * magnitudes


@inlined
def pair_reach(density: float, days: float, least_odds: float) -> float:
    """The largest separation at which a pair can have such odds."""
    tail_rate = (FAST_RATE_TAIL * _BEST_MAG_FACTOR / (least_odds * density * days * days)) ** 0.25
    return min(max(tail_rate, _FASTEST_BELT_RATE), FASTEST_RAD_PER_DAY) * days + _BLUR_RAD


@inlined
def may_pair(first: Record, second: Record, density: float, least_odds: float) -> bool:
    """A cheap test that nearly all pairs with such odds pass: `pair_reach`, but with no root."""
    days, step = second.mjd_tdb - first.mjd_tdb, sub(vec(second.direction), vec(first.direction))
    squared = dot(step, step)
    if squared < (_FASTEST_BELT_RATE * days + _BLUR_RAD) ** 2:
        return True
    best = _TAIL_MARGIN * FAST_RATE_TAIL * _BEST_MAG_FACTOR * days * days
    return best > least_odds * density * squared * squared


@helper
def log_seen_in(n_seen: int, n_exposures: float) -> float:
    """For a mover to be detected in just these of a field's exposures, against both of two.

    With any efficiency f as likely as another, that is 3 x the integral of f^k (1 - f)^(E - k).
    """
    missed = max(n_exposures - n_seen, 0.0)
    log_beta = (
        math.lgamma(n_seen + 1.0) + math.lgamma(missed + 1) - math.lgamma(n_seen + missed + 2)
    )
    return log_beta + math.log(3.0)


@inlined
def diurnal_bend(rate_rad_per_day: float) -> float:
    """Half the acceleration that the Earth's spin gives a track, radians a day squared."""
    nearness = max(0.8, rate_rad_per_day / _RATE_AT_1_AU)
    return EARTH_RADIUS_AU * nearness * EARTH_SPIN_RAD_PER_DAY**2 / 2

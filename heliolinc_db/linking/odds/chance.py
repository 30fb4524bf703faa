"""`chance`: the probability that some part of a fitted set of observations does not belong.

It weighs the whole set against each way of being wrong: no object, one foreign group, one foreign
detection in a group, or two objects end to end. It also allows for how often the object is seen
(`cadence.py`). docs/method.md, "Chance", has the equations.
"""

import math

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.linking.extend.nights import is_pair
from heliolinc_db.linking.odds.cadence import (
    APPARITION_DAYS,
    MISSED_SHARE,
    most_sources_a_month,
    sources_a_month,
    stand_in_odds,
    usual_sources_a_month,
)
from heliolinc_db.linking.odds.evidence import Evidence, GroupArray, log_crowding, log_integral
from heliolinc_db.linking.region.work_region import LOOSE, RegionIndex
from heliolinc_db.orbits.fit import Fit
from heliolinc_db.orbits.normal import clear, combine

# Marginal groups prove foreign this many times as often as the odds say. The odds are right for the
# errors that they assume. But those are rounded up and given long tails, so that no real detection
# is lost, and that flatters a foreign one which fits poorly. benchmarks/chance.py measures both.
CALIBRATION = 3.0
LARGEST_LOG_AGAINST = 50.0  # Beyond this `chance` is 1 anyway, and the sum must not overflow.


@inlined
def _cadence(fit: Fit, index: RegionIndex, groups: GroupArray) -> float:
    """How many sources this object yields in a month of the background."""
    n_sources = groups[0].n_sources
    months = 0.0
    for k in range(1, len(groups)):
        n_sources += groups[k].n_sources
        gap_days = min(groups[k].mjd_tdb - groups[k - 1].mjd_tdb, APPARITION_DAYS)
        months += gap_days / index.context[fit.terms[groups[k].start].row].month_days
    return sources_a_month(n_sources, months)


@inlined
def _no_object(
    fit: Fit, index: RegionIndex, verdict: Record, groups: GroupArray, cadence: float
) -> float:
    """The odds that the groups are all unrelated.

    `log_odds` takes every source to be of some object. But only a share of them are of objects
    that link, and in a sky of nothing but false detections none is.
    """
    log_odds = verdict.log_odds - math.log(cadence)
    for group in groups:
        context = index.context[fit.terms[group.start].row]
        log_odds += math.log(min(cadence, most_sources_a_month(context, group.n_sources)))
    if not is_pair(verdict):  # In a survey's first two nights, nothing can have linked.
        log_odds += math.log(index.linked_share)
    return math.exp(min(-log_odds, LARGEST_LOG_AGAINST))


@inlined
def _stand_ins(fit: Fit, index: RegionIndex, groups: GroupArray) -> float:
    """The odds of a foreign detection beside a true one, at one source a month."""
    total = 0.0
    for group in groups:
        if group.n_sources > 1:
            for term in fit.terms[group.start : group.stop]:
                total += stand_in_odds(term, index.context[term.row])
    return total


@helper
def compute_chance(fit: Fit, index: RegionIndex, evidence: Evidence) -> None:
    """After `assess`, find the weakest part, and chance = A / (1 + A).

    A sums the odds of each way to be wrong. That takes an integral for each group.
    """
    verdict, work = evidence.verdict[0], evidence.work
    groups, count = evidence.groups, verdict.n_groups
    trajectory, shares, step = fit.trajectory, evidence.shares, evidence.step
    split, widest_gap = 0, 0.0
    for k in range(1, count):
        if groups[k].mjd_tdb - groups[k - 1].mjd_tdb > widest_gap:
            split, widest_gap = k, groups[k].mjd_tdb - groups[k - 1].mjd_tdb
    cadence = _cadence(fit, index, groups[:count])
    log_cadence = math.log(cadence)
    against = _no_object(fit, index, verdict, groups[:count], cadence)
    nights = index.station_nights
    span_days = nights[len(nights) - 1].first_mjd_tdb - nights[0].first_mjd_tdb
    verdict.weakest_log_odds = math.inf
    # Take out each group in turn, and then everything on one side of the widest gap.
    for k in range(count + (2 <= split <= count - 2) if count > 2 else 0):
        smaller_side = (0, split) if 2 * split < count else (split, count)
        start, stop = (k, k + 1) if k < count else smaller_side
        clear(evidence.part)
        part_factors = mags = 0.0
        for group in groups[start:stop]:
            combine(evidence.part, evidence.part, group.normal, 1.0)
            part_factors, mags = part_factors + group.log_factor, mags + group.mag_log_odds
        combine(work, evidence.total, evidence.part, -1.0)
        apart = log_integral(trajectory, shares, work, step) - part_factors
        if k == count:  # That side may be an object of its own.
            own = log_integral(trajectory, shares, evidence.part, step) + part_factors
            own += log_crowding(fit, index, groups[:count])
            apart += max(0.0, own + (stop - start - 1) * log_cadence)
        log_odds = verdict.log_integral - apart
        log_odds += mags / (stop - start)
        for group in groups[start:stop]:
            context = index.context[fit.terms[group.start].row]
            most = float(context.month_exposures)
            if context.whole != LOOSE:
                usual = usual_sources_a_month(index.linked_share, span_days, context.month_days)
                most = (count - 2) * usual
            log_odds += math.log(min(cadence, most))
        if log_odds < verdict.weakest_log_odds:
            verdict.weakest_log_odds = log_odds
            verdict.weakest_start, verdict.weakest_stop = groups[start].start, groups[stop - 1].stop
        if not math.isnan(log_odds):
            # A loose detection is foreign only if the exposure that holds it missed the object.
            is_loose = index.context[fit.terms[groups[start].start].row].whole == LOOSE
            missed = MISSED_SHARE if is_loose else 1.0
            against += missed * math.exp(min(-log_odds, LARGEST_LOG_AGAINST))
    against = CALIBRATION * against + _stand_ins(fit, index, groups[:count]) / cadence
    verdict.chance = against / (1 + against)

"""The members of a growing cluster: refitting, undoing a change, and dropping the doubtful."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import helper, inlined
from heliolinc_db.linking.extend.gathering import (
    AT_DROPS,
    Gathering,
    flag_limit,
    new_gathering,
    refuse,
)
from heliolinc_db.linking.extend.nights import LEAST_NIGHTS, has_enough_nights
from heliolinc_db.linking.odds.chance import compute_chance
from heliolinc_db.linking.odds.evidence import DROPPED, Evidence, assess, new_evidence
from heliolinc_db.linking.region.work_region import FREE, RegionIndex
from heliolinc_db.orbits.fit import ORBIT, Fit, fit_orbit, new_fit

MOST_MEMBERS = 50_000
MOST_DROPS = 100
# Our choices, on the side of a pure linkage. Odds of e^5.5 are a chance of about 1%.
KEPT_LOG_ODDS = 5.5  # A weaker group is dropped, if a linkage remains without it.
MERGING_SHARE = 0.7  # of another linkage's observations, to take them as the same object's
OUTWEIGHING = 3  # times another linkage's observations, to take some of them as wrongly held


class Scratch(NamedTuple):
    """The work arrays of one thread."""

    fit: Fit
    evidence: Evidence
    gathering: Gathering
    saved_orbit: NDArray[np.void]
    saved_rows: NDArray[np.int64]
    saved_weights: NDArray[np.float64]
    h_mag: NDArray[np.float64]  # by each member's own magnitude
    station_nights: NDArray[np.int64]  # of each member


def new_scratch() -> Scratch:
    rows, weights = np.empty(MOST_MEMBERS, np.int64), np.empty(MOST_MEMBERS)
    parts = new_fit(MOST_MEMBERS), new_evidence(MOST_MEMBERS), new_gathering(MOST_MEMBERS)
    return Scratch(*parts, np.zeros(1, ORBIT), rows, weights, weights.copy(), rows.copy())


@helper
def refit(scratch: Scratch, index: RegionIndex) -> bool:
    """Fit and assess the terms, without the DROPPED and any group that proves mostly outliers.

    What is dropped is refused from then on. False if no orbit is left.
    """
    terms = scratch.fit.terms
    orbit = scratch.fit.orbit[0]
    for _ in range(MOST_DROPS):
        kept = 0
        for k in range(orbit.n_terms):  # An insertion sort by row.
            row = terms[k].row
            weight = terms[k].weight
            place = kept
            if weight == DROPPED:
                refuse(scratch.gathering, row)
                continue
            while place and terms[place - 1].row > row:
                place -= 1
            if place and terms[place - 1].row == row:  # The members are a set.
                continue
            for later in range(kept, place, -1):
                terms[later].row = terms[later - 1].row
                terms[later].weight = terms[later - 1].weight
            terms[place].row = row
            terms[place].weight = weight
            kept = kept + 1
        orbit.n_terms = kept
        if kept < 3:  # too few for six parameters
            return False
        first, last = index.context[terms[0].row], index.context[terms[kept - 1].row]
        if first.station_night == last.station_night:
            return False
        if not fit_orbit(scratch.fit, index.astrometry, index.planets):
            return False
        if assess(scratch.fit, index, scratch.evidence):
            return not math.isnan(scratch.evidence.verdict[0].log_odds)
    flag_limit(scratch.gathering, AT_DROPS)
    return False


@helper
def save(scratch: Scratch) -> None:
    scratch.saved_orbit[0] = scratch.fit.orbit[0]
    for k in range(scratch.fit.orbit[0].n_terms):
        scratch.saved_rows[k] = scratch.fit.terms[k].row
        scratch.saved_weights[k] = scratch.fit.terms[k].weight


@helper
def restore(scratch: Scratch) -> None:
    """Go back to the saved members and orbit, which must then be refitted."""
    scratch.fit.orbit[0] = scratch.saved_orbit[0]
    for k in range(scratch.fit.orbit[0].n_terms):
        scratch.fit.terms[k].row = scratch.saved_rows[k]
        scratch.fit.terms[k].weight = scratch.saved_weights[k]


@inlined
def _drop_borrowed(fit: Fit, index: RegionIndex, own: int) -> bool:
    """Give back the observations of linkages that were not taken over, if there are any.

    Within its own arc, a much longer linkage predicts far better than a short one fits. So it keeps
    what it finds there, and the short one must stand without that.
    """
    terms = fit.terms[: fit.orbit[0].n_terms]
    n_own = 0
    first_own = last_own = 0
    for term in terms:  # They are in order of time.
        owner = index.context[term.row].owner
        if owner == FREE or owner == own:  # noqa: SIM109
            first_own = first_own if n_own else term.row
            last_own = term.row
            n_own += 1
    checked = FREE
    dropped = False
    for first in terms:
        owner = index.context[first.row].owner
        if owner == FREE or owner == own or owner == checked:  # noqa: SIM109
            continue
        held, checked = 0, owner
        for term in terms:
            held += index.context[term.row].owner == owner
        if held < MERGING_SHARE * index.owner_sizes[owner]:
            outweighs = n_own >= OUTWEIGHING * index.owner_sizes[owner]
            for term in terms:
                is_kept = outweighs and first_own < term.row < last_own
                if index.context[term.row].owner == owner and not is_kept:
                    term.weight = DROPPED
                    dropped = True
    return dropped


@inlined
def _refit_in_full(scratch: Scratch, index: RegionIndex) -> bool:
    if not refit(scratch, index):
        return False
    compute_chance(scratch.fit, index, scratch.evidence)
    return True


@helper
def prune(scratch: Scratch, index: RegionIndex, own: int, drop_weak: bool) -> bool:
    """Drop what is borrowed, and weak groups while a linkage remains. False if no orbit is left."""
    verdict = scratch.evidence.verdict[0]
    compute_chance(scratch.fit, index, scratch.evidence)
    for _ in range(MOST_DROPS):
        is_weak = verdict.weakest_log_odds < KEPT_LOG_ODDS
        if len(index.owner_sizes) and _drop_borrowed(scratch.fit, index, own):
            if not _refit_in_full(scratch, index):
                return False
        elif drop_weak and is_weak and verdict.n_groups > LEAST_NIGHTS:
            save(scratch)
            for term in scratch.fit.terms[verdict.weakest_start : verdict.weakest_stop]:
                term.weight = DROPPED
            if not (_refit_in_full(scratch, index) and has_enough_nights(verdict)):
                restore(scratch)
                return _refit_in_full(scratch, index)
        else:
            return True
    flag_limit(scratch.gathering, AT_DROPS)
    return True

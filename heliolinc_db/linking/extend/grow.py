"""Growing a seed into a candidate: fit, gather, refit, and drop what does not belong.

A seed is a pair of tracklets, a cluster from the paper's method or an existing linkage. It looks
at the nearest nights first, and farther as its covariance shrinks, out to other oppositions.
The numbers here are our choice, each for the reason beside it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, inlined, kernel
from heliolinc_db.linking.candidates import CandidateArray, MemberArray
from heliolinc_db.linking.extend.gather import gather
from heliolinc_db.linking.extend.gathering import (
    AT_ATTEMPTS,
    AT_GAMBLES,
    AT_MEMBERS,
    AT_ROUNDS,
    Access,
    Gathering,
    flag_limit,
    refuse,
)
from heliolinc_db.linking.extend.matches import LEAST_LOG_ODDS
from heliolinc_db.linking.extend.membership import (
    MOST_MEMBERS,
    Scratch,
    prune,
    refit,
    restore,
    save,
)
from heliolinc_db.linking.extend.nights import has_enough_nights, is_pair
from heliolinc_db.linking.odds.doubt import weigh_doubt
from heliolinc_db.linking.region.work_region import FREE, RegionIndex
from heliolinc_db.orbits.fit import OUTLIER_CHI2, Fit, add_term, set_orbit, state_covariance
from heliolinc_db.orbits.nbody import state_at
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.vectors import load

SECURE_CHANCE = 0.005  # to take its observations out of the search, where a mistake spreads
SAFE_LOG_ODDS = 5.0  # A match this good is taken with others; a worse one is a gamble.
LEAST_PAIR_LOG_ODDS = -11.0  # to look for a third night at all
KEPT_PAIR_LOG_ODDS = 0.0  # to be kept as a seed for later nights
MOST_ROUNDS = 400
MOST_GAMBLES = 3  # Each is a new chance to fit an unrelated source.
MOST_ATTEMPTS = 3  # for a pair, each from another third night
MOST_RECORDS = MOST_ATTEMPTS + 1  # from one seed
REACH_ARCS = 15.0  # how far a linkage looks, in lengths of its own arc
_RINGS_DAYS = (5.0, 15.0, 40.0, 120.0, 500.0, 2000.0, 1e6)  # Near nights are the cheapest.
_FIRST_LONG_RING_DAYS = 40.0  # With three nights an orbit predicts this far at once.
_LARGEST_LOSS = 2 * LEAST_LOG_ODDS  # in log odds, that a step may bring: two of the worst matches
_STALE_EPOCH_DAYS = 30.0  # from the middle observation; the fit is most nearly linear there
_SETTLED_GROUPS = 6  # With so many, a safe match that fails casts no doubt on the orbit.

SEED = np.dtype(
    [
        ("epoch_mjd_tdb", "f8"),
        ("state", "f8", 6),
        ("starts", "i8", 2),  # Two ranges of the seeds' rows hold its members.
        ("stops", "i8", 2),
        ("family", "i8"),  # Once one seed of a family is secure, the rest are skipped.
        ("owner", "i8"),  # the linkage that it is, or FREE
        ("tag", "i8"),  # This and the next three pass to its candidates.
        ("hypothesis_id", "i8"),
        ("parent_cluster_id", "i8"),
        ("origin", "i8"),
        ("fitted", "?"),  # set if its own members could be fitted
        ("limits", "i8"),  # set to the flags of the limits that it met
    ],
    align=True,
)

SeedArray = NDArray[np.void]


class Rules(NamedTuple):
    take_free: bool  # gather observations that no linkage holds
    merge: bool  # take over other linkages that prove to be the same object
    drop_weak: bool  # drop groups that may be there by chance
    reach_days: float  # how far beyond its arc even the shortest arc looks


AS_IT_IS = Rules(take_free=False, merge=False, drop_weak=False, reach_days=0.0)


@inlined
def _look_around(scratch: Scratch, index: RegionIndex, access: Access, reach_days: float) -> int:
    """Gather in widening rings of time until a match is safe. Returns the best one, or -1."""
    verdict = scratch.evidence.verdict[0]
    groups = scratch.evidence.groups
    gathering = scratch.gathering
    counts = gathering.counts[0]
    matches = gathering.matches
    first = groups[0].mjd_tdb - 1
    last = groups[verdict.n_groups - 1].mjd_tdb
    reach_days = max(reach_days, 0.0 if is_pair(verdict) else REACH_ARCS * (last - first))
    counts.matches = counts.rows = 0
    best, inner = -1, 0.0
    for ring in _RINGS_DAYS:
        if ring < _FIRST_LONG_RING_DAYS and not is_pair(verdict):
            continue
        outer = min(ring, reach_days)
        later = (last + inner if inner else first, last + outer)
        for begins, ends in (later, (first - outer, first - inner)):
            gather(scratch.fit, verdict, index, begins, ends, access, gathering)
        for k in range(counts.matches):
            if best < 0 or matches[k].log_odds > matches[best].log_odds:
                best = k
        if outer == reach_days or (best >= 0 and matches[best].log_odds > SAFE_LOG_ODDS):
            break
        inner = outer
    return best


@inlined
def _recentre(fit: Fit, index: RegionIndex) -> None:
    """Keep the epoch among the observations as the arc grows."""
    orbit = fit.orbit[0]
    middle = index.astrometry[fit.terms[orbit.n_terms // 2].row].mjd_tdb
    if abs(middle - orbit.epoch_mjd_tdb) > _STALE_EPOCH_DAYS:
        x, v = state_at(fit.trajectory, middle)
        set_orbit(orbit, middle, x, v)


@inlined
def _add_member(fit: Fit, gathering: Gathering, row: int) -> None:
    if fit.orbit[0].n_terms == len(fit.terms):
        flag_limit(gathering, AT_MEMBERS)
    add_term(fit, row)


@inlined
def _take_matches(fit: Fit, gathering: Gathering, best: int, only_best: bool) -> bool:
    """Add the best match, and unless `only_best` every safe one. Returns whether it was alone."""
    taken = 0
    for k in range(gathering.counts[0].matches):
        match = gathering.matches[k]
        if k == best or (match.log_odds > SAFE_LOG_ODDS and not only_best):
            taken += 1
            for row in gathering.matched_rows[match.start : match.stop]:
                _add_member(fit, gathering, row)
    if taken == 1:  # It is a member from now on, or it has failed.
        match = gathering.matches[best]
        for row in gathering.matched_rows[match.start : match.stop]:
            refuse(gathering, row)
    return taken == 1


@inlined
def _extend(scratch: Scratch, index: RegionIndex, access: Access, reach_days: float) -> bool:
    """Take matches until there are no more. False if the orbit is lost on the way."""
    verdict = scratch.evidence.verdict[0]
    gambles = 0
    careful = False
    for _ in range(MOST_ROUNDS):
        best = _look_around(scratch, index, access, reach_days)
        if best < 0:
            return True
        if scratch.fit.orbit[0].n_terms == MOST_MEMBERS:
            flag_limit(scratch.gathering, AT_MEMBERS)
            return True
        log_odds, before = scratch.gathering.matches[best].log_odds, verdict.log_odds
        gambles += log_odds <= SAFE_LOG_ODDS
        if before + log_odds < _LARGEST_LOSS:
            return True
        if gambles > MOST_GAMBLES:
            flag_limit(scratch.gathering, AT_GAMBLES)
            return True
        save(scratch)
        _recentre(scratch.fit, index)
        alone = _take_matches(scratch.fit, scratch.gathering, best, careful or is_pair(verdict))
        careful = not (refit(scratch, index) and verdict.log_odds > before + _LARGEST_LOSS)
        if careful:
            restore(scratch)
            if not refit(scratch, index):
                return False
            gambles += alone and log_odds > SAFE_LOG_ODDS and verdict.n_groups < _SETTLED_GROUPS
    flag_limit(scratch.gathering, AT_ROUNDS)
    return True


@inlined
def _plant(scratch: Scratch, seed: Record, rows: NDArray[np.int64], index: RegionIndex) -> bool:
    """Start from the seed. Returns whether none of its rows is another's."""
    fit = scratch.fit
    set_orbit(fit.orbit[0], seed.epoch_mjd_tdb, load(seed.state, 0), load(seed.state, 3))
    fit.orbit[0].n_terms, own = 0, True
    for k in range(2):
        for row in rows[seed.starts[k] : seed.stops[k]]:
            _add_member(fit, scratch.gathering, row)
            own &= (index.context[row].owner == FREE) | (index.context[row].owner == seed.owner)
    return own


@inlined
def _record(scratch: Scratch, seed: Record, out: Record, members: MemberArray) -> None:
    fit, orbit, verdict = scratch.fit, scratch.fit.orbit[0], scratch.evidence.verdict[0]
    out.n_members = orbit.n_terms
    out.n_observations = 0
    out.chi2 = 0.0
    squares = 0.0
    for k in range(orbit.n_terms):
        term, member = fit.terms[k], members[k]
        member.row = term.row
        member.outlier = term.chi2 > OUTLIER_CHI2
        member.residual_ra_arcsec = term.residual_east / ARCSEC
        member.residual_dec_arcsec = term.residual_north / ARCSEC
        if not member.outlier:
            out.n_observations, out.chi2 = out.n_observations + 1, out.chi2 + term.chi2
            squares += term.residual_east**2 + term.residual_north**2
    out.rms_arcsec = math.sqrt(squares / (2 * out.n_observations)) / ARCSEC
    set_orbit(out, orbit.epoch_mjd_tdb, load(orbit.state, 0), load(orbit.state, 3))
    state_covariance(fit, scratch.evidence.work, out.covariance)
    out.log_odds, out.chance, out.h_mag = verdict.log_odds, verdict.chance, verdict.h_mag
    out.n_nights, out.n_tracklet_nights = verdict.n_nights, verdict.n_tracklet_nights
    out.tag, out.origin = seed.tag, seed.origin
    out.hypothesis_id, out.parent_cluster_id = seed.hypothesis_id, seed.parent_cluster_id


@kernel
def grow_seeds(
    seeds: SeedArray,
    rows: NDArray[np.int64],
    index: RegionIndex,
    rules: Rules,
    scratch: Scratch,
    records: CandidateArray,
    members: MemberArray,
) -> tuple[int, int, int]:
    """Returns how many seeds, records and members it used. It stops when nearly full."""
    verdict, orbit = scratch.evidence.verdict[0], scratch.fit.orbit[0]
    made, used, settled = 0, 0, -1
    for number in range(len(seeds)):
        seed = seeds[number]
        if seed.family == settled:
            continue
        if made + MOST_RECORDS > len(records) or used + MOST_RECORDS * MOST_MEMBERS > len(members):
            return number, made, used
        access = Access(free=rules.take_free, others=rules.merge, own=True, owner=seed.owner)
        verdict.rate_density = math.nan
        counts = scratch.gathering.counts[0]
        counts.refused = counts.limits = 0
        for attempt in range(MOST_ATTEMPTS):
            if not (_plant(scratch, seed, rows, index) and refit(scratch, index)):
                break
            seed.fitted = True
            planted = orbit.n_terms
            from_pair = is_pair(verdict) and rules.take_free
            if from_pair and verdict.log_odds < LEAST_PAIR_LOG_ODDS:
                break
            if from_pair and attempt == 0 and verdict.log_odds > KEPT_PAIR_LOG_ODDS:
                weigh_doubt(scratch.fit, index, scratch.evidence)
                _record(scratch, seed, records[made], members[used:])
                made, used = made + 1, used + planted
            # If a longer seed loses its orbit on the way, the next attempt takes it as it is.
            grows = (rules.take_free or rules.merge) and (from_pair or attempt == 0)
            if grows and not _extend(scratch, index, access, rules.reach_days):
                continue
            if not prune(scratch, index, seed.owner, rules.drop_weak):
                continue
            if from_pair and orbit.n_terms == planted:
                break
            _record(scratch, seed, records[made], members[used:])
            made, used = made + 1, used + orbit.n_terms
            if has_enough_nights(verdict) and verdict.chance < SECURE_CHANCE:
                settled = seed.family
            if settled == seed.family or not from_pair:
                break
        else:
            flag_limit(scratch.gathering, AT_ATTEMPTS)
        seed.limits = counts.limits
    return len(seeds), made, used

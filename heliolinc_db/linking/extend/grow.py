"""Growing a seed into a cluster: fit, gather, refit, and drop what does not belong.

A seed is a pair of tracklets, a cluster from the paper's method or an existing linkage. It looks
at the nearest nights first, and farther as its covariance shrinks, out to other oppositions.
The numbers here are our choice, each for the reason beside it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.linking.clusters import CLUSTER, MEMBER, ClusterArray, MemberArray
from heliolinc_db.linking.extend.gather import gather
from heliolinc_db.linking.extend.gathering import (
    AT_ATTEMPTS,
    AT_MEMBERS,
    AT_ROUNDS,
    AT_WEAK_MATCHES,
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
from heliolinc_db.linking.extend.nights import has_enough_nights, is_certain, is_pair
from heliolinc_db.linking.odds.chance import compute_chance
from heliolinc_db.linking.region.work_region import FREE, RegionIndex
from heliolinc_db.orbits.fit import OUTLIER_CHI2, Fit, add_term, set_orbit, state_covariance
from heliolinc_db.orbits.nbody import state_at
from heliolinc_db.ragged import Ints
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.photometry import mean_of_nights
from heliolinc_db.sky.vectors import load

SECURE_CHANCE = 0.005  # to take its observations out of the search, where a mistake spreads
SAFE_LOG_ODDS = 5.0  # A match this good is taken with others; a worse one is tried alone.
LEAST_PAIR_LOG_ODDS = -11.0  # to look for a third night at all
KEPT_PAIR_LOG_ODDS = 0.0  # to be kept as a seed for later nights
MOST_ROUNDS = 400
MOST_WEAK_MATCHES = 3  # doubtful matches. Each is a new chance to fit an unrelated source.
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
        ("tag", "i8"),  # This and the next three pass to its clusters.
        ("hypothesis_id", "i8"),
        ("parent_cluster_id", "i8"),
        ("origin", "i8"),
        ("push", "f4", 4),  # a first guess, if it `tries_forces`
        ("tries_forces", "?"),  # If so, gravity alone is fitted only where no force is significant.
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


class Output(NamedTuple):
    records: ClusterArray
    members: MemberArray
    used: NDArray[np.void]  # a single record: how many of each


def new_output(most_records: int) -> Output:
    members = np.empty((MOST_RECORDS + 1) * MOST_MEMBERS, MEMBER)
    used = np.zeros(1, np.dtype([("records", "i8"), ("members", "i8")], align=True))
    return Output(np.zeros(most_records, CLUSTER), members, used)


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


@helper
def _extend(scratch: Scratch, index: RegionIndex, access: Access, reach_days: float) -> bool:
    """Take matches until there are no more. False if the orbit is lost on the way."""
    verdict = scratch.evidence.verdict[0]
    n_weak = 0
    last_failed = False  # The matches of the last round were undone, so now only one is tried.
    for _ in range(MOST_ROUNDS):
        best = _look_around(scratch, index, access, reach_days)
        if best < 0:
            return True
        if scratch.fit.orbit[0].n_terms == MOST_MEMBERS:
            flag_limit(scratch.gathering, AT_MEMBERS)
            return True
        before = verdict.log_odds
        is_safe = scratch.gathering.matches[best].log_odds > SAFE_LOG_ODDS
        n_weak += not is_safe
        if before + scratch.gathering.matches[best].log_odds < _LARGEST_LOSS:
            return True
        if n_weak > MOST_WEAK_MATCHES:
            flag_limit(scratch.gathering, AT_WEAK_MATCHES)
            return True
        save(scratch)
        _recentre(scratch.fit, index)
        alone = _take_matches(scratch.fit, scratch.gathering, best, last_failed or is_pair(verdict))
        last_failed = not (refit(scratch, index) and verdict.log_odds > before + _LARGEST_LOSS)
        if last_failed:
            restore(scratch)
            if not refit(scratch, index):
                return False
            n_weak += alone and is_safe and verdict.n_groups < _SETTLED_GROUPS
    flag_limit(scratch.gathering, AT_ROUNDS)
    return True


@helper
def _fit_seed(scratch: Scratch, seed: Record, rows: Ints, index: RegionIndex) -> bool:
    """Start from the seed. False if any of its rows is another's, or it cannot be fitted."""
    fit = scratch.fit
    set_orbit(fit.orbit[0], seed.epoch_mjd_tdb, load(seed.state, 0), load(seed.state, 3))
    fit.orbit[0].n_terms = 0
    for k in range(2):
        for row in rows[seed.starts[k] : seed.stops[k]]:
            owner = index.context[row].owner
            if owner != FREE and owner != seed.owner:
                return False
            _add_member(fit, scratch.gathering, row)
    return refit(scratch, index)


@inlined
def _absolute_magnitude(scratch: Scratch, index: RegionIndex) -> float:
    """The verdict's, but without wild magnitudes."""
    terms = scratch.fit.terms
    for group in scratch.evidence.groups[: scratch.evidence.verdict[0].n_groups]:
        total = count = 0.0
        for k in range(group.start, group.stop):
            v_mag = float(index.astrometry[terms[k].row].v_mag)
            scratch.h_mag[k] = math.nan if terms[k].chi2 > OUTLIER_CHI2 else v_mag
            scratch.station_nights[k] = group.start
            if not math.isnan(scratch.h_mag[k]):
                total += v_mag
                count += 1
        for k in range(group.start, group.stop):
            scratch.h_mag[k] += group.h_mag - total / max(count, 1.0)
    n_terms = scratch.fit.orbit[0].n_terms
    return mean_of_nights(scratch.h_mag[:n_terms], scratch.station_nights[:n_terms])


@helper
def _record(scratch: Scratch, seed: Record, index: RegionIndex, output: Output) -> None:
    """Add the orbit as it stands to the output."""
    used = output.used[0]
    out = output.records[used.records]
    members = output.members[used.members :]
    used.records += 1
    used.members += scratch.fit.orbit[0].n_terms
    fit, orbit, verdict = scratch.fit, scratch.fit.orbit[0], scratch.evidence.verdict[0]
    out.n_members = orbit.n_terms
    out.n_observations = 0
    out.chi2 = 0.0
    squares = 0.0
    for k in range(orbit.n_terms):
        term, member = fit.terms[k], members[k]
        member.row = term.row
        member.chi2 = term.chi2
        member.outlier = term.chi2 > OUTLIER_CHI2
        member.residual_ra_arcsec = term.residual_east / ARCSEC
        member.residual_dec_arcsec = term.residual_north / ARCSEC
        if not member.outlier:
            out.n_observations, out.chi2 = out.n_observations + 1, out.chi2 + term.chi2
            squares += term.residual_east**2 + term.residual_north**2
    out.rms_arcsec = math.sqrt(squares / (2 * out.n_observations)) / ARCSEC
    set_orbit(out, orbit.epoch_mjd_tdb, load(orbit.state, 0), load(orbit.state, 3))
    state_covariance(fit, scratch.evidence.work, out.covariance)
    out.log_odds = verdict.log_odds
    out.chance = verdict.chance
    out.h_mag = _absolute_magnitude(scratch, index)
    out.n_nights, out.n_tracklet_nights = verdict.n_nights, verdict.n_tracklet_nights
    out.tag, out.origin = seed.tag, seed.origin
    out.hypothesis_id, out.parent_cluster_id = seed.hypothesis_id, seed.parent_cluster_id


@inlined
def _is_settled(verdict: Record) -> bool:
    """Whether no other seed of the family need be tried."""
    is_secure = has_enough_nights(verdict) and verdict.chance < SECURE_CHANCE
    return is_secure or is_certain(verdict)


@inlined
def _access(seed: Record, rules: Rules) -> Access:
    return Access(free=rules.take_free, others=rules.merge, own=True, owner=seed.owner)


@inlined
def _grow_pair(
    scratch: Scratch, seed: Record, rows: Ints, index: RegionIndex, rules: Rules, output: Output
) -> bool:
    """Grow a fitted seed of two nights, from one third night after another. True if it settles."""
    verdict = scratch.evidence.verdict[0]
    if verdict.log_odds > KEPT_PAIR_LOG_ODDS:
        compute_chance(scratch.fit, index, scratch.evidence)
        _record(scratch, seed, index, output)
    for attempt in range(MOST_ATTEMPTS):  # What one attempt took is refused in the next.
        if attempt and not _fit_seed(scratch, seed, rows, index):
            return False
        if verdict.log_odds < LEAST_PAIR_LOG_ODDS:
            return False
        n_seeded = scratch.fit.orbit[0].n_terms
        if not _extend(scratch, index, _access(seed, rules), rules.reach_days):
            continue
        if not prune(scratch, index, seed.owner, rules.drop_weak):
            continue
        if scratch.fit.orbit[0].n_terms == n_seeded:
            return False
        _record(scratch, seed, index, output)
        if _is_settled(verdict):
            return True
    flag_limit(scratch.gathering, AT_ATTEMPTS)
    return False


@inlined
def _grow_arc(
    scratch: Scratch, seed: Record, rows: Ints, index: RegionIndex, rules: Rules, output: Output
) -> bool:
    """Grow any other fitted seed. If it loses its orbit on the way, it is taken as it was."""
    gathers = rules.take_free or rules.merge
    holds = not gathers or _extend(scratch, index, _access(seed, rules), rules.reach_days)
    holds = holds and prune(scratch, index, seed.owner, rules.drop_weak)
    if gathers and not holds:
        holds = _fit_seed(scratch, seed, rows, index)
        holds = holds and prune(scratch, index, seed.owner, rules.drop_weak)
    if holds:
        _record(scratch, seed, index, output)
    return holds and _is_settled(scratch.evidence.verdict[0])


@kernel
def grow_seeds(
    seeds: SeedArray,
    rows: Ints,
    index: RegionIndex,
    rules: Rules,
    scratch: Scratch,
    output: Output,
) -> int:
    """Fill the output anew, until it is nearly full. Returns how many seeds are done."""
    verdict = scratch.evidence.verdict[0]
    counts = scratch.gathering.counts[0]
    used = output.used[0]
    used.records = used.members = 0
    settled_family = -1
    for number in range(len(seeds)):
        seed = seeds[number]
        if seed.family == settled_family:
            continue
        has_room = used.records + MOST_RECORDS <= len(output.records)
        if not has_room or used.members + MOST_RECORDS * MOST_MEMBERS > len(output.members):
            return number
        verdict.rate_density = math.nan
        counts.refused = counts.limits = 0
        seed.fitted = _fit_seed(scratch, seed, rows, index)
        if seed.fitted and is_pair(verdict) and rules.take_free:
            is_settled = _grow_pair(scratch, seed, rows, index, rules, output)
        else:
            is_settled = seed.fitted and _grow_arc(scratch, seed, rows, index, rules, output)
        if is_settled:
            settled_family = seed.family
        seed.limits = counts.limits
    return len(seeds)

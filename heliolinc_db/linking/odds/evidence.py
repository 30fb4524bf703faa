"""The odds that a fitted set of observations is one object, and the probability that it is not.

The observations fall into *groups*, one for each watch. The odds of a set of groups are

    integral of [density of objects with an orbit] x [likelihood of the groups] over orbits
    ---------------------------------------------------------------------------------------
    product over groups of [density of unrelated sources that look like the group]

Four orbit parameters are integrated exactly, being linear, and gamma and gamma-dot on a grid.
Normal equations add, so the odds of any subset come from the same fit. `chance` weighs the whole
set against each way of being wrong: no object, one foreign group, or two objects end to end.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.linking.odds.background import background, empty_line, extend_line, mag_log_odds
from heliolinc_db.linking.odds.population import (
    POPULATION_COUNT,
    orbit_density,
    rate_density,
    set_shares,
)
from heliolinc_db.linking.region.work_region import RegionIndex
from heliolinc_db.orbits.fit import (
    GAMMA,
    GAMMA_DOT,
    OUTLIER_CHI2,
    Fit,
    displaced_state,
    robust_cost,
)
from heliolinc_db.orbits.nbody import BODY, Trajectory, epoch_column, state_at
from heliolinc_db.orbits.normal import (
    RESIDUAL,
    SIZE,
    Matrix,
    add_equation,
    back_substitute,
    clear,
    combine,
    eliminate,
)
from heliolinc_db.sky.constants import GM_SUN
from heliolinc_db.sky.photometry import v_minus_h
from heliolinc_db.sky.vectors import across, along, norm, scale, sub, unit, vec

NIGHT_DAYS = 0.5
DROPPED = -1.0  # the weight of a term that is to be taken out
# The model's tails are heavier than those of well-behaved data, which flatters marginal links. On
# simulated archives they proved false this many times as often as it said.
CALIBRATION = 3.0

GROUP = np.dtype(
    [
        ("start", "i8"),  # its range of terms
        ("stop", "i8"),
        ("mjd_tdb", "f8"),
        ("normal", "f8", (SIZE, SIZE)),
        ("log_factor", "f8"),  # its part of the odds, besides its normal equations
        ("h_mag", "f8"),
        ("mag_log_odds", "f8"),
    ],
    align=True,
)
VERDICT = np.dtype(
    [
        ("log_odds", "f8"),
        ("chance", "f8"),
        ("weakest_log_odds", "f8"),  # of the part that is likeliest not to belong
        ("weakest_start", "i8"),  # its range of terms
        ("weakest_stop", "i8"),
        ("n_groups", "i8"),
        ("n_nights", "i8"),
        ("n_tracklet_nights", "i8"),
        ("h_mag", "f8"),
        ("n_mags", "f8"),
        ("rate_density", "f8"),  # at the orbit's rate; NaN until it is needed
    ],
    align=True,
)


class Evidence(NamedTuple):
    verdict: NDArray[np.void]  # a single VERDICT
    groups: NDArray[np.void]
    shares: NDArray[np.float64]
    total: Matrix
    part: Matrix
    work: Matrix
    step: NDArray[np.float64]


def new_evidence(most_groups: int) -> Evidence:
    total, part, work = np.zeros((3, SIZE, SIZE))
    groups = np.empty(most_groups, GROUP)
    return Evidence(
        np.zeros(1, VERDICT), groups, np.zeros(POPULATION_COUNT), total, part, work, np.zeros(SIZE)
    )


@inlined
def enough_fit(n_fitting: int, n_observations: int) -> bool:
    """Whether a tracklet stands with so many of its points."""
    return 2 * n_fitting > n_observations or (n_fitting == 1 and n_observations == 2)


@inlined
def outlier_log_odds(n_fitting: int, n_observations: int) -> float:
    """A point off its tracklet's own line is bad on any view. One of a pair is only an excuse."""
    return (n_observations - n_fitting) * (-1.0 if n_fitting > 1 else -5.0)


@inlined
def _grid(sigma: float, resolution: float) -> tuple[int, float]:
    """Points on each side of the middle, and their spacing in sigmas, to integrate a Gaussian."""
    if sigma < resolution:
        return 0, math.sqrt(2 * math.pi)
    side = min(int(sigma / (2 * resolution)) + 1, 4)
    return side, 4.5 / (2 * side + 1)


@helper
def _log_integral(
    trajectory: Trajectory, shares: NDArray[np.float64], normal: Matrix, step: NDArray[np.float64]
) -> float:
    """The integral over orbits, for a unit density of objects. It overwrites `normal`."""
    log_determinant = eliminate(normal, GAMMA)
    gg, gt, tt = normal[GAMMA, GAMMA], normal[GAMMA_DOT, GAMMA], normal[GAMMA_DOT, GAMMA_DOT]
    g, t = normal[RESIDUAL, GAMMA], normal[RESIDUAL, GAMMA_DOT]
    range_au = norm(epoch_column(trajectory, GAMMA)[0])
    circular = math.sqrt(GM_SUN / norm(epoch_column(trajectory, BODY)[0])) / range_au
    # The grid spans what the observations allow, within a plausible distance of the fit.
    gg_grid, tt_grid = gg + 1 / 0.25**2, tt + 1 / (0.3 * circular) ** 2
    gamma_sigma, rate_sigma = (gg_grid - gt * gt / tt_grid) ** -0.5, tt_grid**-0.5
    middle = (g - gt * t / tt_grid) * gamma_sigma**2
    gamma_side, gamma_spacing = _grid(gamma_sigma, 0.025)
    rate_side, rate_spacing = _grid(rate_sigma, 0.05 * circular)
    middle_rate = (t - gt * middle) / tt_grid
    least = middle * (middle * gg + 2 * middle_rate * gt - 2 * g) + middle_rate * (
        middle_rate * tt - 2 * t
    )
    total = 1e-200
    for i in range(-gamma_side, gamma_side + 1):
        a = middle + i * gamma_spacing * gamma_sigma
        if a < -0.8:
            continue
        for j in range(-rate_side, rate_side + 1):
            b = (t - gt * a) / tt_grid + j * rate_spacing * rate_sigma
            chi2 = a * (a * gg + 2 * b * gt - 2 * g) + b * (b * tt - 2 * t) - least
            step[GAMMA], step[GAMMA_DOT] = a, b
            back_substitute(normal, GAMMA, step)
            x, v = displaced_state(trajectory, step)
            density = orbit_density(x, v, range_au / (1 + a), shares, (0.0, 0.0, 0.0))
            total += density * range_au**4 / (1 + a) ** 5 * math.exp(min(-chi2 / 2, 20.0))
    total *= gamma_spacing * gamma_sigma * rate_spacing * rate_sigma * (2 * math.pi) ** 2
    return math.log(total) - (log_determinant + normal[RESIDUAL, RESIDUAL] + least) / 2


@helper
def set_rate_density(fit: Fit, evidence: Evidence) -> None:
    """Look up the background at the orbit's place and rate on the sky, as they are at the epoch."""
    x, v = epoch_column(fit.trajectory, BODY)
    to_earth, earth_lead = epoch_column(fit.trajectory, GAMMA)
    direction = unit(scale(to_earth, -1.0))
    rate = scale(across(earth_lead, direction), -1 / norm(to_earth))
    set_shares(direction, evidence.shares)
    earth, earth_v = along(x, to_earth, 1.0), along(v, earth_lead, 1.0)
    evidence.verdict[0].rate_density = rate_density(
        earth, earth_v, direction, rate, evidence.shares
    )


@inlined
def _sum_group(fit: Fit, index: RegionIndex, start: int, density: float, group: Record) -> int:
    """Fill in the group that begins at a term. Returns how many of its observations fit."""
    terms, n_terms = fit.terms, fit.orbit[0].n_terms
    first, context = index.astrometry[terms[start].row], index.context[terms[start].row]
    line, stop, n_fitting = empty_line(), start, 0
    weighted = excess = mag = mags = days = 0.0
    clear(group.normal)
    while stop < n_terms and index.context[terms[stop].row].station_night == context.station_night:
        term, seen, stop = terms[stop], index.astrometry[terms[stop].row], stop + 1
        if term.chi2 > OUTLIER_CHI2:
            continue
        days, n_fitting = seen.mjd_tdb - first.mjd_tdb, n_fitting + 1
        line = extend_line(
            line, days, term.residual_east, term.residual_north, term.weight / term.variance
        )
        for k in range(2):
            add_equation(group.normal, term.equations[k], term.weight)
        weighted += term.weight * term.chi2
        excess += robust_cost(term.chi2) - term.weight * term.chi2
        if not math.isnan(seen.v_mag):
            mag, mags = mag + seen.v_mag, mags + 1
    group.start, group.stop, group.mjd_tdb = start, stop, first.mjd_tdb
    log_density, own_chi2 = background(line, days, context, density)
    own_chi2 = min(own_chi2, weighted)
    # Scatter about the group's own line counts against neither side.
    cost = excess * (1 - own_chi2 / (weighted + 1e-9)) - own_chi2
    group.log_factor = outlier_log_odds(n_fitting, stop - start) - cost / 2 - log_density
    x, _ = state_at(fit.trajectory, first.mjd_tdb)
    group.h_mag = mag / mags - v_minus_h(x, sub(x, vec(first.observer)))
    return n_fitting


@inlined
def _find_groups(fit: Fit, index: RegionIndex, evidence: Evidence) -> bool:
    """Sum each group and count nights. False if some are mostly outliers, and were DROPPED."""
    verdict, start, whole = evidence.verdict[0], 0, True
    verdict.n_groups = verdict.n_nights = verdict.n_tracklet_nights = 0
    night_began, counted = -math.inf, False
    while start < fit.orbit[0].n_terms:
        group = evidence.groups[verdict.n_groups]
        n_fitting = _sum_group(fit, index, start, verdict.rate_density, group)
        verdict.n_groups, start = verdict.n_groups + 1, group.stop
        if not enough_fit(n_fitting, group.stop - group.start):
            for term in fit.terms[group.start : group.stop]:
                term.weight, whole = DROPPED, False
        if group.mjd_tdb - night_began > NIGHT_DAYS:
            verdict.n_nights, night_began, counted = verdict.n_nights + 1, group.mjd_tdb, False
        if n_fitting > 1 and not counted:
            verdict.n_tracklet_nights, counted = verdict.n_tracklet_nights + 1, True
    return whole


@inlined
def _weigh_magnitudes(fit: Fit, index: RegionIndex, evidence: Evidence) -> float:
    """Set the absolute magnitude, and return what the magnitudes add to the log odds."""
    verdict, groups = evidence.verdict[0], evidence.groups[: evidence.verdict[0].n_groups]
    total = count = log_odds = 0.0
    for group in groups:
        if not math.isnan(group.h_mag):
            total, count = total + group.h_mag, count + 1
    for group in groups:
        difference = group.h_mag - (total - group.h_mag) / (count - 1)
        density = index.context[fit.terms[group.start].row].mag_density
        group.mag_log_odds = mag_log_odds(difference, count - 1, float(density))
        log_odds += group.mag_log_odds
    verdict.h_mag, verdict.n_mags = total / count, count
    return log_odds * (1 - 1 / max(count, 1.0))


@helper
def assess(fit: Fit, index: RegionIndex, evidence: Evidence) -> bool:
    """Judge a converged fit whose terms are in order of row. False if it needs another first."""
    verdict, work = evidence.verdict[0], evidence.work
    if math.isnan(verdict.rate_density):
        set_rate_density(fit, evidence)
    if not _find_groups(fit, index, evidence):
        return False
    groups, count = evidence.groups, verdict.n_groups
    factors = log_crowding = widest_gap = 0.0
    split = 0
    clear(evidence.total)
    for k in range(count):
        combine(evidence.total, evidence.total, groups[k].normal, 1.0)
        factors += groups[k].log_factor
        log_crowding += math.log(index.context[fit.terms[groups[k].start].row].crowding) / count
        if k and groups[k].mjd_tdb - groups[k - 1].mjd_tdb > widest_gap:
            split, widest_gap = k, groups[k].mjd_tdb - groups[k - 1].mjd_tdb
    combine(work, evidence.total, evidence.total, 0.0)
    whole = (
        _log_integral(fit.trajectory, evidence.shares, work, evidence.step) + factors + log_crowding
    )
    verdict.log_odds = whole + _weigh_magnitudes(fit, index, evidence)
    verdict.weakest_log_odds, against = math.inf, math.exp(min(-verdict.log_odds, 50.0))
    # Take out each group in turn, and then everything on one side of the widest gap.
    for k in range(count + (2 <= split <= count - 2) if count > 2 else 0):
        start, stop = (
            (k, k + 1) if k < count else (0, split) if 2 * split < count else (split, count)
        )
        clear(evidence.part)
        part_factors = mags = 0.0
        for group in groups[start:stop]:
            combine(evidence.part, evidence.part, group.normal, 1.0)
            part_factors, mags = part_factors + group.log_factor, mags + group.mag_log_odds
        combine(work, evidence.total, evidence.part, -1.0)
        apart = (
            _log_integral(fit.trajectory, evidence.shares, work, evidence.step)
            + factors
            - part_factors
            + log_crowding
        )
        if k == count:  # That side may be an object of its own.
            own = _log_integral(fit.trajectory, evidence.shares, evidence.part, evidence.step)
            apart += max(0.0, own + part_factors + log_crowding)
        log_odds = whole - apart + mags / (stop - start)
        if log_odds < verdict.weakest_log_odds:
            verdict.weakest_log_odds = log_odds
            verdict.weakest_start, verdict.weakest_stop = groups[start].start, groups[stop - 1].stop
        if not math.isnan(log_odds):
            against += math.exp(min(-log_odds, 50.0))
    verdict.chance = 1 / (1 + 1 / (CALIBRATION * against))
    return True

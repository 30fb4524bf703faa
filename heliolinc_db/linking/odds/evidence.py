"""The odds that a fitted set of observations is one object, and the probability that it is not.

The observations fall into *groups*, one for each station night. The odds of a set of groups are

    integral of [density of objects with an orbit] x [likelihood of the groups] over orbits
    ---------------------------------------------------------------------------------------
    product over groups of [density of unrelated sources that look like the group]

Four orbit parameters are integrated exactly, being linear, and gamma and gamma-dot on a grid.
Normal equations add, so the odds of any subset come from the same fit. `chance.py` uses that.
docs/method.md, "Chance", has the equations. Numbers with no source are our choice.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.linking.odds.background import background, empty_line, extend_line
from heliolinc_db.linking.odds.magnitudes import mag_log_odds
from heliolinc_db.linking.odds.population import (
    gaussian,
    new_shares,
    orbit_density_in_loop,
    rate_density,
    set_shares,
)
from heliolinc_db.linking.odds.trails import is_trailed, orbit_trail_log_odds
from heliolinc_db.linking.region.work_region import LOOSE, RegionIndex
from heliolinc_db.orbits.fit import (
    GAMMA,
    GAMMA_DOT,
    OUTLIER_CHI2,
    Fit,
    robust_cost,
    state_change,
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
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.photometry import v_minus_h
from heliolinc_db.sky.vectors import ZERO, Vector, across, along, norm, scale, sub, unit, vec

DROPPED = -1.0  # the weight of a term that is to be taken out
STRAY_POINT_LOG_ODDS = -1.0  # A point off its tracklet's own line is bad on any view.
HALF_PAIR_LOG_ODDS = -5.0  # To call one of two points bad is only an excuse, so it costs more.

# The grid of the integral. Gamma is relative to the fit's, and gamma-dot is in units of the
# circular speed over the range.
GAMMA_SPAN, GAMMA_DOT_SPAN = 0.25, 0.3  # its largest sigmas: the linearised fit holds no farther
GAMMA_STEP, GAMMA_DOT_STEP = 0.025, 0.05  # The populations hardly change over less than this.
LEAST_GAMMA = -0.8  # five times the fitted range; at -1 the range is infinite
GRID_SIGMAS = 4.5  # its whole width, which holds 98% of a Gaussian
MOST_GRID_SIDE = 4  # points on each side of the middle, to bound the cost
LEAST_CHI2 = -40.0  # against the middle's: less is a failure of the linear model
_AT_ONCE = 8  # points of the grid, which vector instructions take together

GROUP = np.dtype(
    [
        ("start", "i8"),  # its range of terms
        ("stop", "i8"),
        ("mjd_tdb", "f8"),
        ("normal", "f8", (SIZE, SIZE)),
        ("log_factor", "f8"),  # its part of the odds, besides its normal equations
        ("n_sources", "i8"),  # as the background counts them: a whole tracklet is one
        ("h_mag", "f8"),
        ("mag_log_odds", "f8"),
        ("has_rate", "?"),  # It is a tracklet, or a trail.
    ],
    align=True,
)
VERDICT = np.dtype(
    [
        ("log_odds", "f8"),
        ("log_integral", "f8"),  # its part that is the integral over orbits
        ("chance", "f8"),  # This and the next three are NaN or stale until `compute_chance`.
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

GroupArray = NDArray[np.void]
VerdictArray = NDArray[np.void]


class Evidence(NamedTuple):
    verdict: VerdictArray  # of one
    groups: GroupArray
    shares: NDArray[np.float64]
    total: Matrix
    part: Matrix
    work: Matrix
    step: NDArray[np.float64]


def new_evidence(most_groups: int) -> Evidence:
    total, part, work = np.zeros((3, SIZE, SIZE))
    groups = np.empty(most_groups, GROUP)
    return Evidence(np.zeros(1, VERDICT), groups, new_shares(), total, part, work, np.zeros(SIZE))


@inlined
def enough_fit(n_fitting: int, n_observations: int) -> bool:
    """Whether a tracklet stands with so many of its points."""
    return 2 * n_fitting > n_observations or (n_fitting == 1 and n_observations == 2)


@inlined
def outlier_log_odds(n_fitting: int, n_observations: int) -> float:
    """What a tracklet's outliers add to the log odds."""
    each = STRAY_POINT_LOG_ODDS if n_fitting > 1 else HALF_PAIR_LOG_ODDS
    return (n_observations - n_fitting) * each


@inlined
def _grid(sigma: float, resolution: float) -> tuple[int, float]:
    """Points on each side of the middle, and their spacing in sigmas, to integrate a Gaussian."""
    if sigma < resolution:
        return 0, math.sqrt(2 * math.pi)
    side = min(int(sigma / (2 * resolution)) + 1, MOST_GRID_SIDE)
    return side, GRID_SIGMAS / (2 * side + 1)


@inlined
def _chi2_change(normal: Matrix, gamma: float, gamma_dot: float) -> float:
    """p'Np - 2 b'p, for a step p from the fit, once the four linear parameters are eliminated."""
    coupling = 2 * gamma_dot * normal[GAMMA_DOT, GAMMA]
    by_gamma = gamma * normal[GAMMA, GAMMA] + coupling - 2 * normal[RESIDUAL, GAMMA]
    by_gamma_dot = gamma_dot * normal[GAMMA_DOT, GAMMA_DOT] - 2 * normal[RESIDUAL, GAMMA_DOT]
    return gamma * by_gamma + gamma_dot * by_gamma_dot


@inlined
def _state_change(
    trajectory: Trajectory,
    normal: Matrix,
    gamma: float,
    gamma_dot: float,
    step: NDArray[np.float64],
) -> tuple[Vector, Vector]:
    """To first order, with the four linear parameters at their best."""
    step[GAMMA], step[GAMMA_DOT] = gamma, gamma_dot
    back_substitute(normal, GAMMA, step)
    return state_change(trajectory, step)


@helper
def log_integral(
    trajectory: Trajectory, shares: NDArray[np.float64], normal: Matrix, step: NDArray[np.float64]
) -> float:
    """The log of the integral over orbits, for a unit density of objects. It overwrites `normal`.

        I = (2 pi)^2 / sqrt(det N4) x integral of f(x, v) J exp(-chi2 / 2) d(gamma) d(gamma-dot)

    N4 is the normal matrix of the direction and its rates, whose Gaussian integral is exact, and f
    is `orbit_density`. gamma and gamma-dot are steps from the fit: the range is rho / (1 + gamma),
    and J = rho^4 / (1 + gamma)^5 turns the fit's parameters into range and velocity.
    """
    log_determinant = eliminate(normal, GAMMA)
    range_au = norm(epoch_column(trajectory, GAMMA)[0])
    circular = math.sqrt(GM_SUN / norm(epoch_column(trajectory, BODY)[0])) / range_au
    # The grid follows the likelihood times a Gaussian that keeps it near the fit.
    gamma_weight = normal[GAMMA, GAMMA] + 1 / GAMMA_SPAN**2
    rate_weight = normal[GAMMA_DOT, GAMMA_DOT] + 1 / (GAMMA_DOT_SPAN * circular) ** 2
    coupling = normal[GAMMA_DOT, GAMMA]
    gamma_pull, rate_pull = normal[RESIDUAL, GAMMA], normal[RESIDUAL, GAMMA_DOT]
    gamma_sigma = (gamma_weight - coupling * coupling / rate_weight) ** -0.5
    rate_sigma = rate_weight**-0.5  # at a given gamma
    middle = (gamma_pull - coupling * rate_pull / rate_weight) * gamma_sigma**2
    middle_rate, rate_slope = (rate_pull - coupling * middle) / rate_weight, -coupling / rate_weight
    middle_chi2 = _chi2_change(normal, middle, middle_rate)
    gamma_side, gamma_spacing = _grid(gamma_sigma, GAMMA_STEP)
    rate_side, rate_spacing = _grid(rate_sigma, GAMMA_DOT_STEP * circular)
    width, count = 2 * rate_side + 1, (2 * gamma_side + 1) * (2 * rate_side + 1)
    gamma_step, rate_step = gamma_spacing * gamma_sigma, rate_spacing * rate_sigma
    # The state changes linearly across the grid, but for the stretch of its range.
    x, v = epoch_column(trajectory, BODY)
    dx, dv = _state_change(trajectory, normal, middle, middle_rate, step)
    x_by_i = v_by_i = x_by_j = v_by_j = ZERO
    if count > 1:
        next_rate = middle_rate + rate_slope * gamma_step
        x_by_i, v_by_i = _state_change(trajectory, normal, middle + gamma_step, next_rate, step)
        x_by_j, v_by_j = _state_change(trajectory, normal, middle, middle_rate + rate_step, step)
        x_by_i, v_by_i = sub(x_by_i, dx), sub(v_by_i, dv)
        x_by_j, v_by_j = sub(x_by_j, dx), sub(v_by_j, dv)
    total = 1e-200  # so that it has a logarithm
    for first in range(0, count, _AT_ONCE):
        for lane in range(_AT_ONCE):
            point = float(first + lane)
            i = np.floor((point + 0.5) / width)
            i, j = i - gamma_side, point - i * width - rate_side
            gamma = middle + i * gamma_step
            gamma_dot = middle_rate + rate_slope * i * gamma_step + j * rate_step
            chi2 = _chi2_change(normal, gamma, gamma_dot) - middle_chi2
            stretch = 1 / (1 + gamma)
            place = along(x, along(along(dx, x_by_i, i), x_by_j, j), stretch)
            speed = along(v, along(along(dv, v_by_i, i), v_by_j, j), stretch)
            density = orbit_density_in_loop(place, speed, range_au * stretch, shares)
            term = density * range_au**4 * stretch**5 * gaussian(max(chi2, LEAST_CHI2))
            total += 0.0 if (point >= count) | (gamma < LEAST_GAMMA) else term
    total *= gamma_step * rate_step * (2 * math.pi) ** 2
    return math.log(total) - (log_determinant + normal[RESIDUAL, RESIDUAL] + middle_chi2) / 2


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
    line = with_outliers = empty_line()
    stop = start
    n_fitting = 0
    weighted = excess = mag = mags = days = elapsed = 0.0
    clear(group.normal)
    while stop < n_terms and index.context[terms[stop].row].station_night == context.station_night:
        term = terms[stop]
        seen = index.astrometry[terms[stop].row]
        stop = stop + 1
        elapsed = seen.mjd_tdb - first.mjd_tdb
        east, north = term.residual_east, term.residual_north
        with_outliers = extend_line(with_outliers, elapsed, east, north, 1 / term.variance)
        if term.chi2 > OUTLIER_CHI2:
            continue
        days = elapsed
        n_fitting += 1
        line = extend_line(line, days, east, north, term.weight / term.variance)
        for k in range(2):
            add_equation(group.normal, term.equations[k], term.weight)
        weighted += term.weight * term.chi2
        excess += robust_cost(term.chi2) - term.weight * term.chi2
        if not math.isnan(seen.v_mag):
            mag, mags = mag + seen.v_mag, mags + 1
    group.start = start
    group.stop = stop
    group.mjd_tdb = first.mjd_tdb
    log_density, own_chi2 = background(line, days, context, density)
    own_chi2 = min(own_chi2, weighted)
    # Scatter about the group's own line counts against neither side.
    cost = excess * (1 - own_chi2 / (weighted + 1e-9)) - own_chi2
    group.log_factor = outlier_log_odds(n_fitting, stop - start) - cost / 2 - log_density
    if n_fitting < stop - start:
        # An outlier that lies on the group's own line is no stray point: the rate is wrong.
        log_density, own_chi2 = background(with_outliers, elapsed, context, density)
        cost = excess + (stop - start - n_fitting) * robust_cost(OUTLIER_CHI2) - own_chi2
        group.log_factor = min(group.log_factor, -cost / 2 - log_density)
    group.n_sources = stop - start if context.whole == LOOSE else 1
    x, v = state_at(fit.trajectory, first.mjd_tdb)
    group.has_rate = n_fitting > 1
    if first.sigma_trail > 0 and n_fitting == 1:  # A second detection says more than a trail.
        log_odds = orbit_trail_log_odds(first, x, v, index.planets, float(context.trail_density))
        group.log_factor += log_odds
        group.has_rate = log_odds > 0 and is_trailed(first)
    mean_mag = mag / mags if mags else math.nan
    group.h_mag = mean_mag - v_minus_h(x, sub(x, vec(first.observer)))
    return n_fitting


@inlined
def _find_groups(fit: Fit, index: RegionIndex, evidence: Evidence) -> bool:
    """Sum each group and count nights. False if some are mostly outliers, and were DROPPED."""
    verdict = evidence.verdict[0]
    start = 0
    whole = True
    verdict.n_groups = verdict.n_nights = verdict.n_tracklet_nights = 0
    night_began, counted = -math.inf, False
    while start < fit.orbit[0].n_terms:
        group = evidence.groups[verdict.n_groups]
        n_fitting = _sum_group(fit, index, start, verdict.rate_density, group)
        verdict.n_groups = verdict.n_groups + 1
        start = group.stop
        if not enough_fit(n_fitting, group.stop - group.start):
            for term in fit.terms[group.start : group.stop]:
                term.weight = DROPPED
                whole = False
        if group.mjd_tdb - night_began > NIGHT_DAYS:
            verdict.n_nights = verdict.n_nights + 1
            night_began = group.mjd_tdb
            counted = False
        if group.has_rate and not counted:
            verdict.n_tracklet_nights = verdict.n_tracklet_nights + 1
            counted = True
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
        difference = group.h_mag - (total - group.h_mag) / max(count - 1, 1.0)
        density = index.context[fit.terms[group.start].row].mag_density
        sigma = index.astrometry[fit.terms[group.start].row].sigma_mag
        group.mag_log_odds = mag_log_odds(difference, float(sigma), count - 1, float(density))
        log_odds += group.mag_log_odds
    verdict.h_mag = total / count if count else math.nan
    verdict.n_mags = count
    return log_odds * (1 - 1 / max(count, 1.0))


@inlined
def log_crowding(fit: Fit, index: RegionIndex, groups: GroupArray) -> float:
    """The density of objects is taken to be that of the sources around the groups."""
    total = 0.0
    for group in groups:
        total += math.log(index.context[fit.terms[group.start].row].crowding)
    return total / len(groups)


@helper
def assess(fit: Fit, index: RegionIndex, evidence: Evidence) -> bool:
    """Find the odds of a converged fit whose terms are in order of row. False if it needs another.

    `log_odds` is at one source a month, so that the scores of rivals, and of one cluster as it
    grows, can be compared.
    """
    verdict = evidence.verdict[0]
    if math.isnan(verdict.rate_density):
        set_rate_density(fit, evidence)
    if not _find_groups(fit, index, evidence):
        return False
    groups = evidence.groups[: verdict.n_groups]
    factors = log_crowding(fit, index, groups) + _weigh_magnitudes(fit, index, evidence)
    clear(evidence.total)
    for group in groups:
        combine(evidence.total, evidence.total, group.normal, 1.0)
        factors += group.log_factor
    combine(evidence.work, evidence.total, evidence.total, 0.0)
    verdict.log_integral = log_integral(
        fit.trajectory, evidence.shares, evidence.work, evidence.step
    )
    verdict.log_odds = verdict.log_integral + factors
    verdict.chance = math.nan
    return True

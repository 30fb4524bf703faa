"""Robust least-squares orbits, under the full force model.

The six parameters are those of Bernstein & Khushalani (2000), seen from the geocentre at the
epoch: two angles, their rates, the inverse distance, and the radial velocity over the distance.
Positions are nearly linear in them, so Gauss-Newton converges in two or three steps from a rough
start, and the normal matrix stays well conditioned even when the distance is barely known.

A weak, heavy-tailed pull towards a circular orbit settles what a short arc leaves open. It has
no effect on an orbit that the observations determine, bound or not.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.orbits import astrometry as apparent
from heliolinc_db.orbits import nbody, normal
from heliolinc_db.orbits.astrometry import AstrometryArray, angle_partials, line_of_sight
from heliolinc_db.orbits.nbody import BODY, Trajectory, epoch_column
from heliolinc_db.orbits.normal import RESIDUAL, SIZE, Matrix, dot6
from heliolinc_db.ragged import Floats
from heliolinc_db.sky import vectors
from heliolinc_db.sky.constants import DAY_SECONDS, EARTH_RADIUS_AU, EARTH_SPIN_RAD_PER_DAY, GM_SUN
from heliolinc_db.sky.planets import Planets, earth_pole, earth_state
from heliolinc_db.sky.vectors import ZERO, Vector, along, dot, norm, scale, sub, unit, vec

ALPHA, BETA, ALPHA_DOT, BETA_DOT, GAMMA, GAMMA_DOT = range(6)

# All of these are our choice: they trade the time that a fit takes against the starts it survives.
MAX_ITERATIONS = 16
MAX_REWEIGHTINGS = 12
CONVERGED_CHI2 = 0.03  # the gain that one more step would bring
EASING_TERMS = 50  # So many observations double that gain.
STRICT_ITERATIONS = 6  # After these it grows, since outliers at the threshold flicker in and out.
SOFT_CHI2 = 6.0  # Gaussian errors pass it 5% of the time. Beyond, the cost grows as a logarithm.
OUTLIER_CHI2 = 36.0  # six sigma
OUTLIER_DISCOUNT = 1e4  # An outlier's weight is divided by this.
PATIENT_SWEEPS = 3  # One wild point drags its neighbours along at first, so none is dropped yet.
SETTLED_CHANGE = 0.2  # Reweighting ends when no weight changes by this share.
LARGEST_GAMMA_STEP = 0.4  # as a share of the inverse distance, which so stays positive
CIRCULAR_PRIOR = 0.25  # of the circular speed, in radial velocity and in transverse speed
GAMMA_DAMPING = 0.5  # the sigma of a step in that share, where the data say nothing of it
EARTH_VELOCITY_HOLDS_DAYS = 2  # It only sets the rate by which clock errors are scaled.
NEAR_EARTH_AU = 0.1  # Within this that rate is exact, with the observer's own motion.
HIGHEST_GROUND_AU = 1.005 * EARTH_RADIUS_AU
ROTATION_ERROR_DAYS = 0.4 / DAY_SECONDS  # the rms of UT1 - UTC, by which a station is misplaced

TERM = np.dtype(
    [
        ("row", "i8"),  # of the observation
        ("equations", "f8", (2, SIZE)),
        ("weight", "f8"),  # 1, or less for a large residual
        ("chi2", "f8"),
        ("residual_east", "f8"),  # radians, observed minus computed
        ("residual_north", "f8"),
        ("variance", "f8"),  # geometric mean of the two axes
        ("variance_east", "f8"),  # the covariance that was used, clock included
        ("variance_north", "f8"),
        ("covariance", "f8"),
        ("rate_east", "f8"),  # radians a day
        ("rate_north", "f8"),
    ],
    align=True,
)
TermArray = NDArray[np.void]
ORBIT = np.dtype([("epoch_mjd_tdb", "f8"), ("state", "f8", 6), ("n_terms", "i8")], align=True)
OrbitArray = NDArray[np.void]


class Fit(NamedTuple):
    """One orbit being fitted. After `fit_orbit`, everything here describes the solution."""

    orbit: OrbitArray
    terms: TermArray  # a TERM for each observation; the first n_terms are in use
    trajectory: Trajectory
    data: Matrix  # normal equations of the observations alone
    prior: Matrix
    factor: Matrix  # Cholesky factor of their sum
    step: Floats


def new_fit(most_observations: int) -> Fit:
    data, prior, factor = np.zeros((3, SIZE, SIZE))
    terms = np.empty(most_observations, TERM)
    orbit = np.zeros(1, ORBIT)
    return Fit(orbit, terms, nbody.new_trajectory(), data, prior, factor, np.zeros(SIZE))


@inlined
def set_orbit(orbit: Record, epoch_mjd_tdb: float, x: Vector, v: Vector) -> None:
    orbit.epoch_mjd_tdb = epoch_mjd_tdb
    vectors.store(orbit.state, 0, x)
    vectors.store(orbit.state, 3, v)


@inlined
def add_term(fit: Fit, row: int) -> None:
    """Include an observation in the next fit, if there is room."""
    orbit = fit.orbit[0]
    if orbit.n_terms < len(fit.terms):
        term = fit.terms[orbit.n_terms]
        term.row, term.weight = row, 1.0
        orbit.n_terms += 1


@inlined
def robust_cost(chi2: float) -> float:
    """-2 ln likelihood of one observation: Gaussian, then a power law, then flat for an outlier."""
    if chi2 <= SOFT_CHI2:
        return chi2
    return SOFT_CHI2 * (1 + math.log(min(chi2, OUTLIER_CHI2) / SOFT_CHI2))


@helper
def begin_orbit(trajectory: Trajectory, planets: Planets, orbit: Record) -> None:
    """Start a trajectory whose partials are with respect to the six parameters."""
    x, v = vectors.load(orbit.state, 0), vectors.load(orbit.state, 3)
    earth_x, earth_v = earth_state(planets, orbit.epoch_mjd_tdb)
    line = sub(x, earth_x)
    east, north = vectors.tangent_axes(unit(line))
    east, north = scale(east, norm(line)), scale(north, norm(line))
    nbody.begin_trajectory(trajectory, orbit.epoch_mjd_tdb, x, v)
    places = (east, north, ZERO, ZERO, scale(line, -1.0), ZERO)
    speeds = (ZERO, ZERO, east, north, sub(earth_v, v), line)
    for k in range(6):
        nbody.set_partial(trajectory, k, places[k], speeds[k])


@helper
def state_change(trajectory: Trajectory, step: Floats) -> tuple[Vector, Vector]:
    """At the epoch, to first order in a change of the six parameters."""
    x = v = ZERO
    for k in range(6):
        dx, dv = epoch_column(trajectory, k)
        x, v = along(x, dx, step[k]), along(v, dv, step[k])
    return x, v


@inlined
def displaced_state(trajectory: Trajectory, step: Floats) -> tuple[Vector, Vector]:
    """The state at the epoch after a finite change of them."""
    (x, v), (dx, dv) = epoch_column(trajectory, BODY), state_change(trajectory, step)
    stretch = 1 / (1 + step[GAMMA])
    return along(x, dx, stretch), along(v, dv, stretch)


@helper
def _ground_velocity(planets: Planets, seen: Record) -> tuple[Vector, Vector]:
    """The geocentre's velocity, and the observer's about it. That is zero for a spacecraft."""
    earth_x, earth_v = earth_state(planets, seen.mjd_tdb)
    site = sub(vec(seen.observer), earth_x)
    spin = EARTH_SPIN_RAD_PER_DAY if norm(site) < HIGHEST_GROUND_AU else 0.0
    return earth_v, scale(vectors.cross(earth_pole(seen.mjd_tdb), site), spin)


@inlined
def _linearise(term: Record, seen: Record, fit: Fit, planets: Planets, earth_v: Vector) -> bool:
    """The two equations of one observation. False if the orbit is nowhere near it.

    Its covariance is the stated one + unstated I + (clock x rate)(clock x rate)': a wrong time
    moves the body along its track only.
    """
    trajectory = fit.trajectory
    direction = vec(seen.direction)
    line, v = line_of_sight(trajectory, seen.mjd_tdb, vec(seen.observer))
    distance = norm(line)
    clock = float(seen.clock_days)
    extra = apparent.unstated_variance(0.0, 0.0, seen.mjd_tdb - fit.orbit[0].epoch_mjd_tdb)
    motion = sub(v, earth_v)
    if distance < NEAR_EARTH_AU:
        earth_v, spin_v = _ground_velocity(planets, seen)
        motion = sub(sub(v, earth_v), spin_v)
        extra += (min(clock, ROTATION_ERROR_DAYS) * norm(spin_v) / distance) ** 2
    east, north = vectors.tangent_axes(direction)
    term.rate_east = dot(motion, east) / distance
    term.rate_north = dot(motion, north) / distance
    term.variance_east = seen.sigma_east**2 + extra + (clock * term.rate_east) ** 2
    term.variance_north = seen.sigma_north**2 + extra + (clock * term.rate_north) ** 2
    term.covariance = seen.correlation * seen.sigma_east * seen.sigma_north
    term.covariance += clock * clock * term.rate_east * term.rate_north
    # Its Cholesky factor, [[a, 0], [b, c]].
    a = math.sqrt(term.variance_east)
    b = term.covariance / a
    c = math.sqrt(term.variance_north - b * b)
    axes = (scale(east, 1 / a), scale(along(north, east, -b / a), 1 / c))
    for k in range(2):
        angle_partials(trajectory, seen.mjd_tdb, line, v, axes[k], term.equations[k])
        term.equations[k, RESIDUAL] = -dot(axes[k], line) / distance
    term.residual_east = -dot(east, line) / distance
    term.residual_north = -dot(north, line) / distance
    term.variance = a * c
    return dot(direction, line) > 0


@inlined
def _set_prior(fit: Fit) -> None:
    """Two equations, v_radial = 0 and v_transverse = sqrt(GM / r), and damping of the range.

    An equation that is z sigmas out has the weight 1 / (1 + z^2 / 2), which gives the heavy tail.
    """
    x, v = epoch_column(fit.trajectory, BODY)
    r, outward = norm(x), unit(x)
    circular = math.sqrt(GM_SUN / r)
    sideways = vectors.across(v, outward)
    radial, transverse = dot(v, outward), norm(sideways)
    forward = scale(sideways, 1 / transverse)
    sigma = CIRCULAR_PRIOR * circular
    row = fit.step  # free until the solution is written there
    # For each of the two speeds: its gradient in position, its gradient in velocity, its excess.
    transverse_by_place = along(scale(forward, -radial / r), outward, circular / (2 * r))
    by_place = scale(sideways, 1 / r), transverse_by_place
    by_speed = outward, forward
    excess = radial, transverse - circular
    normal.clear(fit.prior)
    for which in range(2):
        for k in range(6):
            dx, dv = epoch_column(fit.trajectory, k)
            row[k] = (dot(by_place[which], dx) + dot(by_speed[which], dv)) / sigma
        row[RESIDUAL] = -excess[which] / sigma
        normal.add_equation(fit.prior, row, 1 / (1 + row[RESIDUAL] ** 2 / 2))
    fit.prior[GAMMA, GAMMA] += 1 / GAMMA_DAMPING**2
    distance = norm(epoch_column(fit.trajectory, GAMMA)[0])
    fit.prior[GAMMA_DOT, GAMMA_DOT] += (distance / circular) ** 2


@inlined
def _solve(fit: Fit) -> float:
    """Solve the linear problem, reweighting by its residuals. Returns the gain in chi-square."""
    terms = fit.terms[: fit.orbit[0].n_terms]
    gain = math.nan
    for sweep in range(MAX_REWEIGHTINGS):
        normal.clear(fit.data)
        for term in terms:
            for k in range(2):
                normal.add_equation(fit.data, term.equations[k], term.weight)
        normal.combine(fit.factor, fit.data, fit.prior, 1.0)
        normal.eliminate(fit.factor, RESIDUAL)
        normal.back_substitute(fit.factor, RESIDUAL, fit.step)
        gain = dot6(fit.factor[RESIDUAL], fit.factor[RESIDUAL])
        change = 0.0
        for term in terms:
            term.chi2 = 0.0
            for k in range(2):
                term.chi2 += (term.equations[k, RESIDUAL] - dot6(term.equations[k], fit.step)) ** 2
            weight = SOFT_CHI2 / max(term.chi2, SOFT_CHI2)
            was_dropped = term.weight < weight / math.sqrt(OUTLIER_DISCOUNT)
            if term.chi2 > OUTLIER_CHI2 and (sweep >= PATIENT_SWEEPS or was_dropped):
                weight /= OUTLIER_DISCOUNT
            change = max(change, abs(weight - term.weight) / weight)
            if term.chi2 > OUTLIER_CHI2 and weight * term.chi2 > 1:
                change = 1.0
            term.weight = weight
        if change < SETTLED_CHANGE:
            break
    return gain


@helper
def linearise(fit: Fit, astrometry: AstrometryArray, planets: Planets) -> bool:
    """The equations of every term, about the trajectory that was begun. False if any has none."""
    terms = fit.terms[: fit.orbit[0].n_terms]
    first = math.inf
    last = -math.inf
    for term in terms:
        first = min(first, astrometry[term.row].mjd_tdb)
        last = max(last, astrometry[term.row].mjd_tdb)
    if not nbody.cover(fit.trajectory, planets, first, last):
        return False
    earth_v = ZERO
    earth_mjd = -math.inf
    for term in terms:
        seen = astrometry[term.row]
        if abs(seen.mjd_tdb - earth_mjd) > EARTH_VELOCITY_HOLDS_DAYS:
            earth_mjd = seen.mjd_tdb
            earth_v = earth_state(planets, earth_mjd)[1]
        if not _linearise(term, seen, fit, planets, earth_v):
            return False
    return True


@helper
def fit_orbit(fit: Fit, astrometry: AstrometryArray, planets: Planets) -> bool:
    """Improve `fit.orbit` until it fits its terms. False if it does not converge."""
    orbit = fit.orbit[0]
    for iteration in range(MAX_ITERATIONS):
        begin_orbit(fit.trajectory, planets, orbit)
        if not linearise(fit, astrometry, planets):
            return False
        _set_prior(fit)
        gain = _solve(fit)
        easing = 1 + max(iteration - STRICT_ITERATIONS, 0) ** 2
        if not gain >= CONVERGED_CHI2 * (1 + orbit.n_terms / EASING_TERMS) * easing:
            return gain >= 0
        shrink = min(1.0, LARGEST_GAMMA_STEP / abs(fit.step[GAMMA]))
        if shrink < 1:  # Stop short along the valley, rather than leave its floor.
            fit.step[GAMMA] *= shrink
            fit.step[GAMMA_DOT] *= shrink
            normal.back_substitute(fit.factor, GAMMA, fit.step)
        x, v = displaced_state(fit.trajectory, fit.step)
        if not dot(v, v) < 1:  # 1,700 km/s
            return False
        set_orbit(orbit, orbit.epoch_mjd_tdb, x, v)
    return False


@helper
def state_covariance(fit: Fit, rows: Matrix, out: Matrix) -> None:
    """The covariance of the Cartesian state at the epoch. `rows` is scratch, 6 x 6 or more."""
    for k in range(6):
        dx, dv = epoch_column(fit.trajectory, k)
        for axis in range(3):
            rows[axis, k], rows[axis + 3, k] = dx[axis], dv[axis]
    normal.whiten(fit.factor, rows, 6)
    for i in range(6):
        for j in range(i + 1):
            out[i, j] = out[j, i] = dot6(rows[i], rows[j])

"""Paths about the Earth alone, from a fast tracklet to a tracklet of another night.

The fast tracklet fixes four of the path's six numbers. Its range and range rate are found on a
grid, and then by Gauss-Newton steps, so as to match the other's direction and rate. That leaves
two numbers to test the pair. The constants are our choice: a false pair costs only a fit.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.linking.arrows.transform import state_from_range
from heliolinc_db.orbits.fit import set_orbit
from heliolinc_db.orbits.kepler import kepler_step
from heliolinc_db.orbits.nbody import column
from heliolinc_db.ragged import Ints, pick
from heliolinc_db.sky.constants import AU_KM, DAY_SECONDS, GM_BODIES, GM_SUN, LIGHT_AU_PER_DAY
from heliolinc_db.sky.planets import EARTH
from heliolinc_db.sky.vectors import Vector, across, along, dot, load, norm, scale, sub, vec
from heliolinc_db.workers import Workers

_KM_S = DAY_SECONDS / AU_KM
# The grid: speeds across the line of sight, which give ranges, and speeds along it.
SIDEWAYS_SPEEDS = np.geomspace(0.1, 60, 24) * _KM_S
RADIAL_SPEEDS = 3 * np.sinh(np.linspace(-3.5, 3.5, 25)) * _KM_S
BANDS = 4  # of ranges; the best node of each is refined
NODE_RAD, NODE_RATE_SHARE = 0.1, 0.5  # how well a node can be expected to match
NODE_CHI2 = 50.0
FRESH_SHARE = 0.05  # of the gap, for which the nodes are carried in straight lines
# What the Sun's tide and the Moon do in a few days.
MODEL_RAD, MODEL_RATE, MODEL_RATE_SHARE = 3e-3, 1.5e-3, 0.02
GATE_CHI2 = 16.0
MOST_STEPS = 10
PATIENT_STEPS = 1
HOPELESS_CHI2 = 20 * GATE_CHI2  # After those, give up if the linear model foresees so much.
LARGEST_STEP = 0.5  # in ln range, and in the range rate over the speed
_NUDGE = 1e-4
_TASK_PATHS = 512
_TIME_SCALE = math.sqrt(GM_BODIES[EARTH] / GM_SUN)  # makes an orbit of the Earth one of the Sun

PATH = np.dtype(
    [("other", "i8"), ("chi2", "f8"), ("epoch_mjd_tdb", "f8"), ("state", "f8", 6)], align=True
)
PathArray = NDArray[np.void]
_N_SPEEDS = len(RADIAL_SPEEDS)
_N_NODES = len(SIDEWAYS_SPEEDS) * _N_SPEEDS
# An axis at a time, so that vector instructions try several nodes at once.
_NODES = np.dtype(
    [("x", "f8", (3, _N_NODES)), ("v", "f8", (3, _N_NODES)), ("chi2", "f8", _N_NODES)]
)


def fit_hyperbolas(
    tracklets: NDArray[np.void], fast: int, others: Ints, workers: Workers
) -> PathArray:
    """The paths that pass the gate, best first. `others` are in order of time."""
    paths = np.zeros(len(others), PATH)
    paths["other"] = others
    paths["chi2"] = GATE_CHI2

    def task(start: int) -> None:
        _fit_from(start, tracklets, fast, np.empty(1, _NODES)[0], paths[: start + _TASK_PATHS])

    workers.map(task, range(0, len(paths), _TASK_PATHS))
    paths = pick(paths, paths["chi2"] < GATE_CHI2)
    return pick(paths, np.argsort(paths["chi2"], kind="stable"))


@helper
def _carry(
    fast: Record, range_au: float, range_rate: float, mjd_tdb: float
) -> tuple[Vector, Vector]:
    """The geocentric state at another time."""
    x, v = state_from_range(fast, range_au, range_rate)
    x, v = sub(x, load(fast.earth, 0)), sub(v, load(fast.earth, 3))
    x, v = kepler_step(x, scale(v, 1 / _TIME_SCALE), (mjd_tdb - fast.mjd_tdb) * _TIME_SCALE)
    return x, scale(v, _TIME_SCALE)


class _Sight(NamedTuple):
    """A tracklet, with its observer's geocentric state."""

    site: Vector
    site_v: Vector
    direction: Vector
    rate: Vector


@inlined
def _sight(tracklet: Record) -> _Sight:
    site = sub(load(tracklet.observer, 0), load(tracklet.earth, 0))
    site_v = sub(load(tracklet.observer, 3), load(tracklet.earth, 3))
    return _Sight(site, site_v, vec(tracklet.direction), vec(tracklet.rate))


@inlined
def _miss(seen: _Sight, x: Vector, v: Vector) -> tuple[Vector, Vector]:
    """The direction and rate of a geocentric state, less the tracklet's."""
    line, motion = sub(x, seen.site), sub(v, seen.site_v)
    inverse = 1 / norm(line)
    direction = scale(line, inverse)
    rate = scale(across(motion, direction), inverse)
    return sub(direction, seen.direction), sub(rate, seen.rate)


@helper
def _weighted_miss(
    fast: Record, other: Record, range_au: float, range_rate: float
) -> tuple[Vector, Vector]:
    x, v = _carry(fast, range_au, range_rate, other.mjd_tdb)
    place, rate = _miss(_sight(other), x, v)
    heading_error = fast.sigma_rate / norm(vec(fast.rate))
    rate_error = MODEL_RATE + (MODEL_RATE_SHARE + heading_error) * norm(vec(other.rate))
    place_sigma = math.hypot(MODEL_RAD, heading_error)
    return scale(place, 1 / place_sigma), scale(rate, 1 / math.hypot(rate_error, other.sigma_rate))


@inlined
def _product(a: tuple[Vector, Vector], b: tuple[Vector, Vector]) -> float:
    return dot(a[0], b[0]) + dot(a[1], b[1])


@inlined
def _slope(nudged: tuple[Vector, Vector], miss: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
    return scale(sub(nudged[0], miss[0]), 1 / _NUDGE), scale(sub(nudged[1], miss[1]), 1 / _NUDGE)


@inlined
def _refine(fast: Record, other: Record, range_au: float, range_rate: float, path: Record) -> None:
    """Step from a node, and keep in `path` the best that is met on the way."""
    for step in range(MOST_STEPS):
        miss = _weighted_miss(fast, other, range_au, range_rate)
        if _product(miss, miss) < path.chi2:
            path.chi2 = _product(miss, miss)
            x, v = state_from_range(fast, range_au, range_rate)
            set_orbit(path, fast.mjd_tdb - range_au / LIGHT_AU_PER_DAY, x, v)
        speed = math.hypot(range_rate, range_au * norm(vec(fast.rate)))
        p = _slope(_weighted_miss(fast, other, range_au * (1 + _NUDGE), range_rate), miss)
        q = _slope(_weighted_miss(fast, other, range_au, range_rate + _NUDGE * speed), miss)
        normal_p, normal_q, coupling = _product(p, p) + 1, _product(q, q) + 1, _product(p, q)
        determinant = normal_p * normal_q - coupling * coupling
        step_p = (coupling * _product(q, miss) - normal_q * _product(p, miss)) / determinant
        step_q = (coupling * _product(p, miss) - normal_p * _product(q, miss)) / determinant
        size = math.hypot(step_p, step_q)
        foreseen = _product(miss, miss) + step_p * _product(p, miss) + step_q * _product(q, miss)
        if not size > _NUDGE or (step >= PATIENT_STEPS and foreseen > HOPELESS_CHI2):
            return
        share = min(1.0, LARGEST_STEP / size)
        range_au *= 1 + share * step_p
        range_rate += share * step_q * speed


@inlined
def _node(fast: Record, number: int) -> tuple[float, float]:
    """Its range and range rate."""
    sideways, radial = SIDEWAYS_SPEEDS[number // _N_SPEEDS], RADIAL_SPEEDS[number % _N_SPEEDS]
    return sideways / norm(vec(fast.rate)), radial


@helper
def _try_nodes(other: Record, days: float, nodes: Record) -> None:
    """Set each node's chi-square against a tracklet so many days after the nodes' time."""
    seen = _sight(other)
    rate_sigma = NODE_RATE_SHARE * norm(seen.rate) + other.sigma_rate + 10 * MODEL_RATE
    for k in range(_N_NODES):
        v = column(nodes.v, k)
        miss, drift = _miss(seen, along(column(nodes.x, k), v, days), v)
        nodes.chi2[k] = dot(miss, miss) / NODE_RAD**2 + dot(drift, drift) / rate_sigma**2


@kernel
def _fit_from(
    start: int, tracklets: NDArray[np.void], place: int, nodes: Record, paths: PathArray
) -> None:
    """The paths before `start` only set the nodes' time, so that any division gives one result."""
    fast = tracklets[place]
    nodes_mjd, are_stale = -math.inf, True
    for number in range(len(paths)):
        path = paths[number]
        other = tracklets[path.other]
        if abs(other.mjd_tdb - nodes_mjd) > FRESH_SHARE * abs(other.mjd_tdb - fast.mjd_tdb):
            nodes_mjd, are_stale = other.mjd_tdb, True
        if number < start:
            continue
        if are_stale:
            are_stale = False
            for k in range(_N_NODES):
                range_au, range_rate = _node(fast, k)
                x, v = _carry(fast, range_au, range_rate, nodes_mjd)
                nodes.x[0, k], nodes.x[1, k], nodes.x[2, k] = x
                nodes.v[0, k], nodes.v[1, k], nodes.v[2, k] = v
        _try_nodes(other, other.mjd_tdb - nodes_mjd, nodes)
        for band in range(BANDS):
            least, best = NODE_CHI2, -1
            for k in range(band * _N_NODES // BANDS, (band + 1) * _N_NODES // BANDS):
                if nodes.chi2[k] < least:
                    least, best = nodes.chi2[k], k
            if best >= 0:
                range_au, range_rate = _node(fast, best)
                _refine(fast, other, range_au, range_rate, path)

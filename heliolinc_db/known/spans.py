"""An orbit as short polynomials, from which a place and its error take only arithmetic.

Time is cut into *periods* of 32 days. A *span* is one body in one period, or in a half of it, a
quarter and so on, where the body passes a planet or the Sun. Within a span, s runs from -1 to 1.

The heliocentric position is a quintic in s. Its error has the parts that `orbits.py` describes: a
lag and a spread, each linear in s, a floor, and six independent displacements, each a cubic in s.
These *modes* are in space and not on the sky, so they hold for any station. They are of the time at
which the light left the body.

sql/74_positions.sql and `search.py` evaluate spans.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.known.orbits import KnownOrbitArray, begin_known, lag_and_spread
from heliolinc_db.known.span_index import ENTRY, PERIOD_DAYS, file_span
from heliolinc_db.orbits import nbody
from heliolinc_db.orbits.approaches import impact_times
from heliolinc_db.orbits.astrometry import DRIFT_RAD_PER_DAY
from heliolinc_db.orbits.nbody import POSITION, Trajectory, column
from heliolinc_db.orbits.propagate import with_push
from heliolinc_db.ragged import Floats, Ints, joined, pick
from heliolinc_db.sky.constants import ARCSEC, EARTH_RADIUS_AU, LIGHT_AU_PER_DAY
from heliolinc_db.sky.planets import Planets, earth_state
from heliolinc_db.sky.vectors import ZERO, Vector, along, dot, norm, store, sub, unit, vec

PATH_TERMS = 6
MODE_TERMS = 4
N_MODES = 6

SPAN = np.dtype(
    [
        ("body_id", "i8"),  # a linkage's or a candidate's id, or minus that of mpc_orbits
        ("solution_id", "i8"),  # -1 for a catalogue object
        ("first_mjd_tdb", "f8"),
        ("last_mjd_tdb", "f8"),
        ("path", "f8", (3, PATH_TERMS)),  # au; the coefficients of 1, s, s^2 and so on
        ("lag_days", "f4"),
        ("lag_slope_days", "f4"),
        ("spread_au", "f4"),
        ("spread_slope_au", "f4"),
        ("floor_rad", "f4"),
        ("h_mag", "f4"),
        ("comet_slope", "f4"),  # NaN for an asteroid
        ("is_guess", "?"),  # The catalogue says too little to tell how large the lag is.
        ("designation", "S12"),
        ("modes", "f8", (N_MODES, 3, MODE_TERMS)),  # au; NaN where the lag and spread hold them
    ],
    align=True,
)
SpanArray = NDArray[np.void]

# These are our choices.
PLACE_TOLERANCE_RAD = 0.01 * ARCSEC
ERROR_TOLERANCE = 0.1  # of the least sigma in the span
_SHORTEST_DAYS = PERIOD_DAYS / 2**15  # 84 s
_SHORTEST_FOR_ERROR_DAYS = 1.0
_NEAREST_AU = 0.01 * EARTH_RADIUS_AU  # to an observer, for the tolerance

NODES = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 9))  # Chebyshev's, with both ends
ERROR_NODES = NODES[::2].copy()  # Compiled code would keep the address of a view.
_AXES = np.eye(3)
_SAMPLE = np.dtype(
    [
        ("position", "f8", (len(NODES), 3)),
        ("line", "f8", (len(NODES), 3)),  # from the geocentre
        ("velocity", "f8", (len(ERROR_NODES), 3)),
        ("modes", "f8", (len(ERROR_NODES), 3, N_MODES)),
        ("lag_days", "f8", len(ERROR_NODES)),
        ("spread_au", "f8", len(ERROR_NODES)),
    ]
)


class Sources(NamedTuple):
    """The bodies that spans are made of, a row for each."""

    orbits: KnownOrbitArray
    labels: SpanArray  # the fields that all of a body's spans share
    mend_modes: Callable[[Ints, Floats, Floats], None] | None = None
    """Given bodies and a row of times for each, it sets the modes that `orbits` cannot give."""


def period_of(mjd_tdb: Floats | float) -> Ints:
    return np.floor(np.asarray(mjd_tdb) / PERIOD_DAYS).astype(np.int64)


def fitting_matrix(nodes: Floats, n_terms: int) -> Floats:
    """It turns values at the nodes into the coefficients of their least-squares polynomial."""
    return np.ascontiguousarray(np.linalg.pinv(np.vander(nodes, n_terms, increasing=True)), float)


_PATH_FIT = fitting_matrix(NODES, PATH_TERMS)
_MODE_FIT = fitting_matrix(ERROR_NODES, MODE_TERMS)
_LINE_FIT = fitting_matrix(ERROR_NODES, 2)


def fit_spans(
    trajectory: Trajectory, planets: Planets, sources: Sources, periods: Ints
) -> tuple[SpanArray, NDArray[np.void]]:
    """The spans of each body in each period, and the ENTRY of each in the index of the sky.

    A body has none from the time at which it hits a planet.
    """
    body = np.repeat(np.arange(len(sources.orbits)), len(periods))
    first = np.tile(periods * float(PERIOD_DAYS), len(sources.orbits))
    ends = np.full(len(sources.orbits), np.inf)
    orbits = sources.orbits
    if len(body):
        until = (periods.max() + 1.0) * PERIOD_DAYS
        ends = impact_times(orbits["epoch_mjd_tdb"], orbits["state"], until, orbits["push"])
    spans, entries = [], []
    days = float(PERIOD_DAYS)
    while len(body := body[is_early := first < ends[body]]):
        first = first[is_early]
        last = np.minimum(first + days, ends[body])
        times = (first + last)[:, None] / 2 + (last - first)[:, None] / 2 * NODES
        samples = np.full((len(body), _SAMPLE.itemsize // 8), np.nan).view(_SAMPLE)[:, 0]
        _trace(trajectory, planets, orbits, body, times, np.empty(N_MODES), samples)
        if sources.mend_modes:
            sources.mend_modes(body, times[:, ::2], samples["modes"])
        fitted = pick(sources.labels, body)
        fitted["first_mjd_tdb"] = first
        fitted["last_mjd_tdb"] = last
        drift = DRIFT_RAD_PER_DAY * ((first + last) / 2 - orbits["epoch_mjd_tdb"][body])
        fitted["floor_rad"] = np.hypot(fitted["floor_rad"], drift * (fitted["solution_id"] >= 0))
        filed = np.empty(len(body), ENTRY)
        fits = np.empty(len(body), bool)
        _fit_all(samples, times, days, fitted, filed, fits)
        reached = ~np.isnan(samples["position"][..., 0])
        done = fits & reached.all(axis=1)
        spans.append(pick(fitted, done))
        entries.append(pick(filed, done))
        halved = ~done & reached.any(axis=1) & (days > _SHORTEST_DAYS)
        days /= 2
        body = np.repeat(body[halved], 2)
        first = (first[halved, None] + [0, days]).ravel()
    return joined(spans, SPAN), joined(entries, ENTRY)


@kernel
def _trace(
    trajectory: Trajectory,
    planets: Planets,
    orbits: KnownOrbitArray,
    body: Ints,
    times: Floats,
    partials: Floats,
    samples: NDArray[np.void],
) -> None:
    for k in range(len(body)):
        orbit = orbits[body[k]]
        out = samples[k]
        if k == 0 or body[k] != body[k - 1]:
            begin_known(trajectory, orbit)
        for node, mjd_tdb in enumerate(times[k]):
            if not nbody.cover(trajectory, with_push(planets, orbit.push), mjd_tdb, mjd_tdb):
                continue
            x, v = nbody.state_at(trajectory, mjd_tdb)
            line = sub(x, earth_state(planets, mjd_tdb)[0])
            store(out.position[node], 0, x)
            store(out.line[node], 0, line)
            if node % 2:
                continue
            half = node // 2
            store(out.velocity[half], 0, v)
            lag, spread = lag_and_spread(orbit, mjd_tdb, norm(v), norm(line))
            out.lag_days[half] = lag
            out.spread_au[half] = spread
            emitted = mjd_tdb - norm(line) / LIGHT_AU_PER_DAY
            for axis in range(3):
                nbody.project_partials(trajectory, emitted, POSITION, vec(_AXES[axis]), partials)
                for mode in range(N_MODES):
                    out.modes[half, axis, mode] = partials[mode]


@kernel
def _fit_all(
    samples: NDArray[np.void],
    times: Floats,
    days: float,
    spans: SpanArray,
    entries: NDArray[np.void],
    fits: NDArray[np.bool_],
) -> None:
    for k in range(len(spans)):
        sample = samples[k]
        nearest_au = _least_distance(sample.line)
        clearance_au = max(nearest_au - EARTH_RADIUS_AU, _NEAREST_AU)
        fits_place = _fit_path(sample, spans[k]) < PLACE_TOLERANCE_RAD * clearance_au
        fits_error = _fit_error(sample, nearest_au, spans[k]) < ERROR_TOLERANCE
        fits_place = fits_place or days <= _SHORTEST_DAYS
        fits[k] = fits_place and (fits_error or days <= _SHORTEST_FOR_ERROR_DAYS)
        if math.isnan(sample.line[0, 0] + sample.line[-1, 0]):
            continue
        speed = 0.0
        for velocity in sample.velocity:
            speed = max(speed, norm(vec(velocity)))
        file_span(times[k], sample.line, nearest_au, speed, entries[k])


@inlined
def polynomial(terms: Floats, s: float) -> Vector:
    """Of terms that are [axis, power]."""
    total = ZERO
    for power in range(terms.shape[1] - 1, -1, -1):
        total = along(column(terms, power), total, s)
    return total


@helper
def _least_distance(lines: Floats) -> float:
    """From the geocentre, along the chords between the nodes."""
    least = math.inf
    for node in range(len(lines) - 1):
        start = vec(lines[node])
        chord = sub(vec(lines[node + 1]), start)
        share = min(max(-dot(start, chord) / (dot(chord, chord) + 1e-300), 0.0), 1.0)
        least = min(least, norm(along(start, chord, share)))
    return least


@helper
def _fit_path(sample: Record, out: Record) -> float:
    """Returns the largest misfit, in au."""
    middle = vec(sample.position[len(NODES) // 2])
    for power in range(PATH_TERMS):
        term = middle if power == 0 else ZERO
        for node in range(len(NODES)):
            term = along(term, sub(vec(sample.position[node]), middle), _PATH_FIT[power, node])
        out.path[0, power], out.path[1, power], out.path[2, power] = term
    misfit_au = 0.0
    for node in range(len(NODES)):
        miss = sub(polynomial(out.path, NODES[node]), vec(sample.position[node]))
        misfit_au = max(misfit_au, norm(miss))
    return misfit_au


@helper
def _variances(modes: Floats, direction: Vector) -> tuple[float, float]:
    """Along a direction, and on each of the two axes across it."""
    total = lengthwise = 0.0
    for k in range(N_MODES):
        total += dot(column(modes, k), column(modes, k))
        lengthwise += dot(column(modes, k), direction) ** 2
    return lengthwise, max(total - lengthwise, 0.0) / 2


@helper
def _fold_modes(sample: Record, most_au: float) -> bool:
    """Modes that are little more than a lag become one, which spares half of a span's bytes."""
    for node in range(len(ERROR_NODES)):
        if _variances(sample.modes[node], unit(vec(sample.velocity[node])))[1] > most_au**2:
            return False
    for node in range(len(ERROR_NODES)):
        v = vec(sample.velocity[node])
        lengthwise, sideways = _variances(sample.modes[node], unit(v))
        extra = max(lengthwise - sideways, 0.0) / dot(v, v)
        sample.lag_days[node] = math.sqrt(sample.lag_days[node] ** 2 + extra)
        sample.spread_au[node] = math.sqrt(sample.spread_au[node] ** 2 + sideways)
    return True


@inlined
def _term(weights: Floats, values: Floats) -> float:
    total = 0.0
    for node in range(len(ERROR_NODES)):
        total += weights[node] * values[node]
    return total


@helper
def _fit_error(sample: Record, nearest_au: float, out: Record) -> float:
    """Returns the largest misfit, over the least sigma on the sky."""
    has_modes = not _fold_modes(sample, out.floor_rad * nearest_au)
    out.lag_days = _term(_LINE_FIT[0], sample.lag_days)
    out.lag_slope_days = _term(_LINE_FIT[1], sample.lag_days)
    out.spread_au = _term(_LINE_FIT[0], sample.spread_au)
    out.spread_slope_au = _term(_LINE_FIT[1], sample.spread_au)
    for k in range(N_MODES):
        for axis in range(3):
            for power in range(MODE_TERMS):
                term = _term(_MODE_FIT[power], sample.modes[:, axis, k]) if has_modes else math.nan
                out.modes[k, axis, power] = term
    misfit_au = 0.0
    least = math.inf
    for node in range(len(ERROR_NODES)):
        s = ERROR_NODES[node]
        line = vec(sample.line[2 * node])
        speed = norm(vec(sample.velocity[node]))
        lag, spread = sample.lag_days[node], sample.spread_au[node]
        miss_au = abs(out.lag_days + s * out.lag_slope_days - lag) * speed
        miss_au += abs(out.spread_au + s * out.spread_slope_au - spread)
        variance = (lag * speed) ** 2 + spread**2 + out.floor_rad**2 * dot(line, line)
        if has_modes:
            variance += 2 * _variances(sample.modes[node], unit(line))[1]
            squares = 0.0
            for k in range(N_MODES):
                miss = sub(polynomial(out.modes[k], s), column(sample.modes[node], k))
                squares += dot(miss, miss)
            miss_au += math.sqrt(squares)
        misfit_au = max(misfit_au, miss_au)
        least = min(least, variance)
    return misfit_au / math.sqrt(least)

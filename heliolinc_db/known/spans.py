"""An orbit as short polynomials, from which a place and its error take only arithmetic.

Time is cut into *periods* of 32 days. A *span* is one body in one period, or in a half of it, a
quarter and so on, where the body passes a planet or the Sun. Within a span, s runs from -1 to 1.

The heliocentric position is a quintic in s. Its error has the parts that `orbits.py` describes: a
lag and a spread, each linear in s, a floor, and six independent displacements, each a cubic in s.
These *modes* are in space and not on the sky, so they hold for any station. They are of the time at
which the light left the body.

sql/74_positions.sql and `search.py` evaluate spans.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from heliolinc_db.compiled import kernel
from heliolinc_db.known import span_index
from heliolinc_db.known.orbits import KnownOrbitArray, begin_known, lag_and_spread
from heliolinc_db.orbits import nbody
from heliolinc_db.orbits.approaches import impact_times
from heliolinc_db.orbits.astrometry import DRIFT_RAD_PER_DAY
from heliolinc_db.orbits.nbody import POSITION, Trajectory
from heliolinc_db.orbits.propagate import with_push
from heliolinc_db.ragged import Floats, Ints, joined, pick
from heliolinc_db.sky.constants import ARCSEC, EARTH_RADIUS_AU, LIGHT_AU_PER_DAY
from heliolinc_db.sky.planets import Planets, earth_state
from heliolinc_db.sky.vectors import norm, store, sub, vec

PERIOD_DAYS = 32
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
ERROR_NODES = NODES[::2]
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
    return np.asarray(np.linalg.pinv(np.vander(nodes, n_terms, increasing=True)), float)


def _misfit_matrix(nodes: Floats, n_terms: int) -> Floats:
    """It turns them into what that polynomial leaves over."""
    basis = chebyshev.chebvander(nodes, n_terms - 1)
    return np.eye(len(nodes)) - basis @ np.linalg.pinv(basis)


_PATH_FIT = fitting_matrix(NODES, PATH_TERMS)
_PATH_MISFIT = _misfit_matrix(NODES, PATH_TERMS)
_MODE_FIT = fitting_matrix(ERROR_NODES, MODE_TERMS)
_MODE_MISFIT = _misfit_matrix(ERROR_NODES, MODE_TERMS)
_LINE_FIT = fitting_matrix(ERROR_NODES, 2)
_LINE_MISFIT = _misfit_matrix(ERROR_NODES, 2)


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
        samples = np.full(len(body), np.nan, _SAMPLE)
        _trace(trajectory, planets, orbits, body, times, np.empty(N_MODES), samples)
        if sources.mend_modes:
            sources.mend_modes(body, times[:, ::2], samples["modes"])
        nearest_au = _least_distances(samples["line"])
        fitted = pick(sources.labels, body)
        fitted["first_mjd_tdb"] = first
        fitted["last_mjd_tdb"] = last
        drift = DRIFT_RAD_PER_DAY * (times[:, len(NODES) // 2] - orbits["epoch_mjd_tdb"][body])
        fitted["floor_rad"] = np.hypot(fitted["floor_rad"], drift * (fitted["solution_id"] >= 0))
        fits_place = _fit_path(samples, nearest_au, fitted) | (days <= _SHORTEST_DAYS)
        fits_error = _fit_error(samples, nearest_au, fitted) | (days <= _SHORTEST_FOR_ERROR_DAYS)
        reached = ~np.isnan(samples["position"][..., 0])
        done = fits_place & fits_error & reached.all(axis=1)
        spans.append(pick(fitted, done))
        speeds = _lengths(samples["velocity"][done]).max(axis=1, initial=0)
        in_periods = times[done] / PERIOD_DAYS
        entries.append(
            span_index.entries(in_periods, samples["line"][done], nearest_au[done], speeds)
        )
        halved = ~done & reached.any(axis=1) & (days > _SHORTEST_DAYS)
        days /= 2
        body = np.repeat(body[halved], 2)
        first = (first[halved, None] + [0, days]).ravel()
    return joined(spans, SPAN), joined(entries, span_index.ENTRY)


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


def _lengths(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def _least_distances(lines: Floats) -> Floats:
    """From the geocentre, along the chords between the nodes."""
    start = lines[:, :-1]
    chord = lines[:, 1:] - start
    share = -np.einsum("...i,...i", start, chord) / (np.einsum("...i,...i", chord, chord) + 1e-300)
    return _lengths(start + np.clip(share, 0, 1)[..., None] * chord).min(axis=1)


def _fit_path(samples: NDArray[np.void], nearest_au: Floats, out: SpanArray) -> NDArray[np.bool_]:
    """Returns whether each is within the tolerance, as seen from anywhere on the Earth."""
    middle = samples["position"][:, len(NODES) // 2]
    offsets = samples["position"] - middle[:, None]
    out["path"] = (_PATH_FIT @ offsets).swapaxes(1, 2)
    out["path"][..., 0] += middle
    misfit_au = _lengths(_PATH_MISFIT @ offsets).max(axis=1)
    return misfit_au < PLACE_TOLERANCE_RAD * np.maximum(nearest_au - EARTH_RADIUS_AU, _NEAREST_AU)


def _fit_error(samples: NDArray[np.void], nearest_au: Floats, out: SpanArray) -> NDArray[np.bool_]:
    """Modes that are little more than a lag become one, which spares half of a span's bytes."""
    modes = samples["modes"]
    speed = _lengths(samples["velocity"])
    distance = _lengths(samples["line"][:, ::2])
    total = np.einsum("ntim,ntim->nt", modes, modes)
    along_track = _summed_squares(modes, samples["velocity"]) / speed**2
    off_track = np.maximum(total - along_track, 0) / 2
    is_folded = off_track.max(axis=1) < (out["floor_rad"] * nearest_au) ** 2
    folded = is_folded[:, None]
    extra_lag = np.maximum(along_track - off_track, 0) / speed**2
    lag = np.sqrt(samples["lag_days"] ** 2 + folded * extra_lag)
    spread = np.sqrt(samples["spread_au"] ** 2 + folded * off_track)
    out["lag_days"], out["lag_slope_days"] = _LINE_FIT @ lag.T
    out["spread_au"], out["spread_slope_au"] = _LINE_FIT @ spread.T
    misfit_au = abs(lag @ _LINE_MISFIT) * speed + abs(spread @ _LINE_MISFIT)
    variance = (lag * speed) ** 2 + spread**2 + (out["floor_rad"][:, None] * distance) ** 2

    out["modes"] = np.nan
    kept = np.flatnonzero(~is_folded)
    flat = modes[kept].reshape(len(kept), len(ERROR_NODES), 3 * N_MODES)
    terms = (_MODE_FIT @ flat).reshape(len(kept), MODE_TERMS, 3, N_MODES)
    out["modes"][kept] = terms.transpose(0, 3, 2, 1)
    misfit_au[kept] += _lengths(_MODE_MISFIT @ flat)
    radial = _summed_squares(modes[kept], samples["line"][kept, ::2]) / distance[kept] ** 2
    variance[kept] += np.maximum(total[kept] - radial, 0)
    return misfit_au.max(axis=1) < ERROR_TOLERANCE * np.sqrt(variance.min(axis=1))


def _summed_squares(modes: Floats, onto: Floats) -> Floats:
    parts = np.einsum("ntim,nti->ntm", modes, onto)
    return np.einsum("ntm,ntm->nt", parts, parts)

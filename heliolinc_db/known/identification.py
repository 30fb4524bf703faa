"""Whether two arcs, which may be years apart, are one body: their joint orbit, and the odds.

An arc's evidence is Z = integral of likelihood x n over all orbits, where n is the number density
of bodies in `orbits/ranging/population.py`. The odds of one body against two are Z(both) / (Z(one)
Z(other)), times the density of the difference in H. So an orbit that few bodies have must fit far
better than a common one, and two loose arcs prove less than two tight ones.
"""

import functools
import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.known.attribution import (
    GATE_SIGMAS,
    LEAST_PROBABILITY,
    log_misfit,
    magnitude_log_odds,
)
from heliolinc_db.known.improvement import normal_equations
from heliolinc_db.linking.odds.magnitudes import USUAL_MAG_DENSITY
from heliolinc_db.linking.select.similarity import equinoctial, states_of_equinoctial
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.elements import linearised
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.orbits.ranging.population import densities
from heliolinc_db.orbits.satellites import planet_states
from heliolinc_db.ragged import Floats, Ints, elements_of_runs, joined, pick, starts_of
from heliolinc_db.sky.constants import GM_SUN
from heliolinc_db.sky.photometry import v_minus_h_each
from heliolinc_db.sky.planets import Planets, earth_states
from heliolinc_db.workers import Workers

BODY = np.dtype(
    [("epoch_mjd_tdb", "f8"), ("state", "f8", 6), ("covariance", "f8", (6, 6)), ("h_mag", "f8"),
     ("chance", "f8")]
)  # fmt: skip
"""An orbit at an epoch within its arc. `chance` is the probability that the arc is no one body."""
Bodies = NDArray[np.void]
JOINT = np.dtype(
    [("first", "i8"), ("second", "i8"), ("states", "f8", (2, 6)),
     *((name, "f8") for name in ("chi2", "residual_mag", "log_odds", "probability"))]
)  # fmt: skip
"""The one orbit is given at each body's epoch. `chi2` is what it adds to their own orbits'."""

# These are our choice.
_WIDTHS = np.repeat([0.25, 0.2], 3)  # of a loose orbit, in its distance and the circular speed
_USUAL_V_MAG = 21.5  # of a body with no magnitude
_MOST_STEPS = 12
_CONVERGED_CHI2 = 0.05  # of a step
_HOPELESS_CHI2 = 1e4  # that would remain after a step, if the steps have begun to settle
_N_DRAWS = 256
_PIECE = 250


class Arcs(NamedTuple):
    """Each body has a run of observations. One that is in no pair needs none."""

    bodies: Bodies
    astrometry: AstrometryArray
    starts: Ints

    def take(self, rows: Ints) -> "Arcs":
        sizes = np.diff(self.starts)[rows]
        seen = pick(self.astrometry, elements_of_runs(self.starts[rows], sizes))
        return Arcs(pick(self.bodies, rows), seen, starts_of(sizes))

    def sums(self, planets: Planets, states: Floats) -> Floats:
        """The normal equations about some states at their epochs, in units of `_roots`."""
        epochs = self.bodies["epoch_mjd_tdb"]
        roots = _roots(self.bodies)
        return normal_equations(
            planets, states, epochs, roots, self.astrometry, np.diff(self.starts)
        )


def _roots(bodies: Bodies) -> Floats:
    """Of a broad Gaussian about each state. It keeps a loose orbit's errors finite."""
    r_au = np.linalg.norm(bodies["state"][:, :3], axis=1)
    sizes = np.repeat(np.stack([r_au, np.sqrt(GM_SUN / r_au)], axis=1), 3, axis=1)
    return (_WIDTHS * sizes)[:, None] * np.eye(6)


def _solved(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """The normal matrix with that Gaussian, the step, and the chi-square that would remain."""
    normals = np.nan_to_num(sums[:, :6, :6]) + np.eye(6)
    normals[:, range(6), range(6)] *= 1 + 1e-14  # Rounding must leave it positive.
    steps = np.asarray(np.linalg.solve(normals, sums[:, :6, 6:])[..., 0], float)
    return normals, steps, sums[:, 6, 6] - np.vecdot(steps, sums[:, :6, 6])


def own_covariances(planets: Planets, arcs: Arcs) -> Floats:
    roots = _roots(arcs.bodies)
    return roots @ np.linalg.solve(_solved(arcs.sums(planets, arcs.bodies["state"]))[0], roots)


def _h_mags(planets: Planets, bodies: Bodies, states: Floats) -> Floats:
    """What each body's H would be at other states, which are given as [body, state, 6]."""
    earth = earth_states(planets, np.ascontiguousarray(bodies["epoch_mjd_tdb"]))[:, None, :3]
    places = np.concatenate([bodies["state"][:, None, :3], states[..., :3]], axis=1)
    dimming = v_minus_h_each(places.reshape(-1, 3), (places - earth).reshape(-1, 3))
    dimming = dimming.reshape(places.shape[:2])
    v_mag = np.nan_to_num(bodies["h_mag"] + dimming[:, 0], nan=_USUAL_V_MAG)
    return v_mag[:, None] - dimming[:, 1:]


def log_densities(planets: Planets, bodies: Bodies, states: Floats) -> Floats:
    """Of bodies as bright as each, at states that are given as [body, state, 6]."""
    others = planet_states(planets, np.ascontiguousarray(bodies["epoch_mjd_tdb"]))
    found = densities(states, _h_mags(planets, bodies, states), others)
    return np.log(np.fmax(found, 1e-300))


@functools.cache
def _draws() -> Floats:
    from scipy.stats import qmc

    return qmc.MultivariateNormalQMC(np.zeros(6), seed=0).random(_N_DRAWS)


def _evidence(
    planets: Planets, bodies: Bodies, states: Floats, sums: Floats
) -> tuple[Floats, Floats]:
    """The least chi-square, and the log of Z but for that: n, averaged over the orbit's errors."""
    normals, steps, chi2 = _solved(sums)
    precisions, axes = np.linalg.eigh(normals)
    precisions = np.maximum(precisions, 1)
    z = steps[:, None] + (_draws() / np.sqrt(precisions)[:, None]) @ axes.swapaxes(1, 2)
    roots = _roots(bodies)
    weights = log_densities(planets, bodies, states[:, None] + z @ roots) + np.vecdot(z, z) / 2
    log_volume = np.linalg.slogdet(roots)[1] - np.log(precisions / (2 * math.pi)).sum(axis=1) / 2
    return chi2, log_volume + np.logaddexp.reduce(weights, axis=1) - math.log(_N_DRAWS)


def identify(
    planets: Planets, arcs: Arcs, pairs: NDArray[np.void], workers: Workers
) -> NDArray[np.void]:
    """A JOINT for each pair that may be one body. `pairs` has `first`, `second` and `state`."""
    joints = _fit_all(planets, arcs, pairs[["first", "second"]].tolist(), pairs["state"], workers)
    odds = np.exp(np.minimum(joints["log_odds"], 600))
    partners = defaultdict(list)  # Each has a pair's place, and its own side of that pair.
    for place, ends in enumerate(joints[["first", "second"]].tolist()):
        for side in (0, 1):
            partners[ends[1 - side]].append((place, side, ends[side]))
    # Two partners of one body are rivals, unless all three are one.
    thirds = {
        (one, other): joints["states"][place, side]
        for shared in partners.values()
        for (place, side, one), (rival, _, other) in itertools.permutations(shared, 2)
        if one < other and min(odds[place], odds[rival]) > 1
    }
    closed = _fit_all(planets, arcs, list(thirds), np.array(list(thirds.values())), workers)
    alike = set(closed[closed["log_odds"] > 0][["first", "second"]].tolist())
    against = np.ones(len(joints))
    for shared in partners.values():
        for (place, _, one), (rival, _, other) in itertools.permutations(shared, 2):
            against[place] += odds[rival] * ((min(one, other), max(one, other)) not in alike)
    joints["probability"] = odds / (odds + against)
    return pick(joints, joints["probability"] >= LEAST_PROBABILITY)


def _fit_all(
    planets: Planets, arcs: Arcs, ends: list[tuple[int, int]], states: Floats, workers: Workers
) -> NDArray[np.void]:
    def fit_piece(start: int) -> NDArray[np.void]:
        first, second = np.array(ends[start : start + _PIECE]).T
        with np.errstate(all="ignore"):  # The steps of an unrelated pair may go anywhere.
            return _fit(planets, arcs, first, second, states[start : start + _PIECE].copy())

    return joined(workers.map(fit_piece, range(0, len(ends), _PIECE)), JOINT)


def _joint_sums(planets: Planets, one: Arcs, other: Arcs, states: Floats) -> tuple[Floats, Floats]:
    """The normal equations of both arcs at the first's epoch, and the states at the other's."""
    epochs = one.bodies["epoch_mjd_tdb"], other.bodies["epoch_mjd_tdb"]
    moved, transitions = propagate(planets, states, *epochs, partials=True)
    change = np.tile(np.eye(7), (len(states), 1, 1))
    change[:, :6, :6] = np.linalg.solve(_roots(other.bodies), transitions @ _roots(one.bodies))
    theirs = change.swapaxes(1, 2) @ other.sums(planets, moved) @ change
    return one.sums(planets, states) + theirs, moved


def _fit(
    planets: Planets, arcs: Arcs, first: Ints, second: Ints, states: Floats
) -> NDArray[np.void]:
    """Gauss-Newton steps, taken in equinoctial elements, in which the motion is nearly linear."""
    sums = np.zeros((len(states), 7, 7))
    moved = np.zeros_like(states)
    is_done = np.zeros(len(states), bool)
    pending = np.arange(len(states))
    for number in range(_MOST_STEPS):
        if not len(pending := pending[np.isfinite(states[pending]).all(axis=1)]):
            break
        one, other = arcs.take(first[pending]), arcs.take(second[pending])
        sums[pending], moved[pending] = _joint_sums(planets, one, other, states[pending])
        _, steps, chi2 = _solved(sums[pending])
        is_done[pending] = sums[pending, 6, 6] - chi2 < _CONVERGED_CHI2
        is_hopeless = chi2 > _HOPELESS_CHI2 + 1e-3 * sums[pending, 6, 6]
        goes_on = ~is_done[pending] & ~(is_hopeless & (number > 0)) & np.isfinite(chi2)
        steps /= np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1)
        changes = np.vecdot(_roots(one.bodies), steps[:, None])[goes_on]
        pending = pending[goes_on]
        values, jacobians = linearised(equinoctial, states[pending], angles=(5,))
        states[pending] = states_of_equinoctial(values + np.vecdot(jacobians, changes[:, None]))

    out = np.zeros(np.count_nonzero(is_done), JOINT)
    out["first"] = first[is_done]
    out["second"] = second[is_done]
    out["states"] = np.stack([states, moved], axis=1)[is_done]
    return _weighed(planets, arcs, out, sums[is_done]) if len(out) else out


def _weighed(planets: Planets, arcs: Arcs, out: NDArray[np.void], sums: Floats) -> NDArray[np.void]:
    sides = arcs.take(out["first"]), arcs.take(out["second"])
    chi2, log_odds = _evidence(planets, sides[0].bodies, out["states"][:, 0], sums)
    for side, (own, sign) in enumerate(zip(sides, (-1, 1), strict=True)):
        bodies = own.bodies
        own_chi2, log_z = _evidence(
            planets, bodies, bodies["state"], own.sums(planets, bodies["state"])
        )
        chi2 -= own_chi2
        log_odds += np.log1p(-bodies["chance"]) - log_z
        h_mag = _h_mags(planets, bodies, out["states"][:, side, None])[:, 0]
        out["residual_mag"] += sign * np.where(np.isnan(bodies["h_mag"]), np.nan, h_mag)
    out["chi2"] = np.maximum(chi2, 0)
    log_odds += magnitude_log_odds(out["residual_mag"]) + math.log(USUAL_MAG_DENSITY)
    out["log_odds"] = log_odds + log_misfit(out["chi2"], 6)
    return pick(
        out, (out["chi2"] < GATE_SIGMAS**2) & (out["log_odds"] > math.log(LEAST_PROBABILITY))
    )

"""Forces other than gravity: a comet's outgassing, and an asteroid's thermal drift.

They are fitted after the six parameters of gravity, to one body at a time. Their partials are
differences of whole integrations. The numbers here are our choice.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.elements import elements_of
from heliolinc_db.orbits.fit import OUTLIER_CHI2, SOFT_CHI2
from heliolinc_db.orbits.propagate import observe, propagate
from heliolinc_db.orbits.solution import Fitter, Solution
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.directions import east_north
from heliolinc_db.sky.planets import Planets, Push

_MOST_ITERATIONS = 25
_SETTLED_CHI2 = 0.01  # the gain of one more step
_SPARE_OBSERVATIONS = 8  # With fewer, more parameters would fit anything.


class Model(NamedTuple):
    names: tuple[str, ...]  # of its parameters
    is_outgassing: bool
    usual: float  # their size, au a day squared; also the step of their differences
    least_gain: float  # in -2 ln likelihood, to be kept unasked
    least_arc_days: float  # and so to be tried
    farthest_q_au: float

    def push(self, values: Floats) -> Push:
        given = dict(zip(self.names, values.tolist(), strict=True))
        a1, a2, a3 = (given.get(name, 0.0) for name in ("a1", "a2", "a3"))
        return Push(a1, a2, a3, self.is_outgassing)


GRAVITY = Model((), False, 1.0, 0.0, 0.0, 0.0)
MODELS = {
    "drift": Model(("a2",), False, 1e-13, 9.0, 1000.0, 1.7),
    "outgassing": Model(("a1", "a2", "a3"), True, 1e-8, 30.0, 15.0, 4.0),
}
_LARGEST_USUALS = 100  # A larger push is no such force, but hides some other fault.
_LEAST_OUTGASSING_SHARE = 0.1  # of the cost. A smaller gain is as likely a coma's offset.


@dataclass(frozen=True)
class Pushed:
    """An orbit with a push. Its solution's covariance allows for the push's errors."""

    model: Model
    values: Floats
    covariance: Floats  # of the state, and then the values
    solution: Solution

    def planets(self, planets: Planets) -> Planets:
        return planets._replace(push=self.model.push(self.values))

    def widened(self, covariance: Floats) -> "Pushed":
        total = self.covariance + covariance
        return replace(
            self, covariance=total, solution=replace(self.solution, covariance=total[:6, :6])
        )

    def with_sigmas(self) -> dict[str, tuple[float, float]]:
        pairs = zip(
            self.values.tolist(), np.sqrt(np.diag(self.covariance)[6:]).tolist(), strict=True
        )
        return dict(zip(self.model.names, pairs, strict=True))

    def covariance_at(self, planets: Planets, epoch_mjd_tdb: float) -> Floats:
        """Of the state at another epoch."""
        orbit = self.solution.state[None], self.solution.epoch_mjd_tdb, epoch_mjd_tdb
        state, by_state = propagate(self.planets(planets), *orbit, partials=True)
        columns = [by_state[0]]
        for step in self.model.usual * np.eye(len(self.values)):
            nudged = planets._replace(push=self.model.push(self.values + step))
            columns.append((propagate(nudged, *orbit)[0] - state).T / self.model.usual)
        partials = np.hstack(columns)
        return partials @ self.covariance @ partials.T


def significant_push(fitter: Fitter, solution: Solution) -> Pushed | None:
    """The simplest push that plainly fits better than gravity alone, if any does."""
    n_observations = len(solution.terms)
    arc_days = np.ptp(fitter.astrometry["mjd_tdb"])
    q_au = elements_of(solution.state[None], 0.0)["q_au"][0]
    best = None
    for model in MODELS.values():
        if arc_days < model.least_arc_days or q_au > model.farthest_q_au:
            continue
        pushed = fit_push(fitter, solution, model)
        if pushed is None or abs(pushed.values).max() > _LARGEST_USUALS * model.usual:
            continue
        before = (best.solution if best else solution).cost
        needed = model.least_gain * max(pushed.solution.cost / (2 * n_observations), 1.0)
        needed = max(needed, model.is_outgassing * _LEAST_OUTGASSING_SHARE * before)
        if before - pushed.solution.cost > needed:
            best = pushed
    return best


def fit_push(
    fitter: Fitter, solution: Solution, model: Model, start: Floats | None = None
) -> Pushed | None:
    """Gauss-Newton from an orbit of all the fitter's rows, and its push. None if it fails.

    The outliers of that orbit may be what the push explains, so at first none is dropped.
    """
    if len(solution.terms) < _SPARE_OBSERVATIONS:
        return None
    parameters = np.append(solution.state, np.zeros(len(model.names)) if start is None else start)
    drops_outliers = False
    for _ in range(_MOST_ITERATIONS):
        partials, residuals = equations(
            fitter.astrometry, fitter.planets, solution, model, parameters
        )
        if not (np.isfinite(partials).all() and partials.any(axis=(0, 1)).all()):
            return None
        step, covariance, gain = robust_step(partials, residuals, drops_outliers=drops_outliers)
        parameters += step
        if gain < _SETTLED_CHI2 * len(residuals) ** 0.5:
            if drops_outliers:
                break
            drops_outliers = True
    else:
        return None
    values = parameters[6:]
    final = Fitter(fitter.astrometry, fitter.planets._replace(push=model.push(values)))
    fitted = final.fit(solution.terms["row"], solution.epoch_mjd_tdb, parameters[:6])
    if fitted is None:
        return None
    return Pushed(model, values, covariance, replace(fitted, covariance=covariance[:6, :6]))


def equations(
    seen: AstrometryArray, planets: Planets, solution: Solution, model: Model, parameters: Floats
) -> tuple[Floats, Floats]:
    """Partials and residuals, [observation, axis, ...], in the errors that the solution used."""
    terms = solution.terms
    axes = np.stack(east_north(seen["direction"]), axis=1)

    def residuals_with(values: Floats) -> tuple[Floats, Floats]:
        pushing = planets._replace(push=model.push(values))
        times = solution.epoch_mjd_tdb, seen["mjd_tdb"]
        first = np.zeros(len(seen), int)
        lines, partials = observe(pushing, parameters[None, :6], *times, seen["observer"], first)
        lines /= np.linalg.norm(lines, axis=1, keepdims=True)
        return -np.vecdot(axes, lines[:, None]), partials

    residuals, by_state = residuals_with(parameters[6:])
    steps = model.usual * np.eye(len(model.names))
    by_push = [(residuals - residuals_with(parameters[6:] + step)[0]) for step in steps]
    rows = np.dstack([by_state, *(change / model.usual for change in by_push), residuals])
    names = ("variance_east", "covariance", "covariance", "variance_north")
    errors = np.column_stack([terms[name] for name in names]).reshape(-1, 2, 2)
    rows = np.linalg.solve(np.linalg.cholesky(errors), rows)
    return rows[..., :-1], rows[..., -1]


def robust_step(
    partials: Floats, residuals: Floats, *, drops_outliers: bool
) -> tuple[Floats, Floats, float]:
    """With the weights of `fit.py`. Returns the step, its covariance and its chi-square."""
    scales = np.sqrt((partials**2).sum(axis=(0, 1)))
    scaled = partials / scales
    step = np.zeros(len(scales))
    for _ in range(8):
        chi2 = ((residuals - scaled @ step) ** 2).sum(axis=1)
        weights = SOFT_CHI2 / np.maximum(chi2, SOFT_CHI2)
        roots = np.sqrt(weights * ((chi2 < OUTLIER_CHI2) | (not drops_outliers)))
        design = (scaled * roots[:, None, None]).reshape(-1, len(scales))
        inverse = np.linalg.pinv(design, rcond=1e-13)
        step = inverse @ (residuals * roots[:, None]).ravel()
    covariance = inverse @ inverse.T / np.outer(scales, scales)
    return step / scales, covariance, float(((design @ step) ** 2).sum())

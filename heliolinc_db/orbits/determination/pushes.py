"""What gravity leaves out: a comet's outgassing and its coma, and an asteroid's thermal drift.

They are fitted after the six parameters of gravity, to one body at a time. There are ten
parameters: the state, Marsden's A1, A2 and A3, and the offset of a coma's measured centre away from
the Sun. A model holds some of the last four at zero. That offset also varies from one observation
to the next, which adds a scatter along the line from the Sun. The numbers here are our choice.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.elements import conserved_vectors
from heliolinc_db.orbits.fit import OUTLIER_CHI2, SOFT_CHI2
from heliolinc_db.orbits.propagate import NO_PUSH, observe, push_partials, state_covariances
from heliolinc_db.orbits.solution import Fitter
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.constants import AU_KM, DAY_SECONDS, GM_SUN
from heliolinc_db.sky.directions import east_north
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.planets import Planets, Push

N_PARAMETERS = 10
ACCELERATIONS = slice(6, 9)
OFFSET = 9
NAMES = ("a1", "a2", "a3")
FEWEST_OBSERVATIONS = 8  # With fewer, more parameters would fit anything.
_MOST_ITERATIONS = 25
_MOST_SWEEPS = 12
_PATIENT_SWEEPS = 3  # The outliers of one model may be what another explains.
_SETTLED_CHI2 = 0.1  # the gain of one more step
_USUAL_OFFSET_AU = 1000 / AU_KM
_TRIAL_SCALES = np.geomspace(1, 1e6, 35)  # of the stated variances
_TRIAL_SCATTERS_AU = np.append(0.0, np.geomspace(10, 10_000, 16)) / AU_KM
_TRIAL_CLOCKS_DAYS = np.append(0.0, np.geomspace(0.1, 100, 16)) / DAY_SECONDS


class Model(NamedTuple):
    name: str  # of its forces
    priors: tuple[float, float, float, float]  # the sigmas of A1, A2, A3 and the offset
    least_gain: float = 0.0  # in -2 ln likelihood over a simpler model, to be kept unasked
    least_gain_each: float = 0.0  # and for each observation, since their errors are not all random
    least_arc_days: float = 0.0  # to be tried
    farthest_q_au: float = np.inf

    @property
    def is_outgassing(self) -> bool:
        return self.name == "outgassing"

    @property
    def has_coma(self) -> bool:
        return self.priors[-1] > 0

    def suits(self, arc_days: Floats | float, states: Floats) -> NDArray[np.bool_]:
        momentum, eccentricity = conserved_vectors(states)
        q_au = np.vecdot(momentum, momentum) / GM_SUN / (1 + np.linalg.norm(eccentricity, axis=-1))
        return np.asarray((arc_days >= self.least_arc_days) & (q_au <= self.farthest_q_au))


GRAVITY = Model("gravity", (0.0, 0.0, 0.0, 0.0))
DRIFT = Model("drift", (0.0, 3e-12, 0.0, 0.0), 9.0, 0.0, 1000.0, 1.7)
COMA = Model("gravity", (0.0, 0.0, 0.0, _USUAL_OFFSET_AU), 30.0, 0.2, 15.0, 4.0)
OUTGASSING = Model("outgassing", (5e-7, 2e-7, 2e-7, _USUAL_OFFSET_AU), 30.0, 0.2, 15.0, 4.0)
_OVER_COMA = 8.0  # the gain that outgassing needs over a coma alone: 95%, for three parameters
MODELS = {"drift": DRIFT, "outgassing": OUTGASSING}


def model_of(push: Floats, coma_km: float) -> Model:
    """That of a stored orbit."""
    if (abs(push[:3]) > 0).any():
        return OUTGASSING if push[3] else DRIFT
    return COMA if coma_km > 0 else GRAVITY


@dataclass(frozen=True)
class Pushed:
    """An orbit under one of the models. A first guess has only the first three fields."""

    model: Model
    epoch_mjd_tdb: float
    parameters: Floats
    covariance: Floats = field(default_factory=lambda: np.empty((0, 0)))
    scatter_au: float = 0.0  # of a coma
    cost: float = np.inf  # -2 ln likelihood
    chi2: Floats = field(default_factory=lambda: np.empty(0))  # of each, in the fitted errors
    response: Floats = field(default_factory=lambda: np.empty((0, 0)))  # to each stated residual

    @staticmethod
    def guess(
        model: Model, epoch_mjd_tdb: float, state: Floats, push: Floats | Push = NO_PUSH
    ) -> "Pushed":
        return Pushed(model, epoch_mjd_tdb, np.concatenate([state, np.nan_to_num(push[:3]), [0.0]]))

    @property
    def state(self) -> Floats:
        return self.parameters[:6]

    @property
    def push(self) -> Push:
        a1, a2, a3 = self.parameters[ACCELERATIONS].tolist()
        return Push(a1, a2, a3, self.model.is_outgassing)

    @property
    def coma_km(self) -> float:
        """The rms distance of the measured centre from the nucleus."""
        return float(np.hypot(self.parameters[OFFSET], self.scatter_au) * AU_KM)

    def planets(self, planets: Planets) -> Planets:
        return planets._replace(push=self.push)

    def under(self, model: Model) -> "Pushed":
        """As a first guess for another model."""
        if model == self.model:
            return self
        return Pushed.guess(model, self.epoch_mjd_tdb, self.state)

    def with_sigmas(self) -> dict[str, tuple[float, float]]:
        """Those of A1, A2 and A3 that are fitted."""
        values = self.parameters[ACCELERATIONS].tolist()
        sigmas = np.sqrt(np.diag(self.covariance)[ACCELERATIONS]).tolist()
        return {NAMES[k]: (values[k], sigmas[k]) for k in range(3) if sigmas[k] > 0}

    def covariances_at(self, planets: Planets, mjd_tdb: Floats) -> Floats:
        """Of the state at other times."""
        orbit = self.state[None], self.epoch_mjd_tdb, mjd_tdb, np.zeros(len(mjd_tdb), int)
        return state_covariances(planets, *orbit, self.push, self.covariance[None, :9, :9])

    def of_nucleus(self, seen: AstrometryArray, planets: Planets) -> AstrometryArray:
        """The observations as if there were no coma: moved back by its offset, and less sure."""
        seen = seen.copy()
        if not self.model.has_coma:
            return seen
        lines = _lines(self, seen, planets)[0]
        outward, tail = (np.nan_to_num(part) for part in _outward(seen, lines))
        east, north = (tail * self.scatter_au).T
        seen["observer"] -= outward * self.parameters[OFFSET]
        both = seen["correlation"] * seen["sigma_east"] * seen["sigma_north"] + east * north
        seen["sigma_east"] = np.hypot(seen["sigma_east"], east)
        seen["sigma_north"] = np.hypot(seen["sigma_north"], north)
        seen["correlation"] = np.clip(
            both / seen["sigma_east"] / seen["sigma_north"], -0.999, 0.999
        )
        return seen


def _lines(orbit: Pushed, seen: AstrometryArray, planets: Planets) -> tuple[Floats, Floats]:
    times = orbit.epoch_mjd_tdb, seen["mjd_tdb"]
    first = np.zeros(len(seen), int)
    return observe(planets, orbit.state[None], *times, seen["observer"], first, pushes=orbit.push)


def _on_sky(seen: AstrometryArray, lines: Floats) -> Floats:
    """What a move along each axis of space does to a direction, east and north."""
    axes = np.stack(east_north(seen["direction"]), axis=1)
    return axes / np.linalg.norm(lines, axis=1)[:, None, None]


def _outward(seen: AstrometryArray, lines: Floats) -> tuple[Floats, Floats]:
    """Unit vectors away from the Sun, and what a move of 1 au along them does on the sky."""
    places = lines + seen["observer"]
    outward = places / np.linalg.norm(places, axis=1, keepdims=True)
    return outward, np.vecdot(_on_sky(seen, lines), outward[:, None])


@dataclass(frozen=True)
class Equations:
    """Linear about one orbit, and in units of the stated errors: [observation, axis, ...]."""

    about: Pushed
    partials: Floats
    residuals: Floats
    rates: Floats  # what an error of one day in the time does

    @staticmethod
    def of(orbit: Pushed, seen: AstrometryArray, planets: Planets) -> "Equations | None":
        """None if the orbit does not reach all the observations, or passes behind any."""
        epoch = orbit.epoch_mjd_tdb
        terms = Fitter(seen, orbit.planets(planets)).terms_of(epoch, orbit.state)
        if not np.isfinite(terms["chi2"]).all():
            return None
        lines, by_state = _lines(orbit, seen, planets)
        times = epoch, seen["mjd_tdb"], np.zeros(len(seen), int)
        by_push = push_partials(planets, orbit.state[None], *times, orbit.push)[:, :3]
        tail = _outward(seen, lines)[1]
        residuals = np.column_stack([terms["residual_east"], terms["residual_north"]])
        residuals -= tail * orbit.parameters[OFFSET]
        rates = np.column_stack([terms["rate_east"], terms["rate_north"]])
        rows = np.dstack([by_state, _on_sky(seen, lines) @ by_push, tail, residuals, rates])
        names = ("variance_east", "covariance", "covariance", "variance_north")
        errors = np.column_stack([terms[name] for name in names]).reshape(-1, 2, 2)
        rows = np.linalg.solve(np.linalg.cholesky(errors), rows)
        if not np.isfinite(rows).all():
            return None
        return Equations(orbit, rows[..., :N_PARAMETERS], rows[..., -2], rows[..., -1])

    def only(self, kept: NDArray[np.bool_]) -> "Equations":
        return Equations(self.about, self.partials[kept], self.residuals[kept], self.rates[kept])

    def solve(self, model: Model, *, is_rough: bool = False) -> tuple[Pushed, float]:
        """The best orbit of a model that has these forces or none, and its step's chi-square.

        The errors are fitted too, so that no model gains by their being understated: a scale, and a
        scatter along one direction. For a model with no coma that is the track, as a wrong clock
        has it. The weights are those of `fit.py`. A rough start has no weights at first.
        """
        priors = np.append(np.full(6, np.inf), model.priors)
        is_free = priors > 0
        start = self.about.parameters
        residuals = self.residuals + self.partials[..., ~is_free] @ start[~is_free]
        partials = self.partials[..., is_free]
        along = self.partials[..., OFFSET] if model.has_coma else self.rates
        trials = _TRIAL_SCATTERS_AU if model.has_coma else _TRIAL_CLOCKS_DAYS
        length = np.maximum(np.linalg.norm(along, axis=1), 1e-300)
        east, north = along.T / length
        turn = np.stack([east, north, -north, east], axis=1).reshape(-1, 2, 2)
        rows = turn @ np.dstack([partials, residuals])
        prior_rows = (
            np.column_stack([np.eye(is_free.sum()), -start[is_free]]) / priors[is_free, None]
        )
        units = np.sqrt((partials**2).sum(axis=(0, 1)) + priors[is_free] ** -2.0)
        step = np.zeros(len(units))
        errors = _Errors.fitted(np.vecdot(turn, self.residuals[:, None]), length, trials, np.inf)
        weights = np.ones(len(rows)) if is_rough else errors.weights(np.inf)
        for sweep in range(_MOST_SWEEPS):
            roots = np.sqrt(weights[:, None] / errors.variances)
            weighted = rows * roots[..., None]
            design = np.vstack([weighted.reshape(-1, len(units) + 1), prior_rows])
            inverse = np.linalg.pinv(design[:, :-1] / units, rcond=1e-13) / units[:, None]
            change = inverse @ design[:, -1] - step
            step += change
            is_settled = sweep > 0 and ((design[:, :-1] @ change) ** 2).sum() < _SETTLED_CHI2
            is_patient = sweep < _PATIENT_SWEEPS and not is_settled
            outlier_chi2 = np.inf if is_patient else OUTLIER_CHI2
            errors = _Errors.fitted(
                rows[..., -1] - rows[..., :-1] @ step, length, trials, outlier_chi2
            )
            was_dropped = weights == 0
            weights = errors.weights(outlier_chi2)
            if is_settled and ((weights == 0) == was_dropped).all():
                break
        parameters = np.zeros(N_PARAMETERS)
        parameters[is_free] = start[is_free] + step
        covariance = np.zeros((N_PARAMETERS, N_PARAMETERS))
        covariance[np.ix_(is_free, is_free)] = inverse @ inverse.T
        response = np.zeros((N_PARAMETERS, self.residuals.size))
        by_residual = inverse[:, : self.residuals.size].reshape(len(units), -1, 2) * roots
        response[is_free] = np.einsum("pni,nij->pnj", by_residual, turn).reshape(len(units), -1)
        cost = errors.cost + ((parameters[is_free] / priors[is_free]) ** 2).sum()
        scatter_au = errors.scatter * model.has_coma
        epoch = self.about.epoch_mjd_tdb
        orbit = Pushed(
            model, epoch, parameters, covariance, scatter_au, cost, errors.chi2, response
        )
        return orbit, float(((design[:, :-1] @ step) ** 2).sum())


class _Errors(NamedTuple):
    """The likeliest scale and scatter of some residuals."""

    scatter: float
    variances: Floats  # [observation, along the scatter or across it]
    chi2: Floats
    cost: float

    @staticmethod
    def fitted(residuals: Floats, length: Floats, trials: Floats, outlier_chi2: float) -> "_Errors":
        """The first axis is along the scatter, of which a unit has this length."""
        along, across = residuals.T**2
        rough = max(np.median(across) / 0.455, 1.0)  # the median of a chi-square of one degree
        middle = int(np.searchsorted(_TRIAL_SCALES, rough))
        scales = _TRIAL_SCALES[max(middle - 3, 0) : middle + 3, None, None]
        variances = scales + (trials[:, None] * length) ** 2
        chi2 = along / variances + across / scales
        tail = SOFT_CHI2 * np.log(np.clip(chi2, SOFT_CHI2, outlier_chi2) / SOFT_CHI2)
        costs = (np.minimum(chi2, SOFT_CHI2) + tail + np.log(variances * scales)).sum(axis=2)
        best = np.unravel_index(np.argmin(costs), costs.shape)
        both = np.column_stack([variances[best], np.full(len(along), scales[best[0], 0, 0])])
        return _Errors(float(trials[best[1]]), both, chi2[best], float(costs[best]))

    def weights(self, outlier_chi2: float) -> Floats:
        return SOFT_CHI2 / np.maximum(self.chi2, SOFT_CHI2) * (self.chi2 < outlier_chi2)


def fit_model(
    guess: Pushed, seen: AstrometryArray, planets: Planets, *, is_rough: bool = False
) -> tuple[Pushed, Equations] | None:
    """Gauss-Newton under the guess's model. Returns the last equations too, or None if it fails."""
    orbit = guess
    for iteration in range(_MOST_ITERATIONS):
        if (equations := Equations.of(orbit, seen, planets)) is None:
            return None
        orbit, gain = equations.solve(guess.model, is_rough=is_rough and iteration < 2)
        # The bound eases, since outliers at the threshold flicker in and out.
        if gain < _SETTLED_CHI2 * len(seen) ** 0.5 * (1 + iteration**2):
            return orbit, equations
    return None


def significant_model(guess: Pushed, seen: AstrometryArray, planets: Planets) -> Pushed | None:
    """The orbit of the simplest model that plainly fits better than gravity alone, if any does."""
    if len(seen) < FEWEST_OBSERVATIONS:
        return None
    arc_days = np.ptp(seen["mjd_tdb"])
    best = None
    for model in (DRIFT, OUTGASSING):
        fitted = model.suits(arc_days, guess.state) and fit_model(guess.under(model), seen, planets)
        if not fitted:
            continue
        orbit, equations = fitted
        gravity = equations.solve(GRAVITY)[0]
        if not _is_better(orbit, best or gravity):
            continue
        if not _is_better_without_any_night(orbit, gravity, equations, _nights(seen["mjd_tdb"])):
            continue
        best = orbit
        if model.has_coma and (coma := equations.solve(COMA)[0]).cost < orbit.cost + _OVER_COMA:
            best = (fit_model(coma, seen, planets) or [orbit])[0]
    return best


def _nights(mjd: Floats) -> Ints:
    """A number for each night, of times in any order."""
    order = np.argsort(mjd, kind="stable")
    numbers = np.empty(len(mjd), np.int64)
    numbers[order] = np.cumsum(np.diff(mjd[order], prepend=mjd.min()) > NIGHT_DAYS)
    return numbers


def _is_better(orbit: Pushed, simpler: Pushed, share: float = 1.0) -> bool:
    needed = max(orbit.model.least_gain, orbit.model.least_gain_each * len(orbit.chi2))
    return simpler.cost - orbit.cost > share * needed


def _is_better_without_any_night(
    orbit: Pushed, simpler: Pushed, equations: Equations, nights: Ints
) -> bool:
    """One bad night can feign a force. Half the gain must remain without the likeliest of them."""
    worst = np.argmax(np.bincount(nights, np.minimum(simpler.chi2, OUTLIER_CHI2) - orbit.chi2))
    for night in {0, nights.max(), worst}:
        rest = equations.only(nights != night)
        if len(rest.residuals) < FEWEST_OBSERVATIONS:
            return False
        if not _is_better(rest.solve(orbit.model)[0], rest.solve(simpler.model)[0], share=0.5):
            return False
    return True

"""Whether a linkage is a catalogue object, judged from all its observations together.

Within a lunation, the right orbit leaves residuals that a few errors explain on every night at
once: mostly one lag along the orbit. An unrelated object nearby needs a free offset and a free
drift as well. The odds are the ratio of the two linear models' marginal likelihoods. Lunations are
judged apart, since the error model is too simple to hold over years.
"""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.known.attribution import LOST_RAD, log_misfit, magnitude_log_odds
from heliolinc_db.known.orbits import ForecastArray, error_modes, sky_residuals, spread_modes
from heliolinc_db.linking.odds.rates import chance_rate_sigmas
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.ragged import Floats, Ints, group_numbers, run_starts
from heliolinc_db.sky.constants import ARCSEC, DEGREE

VERDICT = np.dtype([("log_odds", "f8"), ("chi2", "f8"), ("separation_arcsec", "f8")])
VerdictArray = NDArray[np.void]
# These are our choice: a wrong name costs more than none.
NAMING_PROBABILITY = 0.999
AGREEING_SHARE = 0.75  # of the observations for which the orbit is not lost
_OFFSET_CHI2 = 50.0  # the most that a free offset and drift may gain
_CHI2_EACH, _CHI2_SPARE = 6, 20  # what may be left after them: for each observation, and in all
NIGHTLY_RAD = 0.15 * ARCSEC  # errors that one night's observations share
_NONLINEAR_SHARE = 0.002  # of the residual itself
_FREE_OFFSET_RAD = 5 * DEGREE
_FREE = 4  # an offset and a drift, east and north


def judge(
    astrometry: AstrometryArray,
    forecasts: ForecastArray,
    candidate: Ints,
    lunation: NDArray[np.int32],
    crowd: Floats,
) -> VerdictArray:
    """A VERDICT on each candidate, a pairing of a linkage with an orbit.

    There is a row for each observation of each, in order of candidate and then of time.
    """
    starts = run_starts(candidate, lunation)
    first, sizes = starts[:-1], np.diff(starts)
    residuals = sky_residuals(forecasts, astrometry["direction"])
    modes = error_modes(forecasts)
    design = _whitened_design(astrometry, forecasts, modes, residuals, starts)
    chi2, offset_chi2, log_narrowing = _compare_models(design, starts)
    log_odds = log_narrowing + log_misfit(offset_chi2, _FREE)
    log_odds -= np.log(2 * np.pi * _FREE_OFFSET_RAD**2 * crowd[first])
    log_odds += magnitude_log_odds(_means(astrometry["v_mag"] - forecasts["v_mag"], starts))
    usable = np.linalg.norm(modes[first], axis=(1, 2)) < 2 * LOST_RAD
    agrees = usable & (offset_chi2 < _OFFSET_CHI2) & (log_odds > -np.inf)
    agrees &= chi2 - offset_chi2 < _CHI2_EACH * sizes + _CHI2_SPARE

    owners = run_starts(candidate[first])[:-1]
    out = np.empty(len(owners), VERDICT)
    best = np.maximum.reduceat(np.where(agrees, log_odds, -np.inf), owners)
    agreeing, judged = (np.add.reduceat(sizes * flags, owners) for flags in (agrees, usable))
    out["log_odds"] = np.where(agreeing >= AGREEING_SHARE * judged, best, -np.inf)
    out["chi2"] = np.add.reduceat(chi2, owners)
    squares = _means(np.vecdot(residuals, residuals), run_starts(candidate))
    out["separation_arcsec"] = np.sqrt(squares) / ARCSEC
    return out


def _means(values: Floats, starts: Ints) -> Floats:
    """Of each run's values that are not NaN."""
    counts = np.add.reduceat(~np.isnan(values), starts[:-1], dtype=float)
    return np.add.reduceat(np.nan_to_num(values), starts[:-1]) / np.where(counts, counts, np.nan)


def _whitened_design(
    astrometry: AstrometryArray,
    forecasts: ForecastArray,
    modes: Floats,
    residuals: Floats,
    starts: Ints,
) -> Floats:
    """Columns for the orbit's errors, the free offset and drift, and last the residuals."""
    group = group_numbers(starts)
    times, directions = astrometry["mjd_tdb"], astrometry["direction"]
    first, last = starts[:-1], starts[1:] - 1
    days = (times - _means(times, starts)[group])[:, None, None]
    start = astrometry[first]
    rates = directions[last] - start["direction"]
    rates /= np.maximum(times[last] - times[first], 0.01)[:, None]
    rate = np.linalg.norm(rates, axis=1)[group]
    chance_sigma = chance_rate_sigmas(start["observer"], start["direction"], rates)[group]
    orbital_rate = np.linalg.norm(forecasts["velocity"], axis=1) / forecasts["r_au"]
    columns = [
        modes,
        spread_modes(forecasts) * orbital_rate[:, None, None] * days,
        np.broadcast_to(_FREE_OFFSET_RAD * np.eye(2), (len(times), 2, 2)),
        np.eye(2) * chance_sigma[:, None, None] * days,
        residuals[..., None],
    ]
    shared = NIGHTLY_RAD**2 + (rate * astrometry["clock_days"]) ** 2
    shared += _NONLINEAR_SHARE**2 * np.vecdot(residuals, residuals)
    stated = np.stack([astrometry["sigma_east"], astrometry["sigma_north"]], axis=1).astype(float)
    return np.concatenate(columns, axis=2) / np.sqrt(stated**2 + shared[:, None])[..., None]


def _compare_models(design: Floats, starts: Ints) -> tuple[Floats, Floats, Floats]:
    """For each run: the orbit's chi-square, the part of it that the free offset and drift would
    remove, and the log of the factor by which the data narrow those four.

    All come from one triangular factor of the design, stacked on a unit prior for each parameter.
    """
    sizes, width = np.diff(starts), design.shape[2]
    factors = np.empty((len(sizes), width, width))
    prior = np.diag([*np.ones(width - 1), 0.0])
    for size in np.unique(sizes):
        runs = np.flatnonzero(sizes == size)
        rows = design[starts[runs, None] + np.arange(size)].reshape(len(runs), 2 * size, width)
        stacked = np.concatenate([rows, np.broadcast_to(prior, (len(runs), width, width))], axis=1)
        factors[runs] = np.linalg.qr(stacked, mode="r")
    free = np.arange(width - 1 - _FREE, width - 1)
    offset_chi2 = (factors[:, free, -1] ** 2).sum(axis=1)
    log_narrowing = np.log(abs(factors[:, free, free])).sum(axis=1)
    return offset_chi2 + factors[:, -1, -1] ** 2, offset_chi2, log_narrowing

"""Each station's clock error, from the residuals of one fast object.

The error that was assumed stands unless the residuals along the track plainly contradict it. An
offset that the orbit itself can absorb, as it does when one station saw everything, is not seen.
"""

import numpy as np

from heliolinc_db.orbits.fit import OUTLIER_CHI2, SOFT_CHI2, TermArray
from heliolinc_db.orbits.solution import Fitter, Solution
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.constants import DAY_SECONDS

# Our choices.
TRIAL_CLOCKS_DAYS = np.append(0.0, np.geomspace(0.01, 100, 41)) / DAY_SECONDS
PLAINLY_SMALLER, PLAINLY_LARGER = 4.0, 16.0  # gains in -2 ln likelihood: two sigma, and four
FEWEST_OBSERVATIONS = 8  # in all; with fewer, the orbit absorbs most errors
MOST_ROUNDS = 6
_MEDIAN_CHI2 = 0.455  # of one degree of freedom


def fit_clocks(fitter: Fitter, solution: Solution, stations: Ints) -> Solution:
    """Set `clock_days` in the fitter's observations, and return the fit that goes with it."""
    clocks = fitter.astrometry["clock_days"]
    assumed = clocks.copy()
    groups = [np.flatnonzero(stations == station) for station in np.unique(stations)]
    for _ in range(MOST_ROUNDS if len(clocks) >= FEWEST_OBSERVATIONS else 0):
        before = clocks.copy()
        for rows in groups:
            clocks[rows] = _likeliest(solution.terms[rows], before[rows], assumed[rows])
        if (clocks == before).all():
            break
        again = fitter.fit(solution.terms["row"], solution.epoch_mjd_tdb, solution.state)
        if again is None:
            clocks[:] = before
            break
        solution = again
    return solution


def _likeliest(terms: TermArray, used: Floats, assumed: Floats) -> Floats:
    """For one station. Scatter that shows across the track too is not blamed on its clock."""
    rate = np.hypot(terms["rate_east"], terms["rate_north"])
    east, north = terms["rate_east"] / rate, terms["rate_north"] / rate
    along, along_variance = _component(terms, east, north)
    across, across_variance = _component(terms, -north, east)
    scatter = max(1.0, float(np.median(across**2 / across_variance)) / _MEDIAN_CHI2)
    variance = scatter * (along_variance - (rate * used) ** 2)
    on_track = across**2 < OUTLIER_CHI2 * scatter * across_variance

    def cost(clock: Floats) -> float:
        total = variance + (rate * clock) ** 2
        chi2 = along**2 / total
        tail = SOFT_CHI2 * np.log(np.clip(chi2, SOFT_CHI2, OUTLIER_CHI2) / SOFT_CHI2)
        return float(np.sum(np.log(total) + np.minimum(chi2, SOFT_CHI2) + tail, where=on_track))

    best = min(TRIAL_CLOCKS_DAYS, key=cost)
    needed = PLAINLY_LARGER if best > assumed.max() else PLAINLY_SMALLER
    return np.full(len(terms), best) if cost(assumed) - cost(best) > needed else assumed


def _component(terms: TermArray, east: Floats, north: Floats) -> tuple[Floats, Floats]:
    """The residuals along unit vectors, and their variances."""
    variance = east**2 * terms["variance_east"] + north**2 * terms["variance_north"]
    variance += 2 * east * north * terms["covariance"]
    return east * terms["residual_east"] + north * terms["residual_north"], variance

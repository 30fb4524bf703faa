"""Whether an orbit holds, by the pattern of its residuals. The numbers here are our choice."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.orbits.fit import OUTLIER_CHI2
from heliolinc_db.ragged import Floats, Ints, group_numbers, run_starts, run_sums
from heliolinc_db.sky.lunations import NIGHT_DAYS

MOST_OUTLIER_SHARE = 0.2
LARGE_CHI2 = 12.0  # Gaussian errors pass it once in 400 times.
RUN_NIGHTS = 3


def orbits_hold(chi2: Floats, mjd: Floats, starts: Ints) -> NDArray[np.bool_]:
    """For each orbit's run of observations, in order of time or at least of night.

    An orbit fails by many outliers, or by RUN_NIGHTS in a row on which most residuals are large.
    """
    orbit = group_numbers(starts)
    n_outliers = run_sums(~(chi2 <= OUTLIER_CHI2), starts)
    holds = n_outliers <= np.maximum(MOST_OUTLIER_SHARE * np.diff(starts), 2)
    nights = run_starts(orbit, np.cumsum(np.diff(mjd, prepend=0.0) > NIGHT_DAYS))
    is_missed = 2 * run_sums(~(chi2 <= LARGE_CHI2), nights) > np.diff(nights)
    of_night = orbit[nights[:-1]]
    runs = run_starts(of_night, is_missed)
    is_long = is_missed[runs[:-1]] & (np.diff(runs) >= RUN_NIGHTS)
    holds[of_night[runs[:-1]][is_long]] = False
    return holds

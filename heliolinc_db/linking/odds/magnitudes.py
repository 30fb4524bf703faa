"""The one model of magnitudes: what their agreement adds to the odds of one object.

odds = (1 - ODD_SHARE) N(difference; variance) / (density of unrelated magnitudes) + ODD_SHARE
"""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import inlined, kernel

# All three are our choices.
CATALOGUE_MAG_SIGMA = 0.6  # about a catalogue's prediction, whose H errs too
ODD_SHARE = 0.08  # of magnitudes that say nothing: blends, outbursts, deep minima
USUAL_MAG_DENSITY = 0.35  # per magnitude: most of a survey's sources lie within three


@inlined
def mag_odds(difference: float, variance: float, mag_density: float) -> float:
    """1 if the difference is unknown."""
    if math.isnan(difference):
        return 1.0
    likelihood = math.exp(-(difference**2) / (2 * variance)) / math.sqrt(2 * math.pi * variance)
    return (1 - ODD_SHARE) * likelihood / mag_density + ODD_SHARE


@inlined
def mag_log_odds(difference: float, sigma: float, others: float, mag_density: float) -> float:
    """For a night's magnitude that differs so much from what `others` nights predict."""
    if others < 1:
        return 0.0
    return math.log(mag_odds(difference, sigma**2 * (1 + 1 / others), mag_density))


def catalogue_log_odds(residual_mag: NDArray[np.floating]) -> NDArray[np.float64]:
    out = np.array(residual_mag, float)
    _against_catalogue(out)
    return out


@kernel
def _against_catalogue(values: NDArray[np.float64]) -> None:
    for k in range(len(values)):
        values[k] = math.log(mag_odds(values[k], CATALOGUE_MAG_SIGMA**2, USUAL_MAG_DENSITY))

"""The six-parameter refit of a cluster (section 5.2.1), for many clusters at once."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.search.paper.model import GAMMA, GAMMA_DOT, Floats, Projected

# Our choices, for gamma and gamma-dot. They keep a poor cluster's fit between 1 and 500 au.
ITERATIONS = 8
_NUDGES = np.array([1e-4, 1e-6])
_LARGEST_STEPS = np.array([0.1, 4e-3])
_LEAST, _MOST = (2e-3, -0.02), (0.97, 0.02)


def refit(clusters: Projected, start: Floats) -> tuple[Floats, NDArray[np.float64]]:
    """The best orbits and their RMS residuals in radians.

    Four parameters are linear, so Gauss-Newton has only gamma and gamma-dot to find. The paper
    uses BFGS on all six, for the same minimum.
    """

    def solve(pairs: Floats) -> tuple[Floats, Floats]:
        orbits = clusters.arrows(pairs[:, 0], pairs[:, 1])
        return orbits, np.nan_to_num(clusters.residuals(orbits), nan=1.0)

    pairs = start[:, [GAMMA, GAMMA_DOT]]
    best = start.copy()
    least = np.full(len(start), np.inf)
    for _ in range(ITERATIONS):
        orbits, residuals = solve(pairs)
        squares = clusters.sums(np.vecdot(residuals, residuals))
        best[squares < least] = orbits[squares < least]
        least = np.minimum(squares, least)
        slopes = np.stack(
            [solve(pairs + nudge)[1] - residuals for nudge in np.diag(_NUDGES)], axis=1
        )
        normal = clusters.sums(slopes @ slopes.swapaxes(1, 2)) + 1e-20 * np.eye(2)
        gradient = clusters.sums(slopes @ residuals[..., None])
        step = -(np.linalg.pinv(normal) @ gradient)[..., 0] * _NUDGES
        excess = (abs(step) / _LARGEST_STEPS).max(axis=1, keepdims=True)
        pairs = np.clip(pairs + step / np.maximum(excess, 1), _LEAST, _MOST)
    return best, np.sqrt(least / (2 * np.diff(clusters.starts)))

"""Scrambling nights, so that tracklets survive and objects do not."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from heliolinc_db.ragged import Floats
from heliolinc_db.sky.directions import to_equatorial

# Our choice. Asteroids crowd to the ecliptic, so a night is tilted less than it is turned along it.
TILT_SHARE = 0.5


def scrambled(
    rng: np.random.Generator, directions: Floats, groups: NDArray[np.integer], shift_deg: float
) -> Floats:
    """Turn each group, such as a night, rigidly by its own small rotation."""
    distinct, group = np.unique(groups, return_inverse=True)
    ecliptic = rng.uniform(-shift_deg, shift_deg, (len(distinct), 3)) * [TILT_SHARE, TILT_SHARE, 1]
    turns = Rotation.from_rotvec(to_equatorial(ecliptic), degrees=True).as_matrix()
    return np.column_stack([np.vecdot(turns[group, axis], directions) for axis in range(3)])

"""A row's trail and exposure time, which together give a rate of motion."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats.batches import TRAIL, Columns
from heliolinc_db.formats.options import DEGREES_PER_UNIT, ReadOptions
from heliolinc_db.formats.tables.cells import Cells
from heliolinc_db.formats.tables.columns import TRAIL_UNITS
from heliolinc_db.sky.constants import DAY_SECONDS

_LONGEST_ARCSEC = 36_000  # Wider than any survey's field.
_SHORTEST = 1e-6  # In arcseconds or seconds. Less is zero.


def exposures(cells: Cells, options: ReadOptions) -> NDArray[np.float64]:
    """Seconds, or NaN. Zero is how many pipelines write that there is none."""
    seconds = cells.numbers("exposure")
    wrong = (seconds < 0) | (seconds > DAY_SECONDS)
    cells.refuse(wrong, "exposure", "is not an exposure time from 0 to 86,400 seconds")
    return np.where(wrong | ~(seconds > _SHORTEST), options.exposure_seconds or np.nan, seconds)


def trails(cells: Cells, exposure_s: NDArray[np.float64]) -> Columns:
    """A length of zero is no trail, and nor is one whose fit failed or ran off the detector."""
    if "trail_length" not in cells.values:
        return {}
    measured = (cells.flags("trail_failed") != 1) & (cells.flags("trail_cut") != 1)
    length, angle, sigma = (
        np.where(measured, _in_usual_unit(cells, ours), np.nan) for ours in TRAIL_UNITS
    )
    for ours, arcsec in (("trail_length", length), ("sigma_trail", sigma)):
        wrong = (arcsec < 0) | (arcsec > _LONGEST_ARCSEC)
        cells.refuse(wrong, ours, "is not a length from 0 to 10 degrees")
    trailed = length > _SHORTEST
    cells.refuse(trailed & (abs(angle) > 360), "trail_angle", "is not from -360 to 360 degrees")
    instant = trailed & np.isnan(exposure_s) & cells.given("exposure")
    cells.refuse(instant, "exposure", "leaves no time for a trail")
    angle = (angle % 180).astype(np.float32) % 180  # As it is stored, it may round up to 180.
    values = (length, angle.astype(float), np.where(sigma > _SHORTEST, sigma, np.nan))
    return {name: np.where(trailed, one, np.nan) for name, one in zip(TRAIL, values, strict=True)}


def _in_usual_unit(cells: Cells, ours: str) -> NDArray[np.float64]:
    usual = TRAIL_UNITS[ours]
    scale = DEGREES_PER_UNIT[cells.layout.units.get(ours, usual)] / DEGREES_PER_UNIT[usual]
    return np.clip(cells.numbers(ours), -1e30, 1e30) * scale

"""The background of a work region that was read only along the tracks of some orbits.

The cells that were read, night by night, are a fair sample of the sky that those orbits cross. So
the background is the count of their sources over their area, and nothing else need be read or kept.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints, lookup
from heliolinc_db.sky.cells import CELLS_PER_DEGREE, COLUMNS
from heliolinc_db.sky.constants import DEGREE
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.sky.pixels import coarsen, healpix_of

# Our choices.
CROWDING_DAYS = 30.0
_ORDER = (
    4  # Cells are pooled by lunation and in such pixels, which an asteroid takes weeks to cross.
)
_POOLED_SOURCES = 3  # A pixel with fewer leans on the mean of all.

CELL = np.dtype([("night", "i4"), ("cell", "i8"), ("healpix", "i8"), ("area_sr", "f8")])


def months_of(mjd: NDArray[np.float64], in_region: NDArray[np.bool_]) -> tuple[Ints, float]:
    """Cut the region's time into equal parts of about a month: each row's part, and their days."""
    if not in_region.any():
        return np.zeros(len(mjd), np.int64), CROWDING_DAYS
    first, last = mjd[in_region].min(), mjd[in_region].max()
    count = max(round((last - first) / CROWDING_DAYS), 1)
    parts = np.clip((mjd - first) * count / (last - first + 1e-6), 0, count - 1).astype(np.int64)
    return parts, (last - first + 1) / count


def describe_cells(nights: Ints, cells: Ints) -> NDArray[np.void]:
    """CELL records, for pairs of a night and a cell of sky/cells.py."""
    out = np.empty(len(cells), CELL)
    out["night"] = nights
    out["cell"] = cells
    ra_deg = (cells % COLUMNS + 0.5) / CELLS_PER_DEGREE
    dec_deg = np.minimum((cells // COLUMNS + 0.5) / CELLS_PER_DEGREE - 90, 90)
    out["healpix"] = healpix_of(unit_vectors(ra_deg, dec_deg))
    out["area_sr"] = (DEGREE / CELLS_PER_DEGREE) ** 2 * np.cos(np.radians(dec_deg))
    return out


@dataclass(frozen=True)
class Surroundings:
    cells: NDArray[np.void]  # CELL: those that were read
    nights: Ints  # all of the region's that have observations, once each

    @property
    def month_days(self) -> float:
        return months_of(self.nights.astype(float), np.ones(len(self.nights), bool))[1]

    def crowding(self, stored: NDArray[np.void], counted: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Counted sources per steradian in a month, around each observation, itself left out."""
        if not len(self.cells):
            return np.zeros(len(stored))
        zone = np.floor((stored["dec_deg"] + 90) * CELLS_PER_DEGREE).astype(np.int64)
        cell = zone * COLUMNS + np.floor(stored["ra_deg"] * CELLS_PER_DEGREE).astype(np.int64)
        read = lookup(_keys(self.cells["night"], self.cells["cell"]), _keys(stored["night"], cell))
        counted = counted & (read >= 0)
        pixels = coarsen(self.cells["healpix"], _ORDER)
        pool = np.unique(
            _keys(lunation_of_night(self.cells["night"]), pixels), return_inverse=True
        )[1]
        areas_sr = np.bincount(pool, self.cells["area_sr"])
        counts = np.bincount(pool[read[counted]], minlength=len(areas_sr))
        mean = (counts.sum() + 1) / areas_sr.sum()
        others = counts[pool[read]] - counted
        nightly = (others + _POOLED_SOURCES) / (areas_sr[pool[read]] + _POOLED_SOURCES / mean)
        nights_a_month = len(self.nights) * self.month_days / (np.ptp(self.nights) + 1)
        return np.where(read >= 0, nightly, mean) * nights_a_month


def _keys(times: NDArray[np.integer], places: NDArray[np.integer]) -> Ints:
    return times.astype(np.int64) << 32 | places

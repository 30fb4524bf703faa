"""Clumps: crowds on one night that are too dense to be asteroids, such as artefacts."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.region.density import CLUMP_DENSITY, Crowd
from heliolinc_db.linking.region.observations import Observations
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.ragged import run_starts
from heliolinc_db.sky.directions import ra_dec_deg
from heliolinc_db.sky.pixels import coarsen

SMALLEST_CLUMP = 64
_REPORTING_ORDER = 3  # 7 degrees

CLUMP = np.dtype(
    [("station", "S4"), ("night", "i4"), ("ra_deg", "f8"), ("dec_deg", "f8"), ("n_capped", "i4")]
)


def in_clumps(tracklets: Groups, seen: Observations) -> NDArray[np.bool_]:
    """A source counts once, however many tracklets begin with it."""
    rows, source = np.unique(tracklets.first_rows, return_inverse=True)
    crowd = Crowd(seen.station_night[rows], seen.stored["healpix"][rows])
    return crowd.density(neighbours=2 * SMALLEST_CLUMP)[source] > CLUMP_DENSITY


def describe_clumps(rows: NDArray[np.int64], seen: Observations) -> NDArray[np.void]:
    """Group the rows at which work was capped by watch and by part of the sky."""
    keys = seen.station_night[rows] << 16 | coarsen(seen.stored["healpix"][rows], _REPORTING_ORDER)
    rows, starts = rows[np.argsort(keys)], run_starts(np.sort(keys))
    out = np.empty(len(starts) - 1, CLUMP)
    if len(out):
        first = seen.stored[rows[starts[:-1]]]
        out["station"], out["night"], out["n_capped"] = (
            first["station"],
            first["night"],
            np.diff(starts),
        )
        out["ra_deg"], out["dec_deg"] = ra_dec_deg(
            np.add.reduceat(seen.astrometry["direction"][rows], starts[:-1])
        )
    return out

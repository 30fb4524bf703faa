"""From the bodies in the cones around exposures to those in their footprints, and to detections."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats.exposures import CORNER_COLUMNS
from heliolinc_db.formats.tables.dates import mjd_to_date
from heliolinc_db.jobs.positions.cones import CONE, Sightings
from heliolinc_db.progress import log
from heliolinc_db.ragged import Floats, Ints, lookup, pick
from heliolinc_db.sky import footprints
from heliolinc_db.sky.constants import DAY_SECONDS
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.sky.eras import ERA_GAP_DAYS, ERA_GAP_YEARS
from heliolinc_db.sky.photometry import v_magnitudes
from heliolinc_db.store.exposures.appearances import Exposures
from heliolinc_db.wording import counted

Columns = dict[str, NDArray[Any]]
USUAL_EXPOSURE_SECONDS = 30  # Rubin's and ZTF's, for an exposure that states no length.
_CLOCK_SECONDS = 5  # Our choice: a shutter's travel, and times that were rounded.
_LEAST_WINDOW_SECONDS = 1  # The MPC's 80 columns round a time to 0.86 s.
_PREDICTED = (
    "ra_deg", "dec_deg", "sigma_major_arcsec", "sigma_minor_arcsec", "position_angle_deg", "v_mag",
)  # fmt: skip


def within_era(exposures: Exposures, mjd: float) -> Exposures:
    """Those to which catalogue orbits are carried. The others' years are probably mistyped."""
    is_near = abs(exposures["mjd_utc"] - mjd) <= ERA_GAP_DAYS
    if count := int((~is_near).sum()):
        log.warning(
            "%s over %d years from %s, and so not searched for catalogue orbits",
            counted(count, "exposure is", "exposures are"),
            ERA_GAP_YEARS,
            mjd_to_date(int(mjd)),
        )
    return pick(exposures, is_near)


class Fields:
    """Some exposures, ready to be searched."""

    def __init__(self, exposures: Exposures) -> None:
        self.exposures = exposures
        self.cones = np.empty(len(exposures), CONE)
        for name in CONE.names or ():
            self.cones[name] = exposures[name]
        self._centres = unit_vectors(exposures["ra_deg"], exposures["dec_deg"])
        corners = np.stack([exposures[name] for name in CORNER_COLUMNS], axis=1)
        self._poles = footprints.edge_poles(unit_vectors(corners[:, ::2], corners[:, 1::2]))
        self._v_minus_band = v_magnitudes(np.zeros(len(exposures)), exposures["band"])
        # A detection is of an exposure if its time is within it, and nearer to it than to the next.
        seconds = np.nan_to_num(exposures["exposure_s"], nan=USUAL_EXPOSURE_SECONDS)
        seconds = np.fmin(seconds / 2 + _CLOCK_SECONDS, exposures["gap_days"] * DAY_SECONDS / 2)
        self.window_days = np.maximum(seconds, _LEAST_WINDOW_SECONDS) / DAY_SECONDS

    def describe(self, sightings: Sightings) -> Columns:
        """`edge_arcsec` is negative for a place that is outside the footprint."""
        which = sightings["cone"]
        depth_deg = footprints.depth_deg(
            unit_vectors(sightings["ra_deg"], sightings["dec_deg"]),
            self._centres[which],
            self.exposures["radius_deg"][which],
            self._poles[which],
        )
        return {name: sightings[name] for name in _PREDICTED} | {
            "exposure_key": self.exposures["exposure_key"][which],
            "band_mag": sightings["v_mag"] - self._v_minus_band[which],
            "edge_arcsec": depth_deg * 3600,
        }

    def count_observations(self, times: NDArray[np.void]) -> Ints:
        """`times` has the `count` of observations at each `station` and `mjd_utc`."""
        keys = _keys(times["station"], times["mjd_utc"])
        order = np.argsort(keys)
        totals = np.append(0, np.cumsum(times["count"][order]))
        middles = _keys(self.exposures["station"], self.exposures["mjd_utc"])
        first = np.searchsorted(keys[order], middles - 1j * self.window_days)
        stop = np.searchsorted(keys[order], middles + 1j * self.window_days, "right")
        return totals[stop] - totals[first]


class Detections:
    """The observations of some bodies, by body, station and time."""

    def __init__(self, rows: NDArray[np.void]) -> None:
        self._bodies, body = np.unique(rows["body"], return_inverse=True)
        self._stations, station = np.unique(rows["station"], return_inverse=True)
        keys = body * len(self._stations) + station + 1j * rows["mjd_utc"]
        order = np.lexsort((rows["observation_id"], keys.imag, keys.real))
        self._keys = np.concatenate([[-np.inf], keys[order], [np.inf]])
        self._ids = np.concatenate([[-1], rows["observation_id"][order], [-1]])

    def find(
        self, bodies: NDArray[Any], stations: NDArray[Any], mjd_utc: Floats, window_days: Floats
    ) -> Ints:
        """The id of the observation that is nearest in time, or -1 if none is within the window."""
        body = lookup(self._bodies, bodies)
        station = lookup(self._stations, stations)
        is_known = (body >= 0) & (station >= 0)
        keys = np.where(is_known, body * len(self._stations) + station, -1) + 1j * mjd_utc
        after = np.searchsorted(self._keys, keys)
        nearest = after - (abs(keys - self._keys[after - 1]) <= abs(keys - self._keys[after]))
        return np.where(abs(keys - self._keys[nearest]) <= window_days, self._ids[nearest], -1)


def _keys(stations: NDArray[np.bytes_], mjd_utc: Floats) -> NDArray[np.complex128]:
    """Complex numbers sort by their real parts, and then by their imaginary ones."""
    return np.ascontiguousarray(stations).view(np.uint32) + 1j * mjd_utc

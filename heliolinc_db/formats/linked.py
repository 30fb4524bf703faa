"""The rows that the writers take."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats.mpc.designations import base62
from heliolinc_db.formats.observers import geodetic

_ROVING = ("247", "270")
# The trkSub that ADES takes in a submission, and the one that it allows for what the MPC holds.
SUBMITTED_NAME = r"[-A-Za-z0-9_]{1,8}"
HELD_NAME = r"[- ?+@./()\\A-Za-z0-9_]{1,8}"


class LinkedObservation(NamedTuple):
    """Fields are named as in the observations table."""

    linkage_id: int
    observation_id: int
    obs_id: str
    night: int
    mjd_utc: float
    ra_deg: float
    dec_deg: float
    station: str
    trksub: str | None = None
    trkid: str | None = None
    designation: str | None = None
    sigma_ra_arcsec: float | None = None
    sigma_dec_arcsec: float | None = None
    sigma_corr: float | None = None
    mag: float | None = None
    sigma_mag: float | None = None
    band: str | None = None
    mode: str | None = None
    astcat: str | None = None
    observer_x_km: float | None = None
    observer_y_km: float | None = None
    observer_z_km: float | None = None
    obs80: str | None = None
    submission_id: int | None = None
    """The batch of observations in which it went to the MPC."""
    submitted_trksub: str | None = None

    @property
    def observer_km(self) -> tuple[float, float, float] | None:
        x, y, z = self.observer_x_km, self.observer_y_km, self.observer_z_km
        return None if x is None or y is None or z is None else (x, y, z)

    @property
    def roving_place(self) -> tuple[float, float, float] | None:
        """Longitude, latitude and height, which is how the MPC wants a roving observer's place."""
        position = self.observer_km
        return geodetic(position, self.mjd_utc) if position and self.station in _ROVING else None

    def tracklet_name(self, allowed: str) -> str | None:
        """The observer's name if it is allowed; else the linkage's, unless it is designated."""
        if self.trksub and re.fullmatch(allowed, self.trksub):
            return self.trksub
        return None if self.designation else linkage_name(self.linkage_id)

    def name_at_mpc(self, allowed: str) -> str | None:
        """Once submitted, it keeps that name, whatever becomes of its linkage."""
        return self.submitted_trksub or self.tracklet_name(allowed)


class LinkedOrbit(NamedTuple):
    """Fields are named as in the linkages and orbits tables."""

    linkage_id: int
    known_object: str | None
    orbit_class: str | None
    bound_to: str | None
    epoch_mjd_tdb: float
    a_au: float | None
    q_au: float
    e: float
    i_deg: float
    node_deg: float
    argperi_deg: float
    peri_mjd_tdb: float
    h_mag: float | None
    n_observations: int
    first_mjd_utc: float
    last_mjd_utc: float
    rms_arcsec: float
    n_apparitions: int


def linkage_name(linkage_id: int) -> str:
    """Seven characters that fit every format, and that no MPC designation can be."""
    return "h" + base62(linkage_id, 6)


def is_linkage_name(names: NDArray[np.bytes_]) -> NDArray[np.bool_]:
    """True of the names of the first 900 million linkages."""
    return np.strings.startswith(names, b"h0") & (np.strings.str_len(names) == 7)


def fixed(value: float, width: int, most_decimals: int) -> str:
    """As many decimals as fit in the width, the sign not counted."""
    whole_digits = len(f"{abs(value):.0f}")
    return f"{value:.{max(min(most_decimals, width - whole_digits - 1), 0)}f}"

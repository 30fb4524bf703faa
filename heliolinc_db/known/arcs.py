"""An orbit's observed arc and its uncertainty parameter U, estimated where a row lacks them.

A replica gives no dates and often no length, and a bare line of elements gives nothing but a name.
Each of U, the number of oppositions and the designation says something of the others.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# These are our choice, rounded from the orbits of the MPC's NEA.txt.
_ARC_DAYS_BY_U = (7, 20, 45, 90, 300)  # Each that an arc exceeds takes one from U = 9.
_USUAL_ARC_DAYS = np.array([9000, 5000, 3500, 1500, 400, 120, 45, 15, 5, 2])  # for U from 0 to 9
_NUMBERED_U, _MULTI_OPPOSITION_U, _UNKNOWN_U = 1, 3, 6
_LONGEST_APPARITION_DAYS = 240
_SYNODIC_DAYS = 480  # between a main-belt asteroid's oppositions
_HALF_MONTH_DAYS = 365.25 / 24
_MJD_2000 = 51544


class Arcs(NamedTuple):
    u_param: NDArray[np.int64]
    first_mjd: NDArray[np.float64]
    last_mjd: NDArray[np.float64]
    doubt_days: NDArray[np.float64]
    """By how much the dates may be wrong."""
    is_guess: NDArray[np.bool_]
    """Whether the row says too little to show that the orbit is lost."""


def estimate_arcs(listed: NDArray[np.void]) -> Arcs:
    """For LISTED records. What a row states is kept."""
    stated_days, last, nopp = listed["arc_length_total"], listed["last_obs_mjd"], listed["nopp"]
    has_u, has_days, has_last = listed["u_param"] >= 0, ~np.isnan(stated_days), ~np.isnan(last)
    u_param = np.select(
        [has_u, has_days, np.strings.str_len(listed["designation"]) == 5, nopp > 1],
        [listed["u_param"], 9 - np.searchsorted(_ARC_DAYS_BY_U, stated_days), _NUMBERED_U,
         _MULTI_OPPOSITION_U],
        _UNKNOWN_U,
    )  # fmt: skip
    usual = np.maximum(_USUAL_ARC_DAYS[u_param], (nopp - 1) * _SYNODIC_DAYS)
    usual = np.where(nopp == 1, np.minimum(usual, _LONGEST_APPARITION_DAYS), usual)
    days = np.where(has_days, stated_days, usual)
    discovery = _discovery_mjd(listed["packed_primary_provisional_designation"])
    last = np.where(has_last, last, np.fmin(discovery + days, listed["epoch_mjd"]))
    first = np.where(has_days, last - days, np.fmin(np.fmax(last - days, discovery), last))
    is_dated = has_last & has_days
    doubt = np.where(has_days & (nopp == 1), 0, (last - first) / 2) + _HALF_MONTH_DAYS / 2
    is_bounded = (has_u | has_days) & (has_last | ((nopp == 1) & ~np.isnan(discovery)))
    is_guess = ~is_bounded & ~listed["is_comet"]
    return Arcs(u_param, first, last, np.where(is_dated, 0, doubt), is_guess)


def _discovery_mjd(packed: NDArray[np.bytes_]) -> NDArray[np.float64]:
    """The middle of the half-month that a designation such as K16A01B or _PD0000 names, or NaN."""
    codes = packed.astype("S8").view(np.uint8).reshape(-1, 8).astype(int)
    is_extended = codes[:, 0] == ord("_")
    tens, units = codes[:, 1] - ord("0"), codes[:, 2] - ord("0")
    is_usual = np.isin(codes[:, 0], list(b"IJK")) & (abs(tens - 4.5) < 5) & (abs(units - 4.5) < 5)
    usual_years = (codes[:, 0] - ord("K")) * 100 + 10 * tens + units
    years = np.where(is_extended, codes[:, 1] - ord("A") + 10, usual_years)
    letter = np.where(is_extended, codes[:, 2], codes[:, 3])
    half_months = letter - ord("A") - (letter > ord("I")) + 0.5
    mjd = _MJD_2000 + 365.25 * years + _HALF_MONTH_DAYS * half_months
    return np.where((is_usual | is_extended) & (abs(half_months - 12) < 12), mjd, np.nan)

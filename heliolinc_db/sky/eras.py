"""Dates that lie generations apart, as when a year is mistyped.

The planets cost 5 s a century to tabulate, and each orbit that is carried across costs more. So
they are tabulated within each era, and no orbit is carried from one era to another.
"""

import numpy as np
from numpy.typing import ArrayLike

from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.planets import Planets, planets_between

# Longer than from the first Palomar survey, of 1950, to Rubin; shorter than from 2016 to 2106.
ERA_GAP_YEARS = 80
ERA_GAP_DAYS = ERA_GAP_YEARS * 365.25


def eras(mjd: ArrayLike, gap_days: float = ERA_GAP_DAYS) -> Floats:
    """The first and last whole day of each run of dates that has no longer gap, a row for each."""
    days = np.unique(np.floor(np.asarray(mjd, float)))
    gaps = np.flatnonzero(np.diff(days) > gap_days)
    return np.column_stack([days[np.append(0, gaps + 1)], days[np.append(gaps, -1)]])


def era_numbers(mjd: ArrayLike) -> Ints:
    if not np.size(mjd):
        return np.zeros(0, np.int64)
    return np.searchsorted(eras(mjd)[:, 0], np.asarray(mjd, float), side="right") - 1


def planets_around(mjd: ArrayLike, gap_days: float = ERA_GAP_DAYS) -> Planets:
    """The table for these dates. It is NaN in the longer gaps, where any integration fails."""
    parts = [planets_between(first, last) for first, last in eras(mjd, gap_days)]
    if len(parts) == 1:
        return parts[0]
    starts = [int(part.first_mjd_tdb - parts[0].first_mjd_tdb) for part in parts]
    states = np.full((starts[-1] + len(parts[-1].states), *parts[0].states.shape[1:]), np.nan)
    for start, part in zip(starts, parts, strict=True):
        states[start : start + len(part.states)] = part.states
    return Planets(parts[0].first_mjd_tdb, states)

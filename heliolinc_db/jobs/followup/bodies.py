"""What an ephemeris is made for: linkages, two-night candidates and catalogue objects."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.followup.hazards import full_covariances, orbits_of
from heliolinc_db.known import orbits as known
from heliolinc_db.orbits.approaches import NEO_PERIHELION_AU
from heliolinc_db.orbits.astrometry import unstated_variance
from heliolinc_db.orbits.encounters import Orbits
from heliolinc_db.orbits.propagate import (
    NO_PUSH,
    are_pushed,
    carry_covariance,
    each_push,
    observe,
    state_covariances,
)
from heliolinc_db.orbits.ranging.draws import draw_states
from heliolinc_db.orbits.ranging.sampling import N_FEW
from heliolinc_db.orbits.ranging.scatter import SampledBodies, central_states, sky_scatter
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.photometry import v_minus_h_each
from heliolinc_db.sky.planets import Planets, earth_states, planets_between

# Our choices. A linkage's error is linear only if it is under both limits.
LINEAR_DISTANCE_SHARE = 0.003  # the sigma of its distance, over the distance
LINEAR_SIGMA_RAD = 60 * ARCSEC
_NEAR_EARTH_AU = 0.1  # A candidate with a sample so near is integrated sample by sample.


class Bodies(ABC):
    """A value for each body."""

    epoch_mjd_tdb: Floats
    states: Floats
    pushes: Floats  # as `propagate` takes them
    h_mag: Floats
    comet_slope: Floats  # NaN for an asteroid

    @abstractmethod
    def see(
        self, planets: Planets, which: Ints, mjd_tdb: Floats, observers: Floats
    ) -> tuple[Floats, Floats]:
        """For body `which[k]` at the several times of row k: the lines of sight at all of them,
        and the covariance on the sky at the first. A body's rows are together.
        """

    def lines(
        self, planets: Planets, which: Ints, mjd_tdb: Floats, observers: Floats
    ) -> tuple[Floats, Floats]:
        """The same lines of sight, and the partials of the first direction."""
        count = mjd_tdb.shape[1]
        chosen, back = np.unique(which, return_inverse=True)
        lines, partials = observe(
            planets,
            self.states[chosen],
            self.epoch_mjd_tdb[chosen],
            mjd_tdb.ravel(),
            observers.reshape(-1, 3),
            np.repeat(back, count),
            pushes=self.pushes[chosen],
        )
        return lines.reshape(observers.shape), partials[::count]

    def _unmodelled(self, which: Ints, mjd_tdb: Floats) -> Floats:
        days = mjd_tdb - self.epoch_mjd_tdb[which]
        return unstated_variance.py_func(0.0, 0.0, days)[:, None, None] * np.eye(2)  # type: ignore[attr-defined]


class Linkages(Bodies):
    def __init__(self, rows: NDArray[np.void]) -> None:
        self.rows = rows
        self.epoch_mjd_tdb, self.states, self.covariances = orbits_of(rows)
        self.pushes = each_push(len(rows), rows["push"])
        self.h_mag = rows["h_mag"]
        self.comet_slope = np.full(len(rows), np.nan)
        self._earth = _earth_at(self.epoch_mjd_tdb)
        lines = self.states[:, :3] - self._earth[:, :3]
        variance = carry_covariance(lines[:, None], self.covariances[:, :3, :3])[:, 0, 0]
        self._is_short_arc = variance > (LINEAR_DISTANCE_SHARE * np.vecdot(lines, lines)) ** 2

    def see(
        self, planets: Planets, which: Ints, mjd_tdb: Floats, observers: Floats
    ) -> tuple[Floats, Floats]:
        lines, partials = self.lines(planets, which, mjd_tdb, observers)
        covariances = carry_covariance(partials, self.covariances[which])
        is_wide = np.trace(covariances, axis1=1, axis2=2) > LINEAR_SIGMA_RAD**2
        pushed = are_pushed(self.pushes)[which]
        if pushed.any():
            places = self.covariances_at(planets, which[pushed], mjd_tdb[pushed, 0])[:, :3, :3]
            line = lines[pushed, 0]
            on_sky = known.sky_axes(line) / np.linalg.norm(line, axis=1)[:, None, None]
            covariances[pushed] = carry_covariance(on_sky, places)
        sampled = (self._is_short_arc[which] | is_wide) & ~pushed
        chosen, back = np.unique(which[sampled], return_inverse=True)
        covariances[sampled] = sky_scatter(
            planets, self._samples(chosen), back, mjd_tdb[sampled, 0], observers[sampled, 0]
        )
        return lines, covariances + self._unmodelled(which, mjd_tdb[:, 0])

    def covariances_at(self, planets: Planets, which: Ints, mjd_tdb: Floats) -> Floats:
        """Of the state of body `which[k]` at `mjd_tdb[k]`, with the errors of its push."""
        chosen, back = np.unique(which, return_inverse=True)
        orbits = planets, self.states[chosen], self.epoch_mjd_tdb[chosen], mjd_tdb, back
        return state_covariances(*orbits, self.pushes[chosen], full_covariances(self.rows[chosen]))

    def _samples(self, chosen: Ints) -> SampledBodies:
        orbits = Orbits(self.epoch_mjd_tdb[chosen], self.states[chosen], self.covariances[chosen])
        states, weights = draw_states(orbits, self._earth[chosen], N_FEW)
        is_neo = self.rows["q_au"][chosen] < NEO_PERIHELION_AU
        feels_planets = is_neo | (self.rows["bound_probability"][chosen] > 0)
        return SampledBodies(orbits.epoch_mjd_tdb, orbits.states, states, weights, feels_planets)


class Candidates(Bodies):
    """Each is placed by the central orbit of its stored samples."""

    def __init__(self, rows: NDArray[np.void]) -> None:
        self.rows = rows
        self.epoch_mjd_tdb = rows["epoch_mjd_tdb"]
        self.pushes = each_push(len(rows), NO_PUSH)
        self.comet_slope = np.full(len(rows), np.nan)
        earth = _earth_at(self.epoch_mjd_tdb)
        self.states = central_states(rows["state"], rows["weight"], earth)
        places = np.concatenate([self.states[:, None, :3], rows["state"][..., :3]], axis=1)
        lines = places - earth[:, None, :3]
        v_minus_h = v_minus_h_each(places.reshape(-1, 3), lines.reshape(-1, 3))
        v_minus_h = v_minus_h.reshape(lines.shape[:2])
        self.h_mag = np.vecdot(rows["weight"], rows["h_mag"] + v_minus_h[:, 1:]) - v_minus_h[:, 0]
        self._feels_planets = np.linalg.norm(lines, axis=2).min(axis=1) < _NEAR_EARTH_AU

    def see(
        self, planets: Planets, which: Ints, mjd_tdb: Floats, observers: Floats
    ) -> tuple[Floats, Floats]:
        chosen, back = np.unique(which, return_inverse=True)
        samples = self.rows["state"][chosen], self.rows["weight"][chosen]
        sampled = SampledBodies(
            self.epoch_mjd_tdb[chosen], self.states[chosen], *samples, self._feels_planets[chosen]
        )
        scatter = sky_scatter(planets, sampled, back, mjd_tdb[:, 0], observers[:, 0])
        lines, _ = self.lines(planets, which, mjd_tdb, observers)
        return lines, scatter + self._unmodelled(which, mjd_tdb[:, 0])


class CatalogObjects(Bodies):
    def __init__(self, listed: known.ListedArray) -> None:
        self._orbits = known.known_orbits(listed)
        self.epoch_mjd_tdb = self._orbits["epoch_mjd_tdb"]
        self.states = self._orbits["state"]
        self.pushes = each_push(len(listed), self._orbits["push"])
        self.comet_slope = np.where(listed["is_comet"], listed["g"], np.nan)
        self.h_mag = np.where(listed["is_comet"] & np.isnan(listed["g"]), np.nan, listed["h"])

    def see(
        self, planets: Planets, which: Ints, mjd_tdb: Floats, observers: Floats
    ) -> tuple[Floats, Floats]:
        count = mjd_tdb.shape[1]
        forecasts = known.forecast(
            planets,
            self._orbits,
            np.repeat(which, count),
            mjd_tdb.ravel(),
            observers.reshape(-1, 3),
        )
        return forecasts["line"].reshape(observers.shape), known.sky_covariances(forecasts[::count])


def _earth_at(mjd_tdb: Floats) -> Floats:
    if not len(mjd_tdb):
        return np.empty((0, 6))
    return earth_states(planets_between(mjd_tdb.min(), mjd_tdb.max()), mjd_tdb)

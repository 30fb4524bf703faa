"""The paper's frame and its equations of motion (section 2).

Each orbit has a frame, whose z axis points from the Sun to near the body, and x along the ecliptic.
An orbit is the six numbers (alpha, beta, alpha-dot, beta-dot, gamma, gamma-dot): its position and
velocity at the reference time, over its z. Times here are days from that reference.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.preset import Gravity
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.orbits.kepler import kepler_states
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.ragged import group_numbers
from heliolinc_db.sky.constants import GM_SUN, LIGHT_AU_PER_DAY
from heliolinc_db.sky.directions import east_north, to_ecliptic, to_equatorial
from heliolinc_db.sky.planets import Planets

Floats = NDArray[np.float64]
ANGLES, RATES, GAMMA, GAMMA_DOT = slice(0, 2), slice(2, 4), 4, 5
ITERATIONS = 3  # for the models in which gravity depends on the arrow itself


@dataclass(frozen=True)
class Frames:
    """One for each orbit."""

    axes: Floats  # rows x, y, z, in the ICRF
    mjd_tdb: Floats
    gravity: Gravity
    planets: Planets

    @staticmethod
    def towards(places: Floats, mjd_tdb: Floats, gravity: Gravity, planets: Planets) -> "Frames":
        outwards = places / np.linalg.norm(places, axis=1, keepdims=True)
        east, north = map(to_equatorial, east_north(to_ecliptic(outwards)))
        return Frames(np.stack([east, north, outwards], axis=1), mjd_tdb, gravity, planets)

    def states(self, orbits: Floats) -> Floats:
        """Heliocentric ICRF states at the reference time."""
        rotated = np.stack(_scaled_state(orbits), axis=1) @ self.axes
        return rotated.reshape(-1, 6) / orbits[:, GAMMA, None]

    def orbits(self, states: Floats) -> Floats:
        """The inverse of `states`."""
        x, v = (np.vecdot(self.axes, part[:, None]) for part in np.hsplit(states, 2))
        return np.column_stack([x[:, :2], v[:, :2], np.ones(len(x)), v[:, 2]]) / x[:, 2:]

    def scaled_gravity(self, orbits: Floats, which: NDArray[np.int64], days: Floats) -> Floats:
        """gamma g(t), the departure from a straight line, for orbit `which` at each time."""
        x, v = (part[which] for part in _scaled_state(orbits))
        gamma, t = orbits[which, GAMMA, None], days[:, None]
        if self.gravity == "none":
            return np.zeros_like(x)
        if self.gravity == "quadratic":
            return -GM_SUN * gamma**3 * t**2 / 2 * np.array([0.0, 0.0, 1.0])
        if self.gravity == "series":  # (f - 1) x + (g - t) v, through t^3
            r2 = np.vecdot(x, x)[:, None]
            sigma, tau = GM_SUN * gamma**3 / r2**1.5, np.vecdot(x, v)[:, None] / r2
            return sigma * t**2 / 2 * (tau * t - 1) * x - sigma * t**3 / 6 * v
        if self.gravity == "kepler":
            moved = kepler_states(self.states(orbits)[which], days)
        else:
            times = self.mjd_tdb[which] + days
            moved = propagate(self.planets, self.states(orbits), self.mjd_tdb, times, which)[0]
        return gamma * np.vecdot(self.axes[which], moved[:, None, :3]) - x - v * t


def _scaled_state(orbits: Floats) -> tuple[Floats, Floats]:
    x = np.column_stack([orbits[:, ANGLES], np.ones(len(orbits))])
    return x, np.column_stack([orbits[:, RATES], orbits[:, GAMMA_DOT]])


@dataclass(frozen=True)
class Projected:
    """Groups of observations, each in its frame."""

    frames: Frames
    starts: NDArray[np.int64]
    group: NDArray[np.int64]
    days: Floats
    direction: Floats
    observer: Floats

    @staticmethod
    def of(groups: Groups, astrometry: NDArray[np.void], frames: Frames) -> "Projected":
        group = group_numbers(groups.starts)
        direction, observer = (
            np.vecdot(frames.axes[group], astrometry[name][groups.rows, None])
            for name in ("direction", "observer")
        )
        days = astrometry["mjd_tdb"][groups.rows] - frames.mjd_tdb[group]
        return Projected(frames, groups.starts, group, days, direction, observer)

    def sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts[:-1])

    def straightened(self, orbits: Floats) -> tuple[Floats, Floats, Floats]:
        """The emission times t', the right-hand sides of equation 6, and the bracket in them.

        The light time is that of the distance from the observer, where the paper has 1/gamma.
        """
        gamma, gamma_dot = orbits[self.group, GAMMA], orbits[self.group, GAMMA_DOT]
        depth = (1 + gamma_dot * self.days) / gamma - self.observer[:, 2]
        if self.frames.gravity != "none":  # Two weeks' fall towards the Sun is two light seconds.
            depth -= GM_SUN * (gamma * self.days) ** 2 / 2
        days = self.days - abs(depth / self.direction[:, 2]) / LIGHT_AU_PER_DAY
        offset = (
            self.frames.scaled_gravity(orbits, self.group, days) - gamma[:, None] * self.observer
        )
        bracket = 1 + gamma_dot * days + offset[:, 2]
        theta = self.direction[:, :2] / self.direction[:, 2:]
        return days, theta * bracket[:, None] - offset[:, :2], bracket

    def arrows(self, gamma: Floats | float, gamma_dot: Floats | float) -> Floats:
        """Each group's orbit for this gamma and gamma-dot, by a straight-line fit to equation 6."""
        orbits, count = np.zeros((len(self.starts) - 1, 6)), np.diff(self.starts)
        orbits[:, GAMMA], orbits[:, GAMMA_DOT] = gamma, gamma_dot
        for _ in range(1 if self.frames.gravity in ("none", "quadratic") else ITERATIONS):
            days, places, _ = self.straightened(orbits)
            mean = self.sums(days) / count
            lag = (days - mean[self.group])[:, None]
            orbits[:, RATES] = self.sums(lag * places) / self.sums(lag * lag)
            orbits[:, ANGLES] = (
                self.sums(places) / count[:, None] - orbits[:, RATES] * mean[:, None]
            )
        return orbits

    def residuals(self, orbits: Floats) -> Floats:
        """Observed minus computed theta-x and theta-y (equation 5), in radians on the sky."""
        days, places, bracket = self.straightened(orbits)
        line = orbits[self.group, ANGLES] + orbits[self.group, RATES] * days[:, None]
        return (places - line) * (self.direction[:, 2] / bracket)[:, None]

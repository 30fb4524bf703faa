"""Bodies of each population, placed in a chosen patch of sky at a chosen time.

A body gets the size, shape and phase of an orbit from its population, which fix its distance from
the Sun and both parts of its speed. It is put where a line of sight meets that distance, and heads
in the direction that comes nearest to the inclination drawn for it. So any patch can be filled,
even one at a pole that the real population never visits.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.ragged import Floats
from heliolinc_db.sky import directions as frames
from heliolinc_db.sky.constants import GM_SUN
from heliolinc_db.sky.directions import east_north, ra_dec_deg, unit_vectors
from heliolinc_db.sky.photometry import v_minus_h_each
from heliolinc_db.sky.planets import earth_states, planets_between
from heliolinc_db.sky.timescales import utc_to_tdb

Range = tuple[float, float]

BODY = np.dtype(
    [("population", "U12"), ("epoch_mjd_tdb", "f8"), ("state", "f8", 6), ("h_mag", "f8")]
)
BodyArray = NDArray[np.void]
NEAREST_AU = 0.1
MOST_ROUNDS = 100


class Population(NamedTuple):
    q_au: Range
    e: Range
    i_deg: Range
    largest_anomaly_deg: float = 180


# Our choice: round ranges typical of each class, drawn evenly. They model no real population.
POPULATIONS = {
    "main-belt": Population((1.9, 2.7), (0.02, 0.2), (0, 20)),
    "neo": Population((0.8, 1.29), (0.2, 0.6), (0, 30), 110),
    "trojan": Population((4.8, 5.0), (0.04, 0.08), (0, 30)),
    "centaur": Population((7, 16), (0.1, 0.4), (0, 30), 120),
    "tno": Population((35, 44), (0, 0.2), (0, 25)),
    "retrograde": Population((2, 5), (0.3, 0.8), (130, 180), 70),
    "interstellar": Population((1.5, 3), (1.5, 4), (0, 180), 60),
}


class Patch(NamedTuple):
    """A circle on the sky, as seen from the geocentre at one time."""

    ra_deg: float
    dec_deg: float
    radius_deg: float
    mjd_utc: float

    def directions(self, rng: np.random.Generator, count: int) -> Floats:
        """Unit vectors spread evenly over the patch."""
        centre = unit_vectors(self.ra_deg, self.dec_deg)
        east, north = east_north(centre)
        cos = rng.uniform(np.cos(np.radians(self.radius_deg)), 1, (count, 1))
        turn = rng.uniform(0, 2 * np.pi, (count, 1))
        return cos * centre + np.sqrt(1 - cos**2) * (np.cos(turn) * east + np.sin(turn) * north)


def opposition(mjd_utc: float, radius_deg: float) -> Patch:
    """The patch opposite the Sun."""
    ra_deg, dec_deg = ra_dec_deg(_earth(mjd_utc))
    return Patch(float(ra_deg), float(dec_deg), radius_deg, mjd_utc)


def check_populations(names: Iterable[str]) -> None:
    if unknown := set(names) - set(POPULATIONS):
        choices = ", ".join(POPULATIONS)
        raise UserError(f"no population is called {min(unknown)}: choose from {choices}")


def draw_bodies(
    rng: np.random.Generator, patch: Patch, counts: Mapping[str, int], v_mag: Range = (19, 22)
) -> BodyArray:
    """BODY records, so many of each population, within the patch and `v_mag` at its time."""
    check_populations(counts)
    bodies = np.empty(sum(counts.values()), BODY)
    earth = _earth(patch.mjd_utc)
    bodies["population"] = np.repeat(list(counts), list(counts.values()))
    bodies["epoch_mjd_tdb"] = utc_to_tdb(patch.mjd_utc)
    for name, count in counts.items():
        bodies["state"][bodies["population"] == name] = _states(rng, patch, earth, name, count)
    x = bodies["state"][:, :3]
    bodies["h_mag"] = rng.uniform(*v_mag, len(bodies)) - v_minus_h_each(x, x - earth)
    return bodies


def _earth(mjd_utc: float) -> Floats:
    return earth_states(planets_between(mjd_utc, mjd_utc), utc_to_tdb([mjd_utc]))[0, :3]


def _states(rng: np.random.Generator, patch: Patch, earth: Floats, name: str, count: int) -> Floats:
    states = np.empty((0, 6))
    for _ in range(MOST_ROUNDS):
        if len(states) >= count:
            return states[:count]
        drawn = try_states(rng, patch.directions(rng, count + 10), earth, POPULATIONS[name])
        states = np.vstack([states, drawn.states[drawn.in_sight]])
    raise UserError(f"no {name} orbit passes through that patch of sky: choose another")


class Tries(NamedTuple):
    states: Floats
    in_sight: NDArray[np.bool_]  # False where the line never reaches the orbit's distance
    as_inclined: NDArray[np.bool_]  # False where the place is too far from the ecliptic


def try_states(rng: np.random.Generator, sight: Floats, earth: Floats, kind: Population) -> Tries:
    """A state on each line of sight, from one observer's place or from one for each line."""
    q, e, i_deg = (rng.uniform(*limits, len(sight)) for limits in (kind.q_au, kind.e, kind.i_deg))
    anomaly = np.radians(kind.largest_anomaly_deg) * rng.uniform(-1, 1, len(sight))
    p = q * (1 + e)
    r = p / (1 + e * np.cos(anomaly))
    closest = -np.vecdot(sight, earth)
    half_chord_squared = closest**2 + r**2 - np.vecdot(earth, earth)
    distance = closest + np.sqrt(abs(half_chord_squared))
    x = earth + distance[:, None] * sight

    outwards = frames.to_ecliptic(x / np.linalg.norm(x, axis=1, keepdims=True))
    east, north = east_north(outwards)
    # cos i = cos(latitude) cos(heading), with the heading measured from the ecliptic's east.
    cos_heading = np.clip(np.cos(np.radians(i_deg)) / np.maximum(north[:, 2], 1e-9), -1, 1)
    sin_heading = rng.choice([-1, 1], len(sight)) * np.sqrt(1 - cos_heading**2)
    ahead = cos_heading[:, None] * east + sin_heading[:, None] * north
    radial, transverse = np.sqrt(GM_SUN / p) * e * np.sin(anomaly), np.sqrt(GM_SUN * p) / r
    v = frames.to_equatorial(radial[:, None] * outwards + transverse[:, None] * ahead)
    in_sight = (half_chord_squared > 0) & (distance > NEAREST_AU)
    return Tries(np.hstack([x, v]), in_sight, abs(cos_heading) < 1)

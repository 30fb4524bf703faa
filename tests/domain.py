"""Bodies drawn evenly over the default preset's domain, with no regard for how common they are."""

import numpy as np

from heliolinc_db.orbits.propagate import observe
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import BODY
from heliolinc_db.sky.constants import (
    EARTH_RADIUS_AU,
    GM_BODIES,
    GM_SUN,
    KM_PER_S,
)
from heliolinc_db.sky.photometry import v_minus_h_each
from heliolinc_db.sky.planets import EARTH, earth_states, planets_between
from tests.skies import Sky

# The distance from the Earth on the middle night, au.
KINDS = {
    "bound": (0.001, 1000),  # to the Sun, at any speed
    "unbound": (0.001, 1000),  # at up to 150 km/s at infinity
    "slow": (0.001, 0.3),  # 1 to 30 km/s relative to the Earth
    "radial": (0.003, 0.3),  # the same, but straight towards the Earth or away from it
    "satellite": (0.001, 0.006),
}
LEAST_ELONGATION_DEG = 45
LARGEST_TURN_DEG = 90  # between some two of its nights
FASTEST_DEG_PER_DAY = 100


def _directions(rng, count):
    directions = rng.normal(size=(count, 3))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def _log_uniform(rng, low, high, count):
    return np.exp(rng.uniform(np.log(low), np.log(high), (count, 1)))


def _states(rng, kind, count, earth):
    sight = _directions(rng, count)
    distance = _log_uniform(rng, *KINDS[kind], count)
    x = earth[:3] + sight * distance
    escape = np.sqrt(2 * GM_SUN / np.linalg.norm(x, axis=1, keepdims=True))
    heading = _directions(rng, count)
    share = rng.random((count, 1))
    relative = _log_uniform(rng, 1, 30, count) * KM_PER_S
    v = {
        "bound": heading * escape * share,
        "unbound": heading * np.hypot(escape, 150 * KM_PER_S * share),
        "slow": earth[3:] + heading * relative,
        "radial": earth[3:] + sight * relative * np.sign(share - 0.5),
        "satellite": earth[3:] + heading * np.sqrt((0.5 + share) * GM_BODIES[EARTH] / distance),
    }[kind]
    return np.hstack([x, v])


def even_sky(seed, nights, each, kinds=tuple(KINDS)):
    """Two clean detections of each body on each of three nights, at magnitudes around 20.

    A body is drawn again if it is seen near the Sun, passes within three radii of the Earth, or is
    beyond one of the limits that docs/reference/presets.md states.
    """
    rng = np.random.default_rng(seed)
    visits = survey.nightly_visits(nights)
    epoch = visits["mjd_utc"][2]
    planets = planets_between(nights[0] - 10, nights[-1] + 10)
    earth = earth_states(planets, np.array([epoch]))[0]
    times = np.arange(visits["mjd_utc"][0], visits["mjd_utc"][-1] + 0.15, 0.05)
    places = earth_states(planets, times)[:, :3]
    seen_at = np.searchsorted(times, visits["mjd_utc"][::2])
    parts = []
    for kind in kinds:
        count = 2 * each + 10
        states = _states(rng, kind, count, earth)
        body, step = np.divmod(np.arange(count * len(times)), len(times))
        lines, _ = observe(planets, states, epoch, times[step], places[step], body)
        lines = lines.reshape(count, len(times), 3)
        distance = np.linalg.norm(lines, axis=2)
        sight = (lines / distance[..., None])[:, seen_at]
        sunward = -places[seen_at] / np.linalg.norm(places[seen_at], axis=1, keepdims=True)
        kept = (np.vecdot(sight, sunward) < np.cos(np.radians(LEAST_ELONGATION_DEG))).all(axis=1)
        kept &= (distance > 3 * EARTH_RADIUS_AU).all(axis=1)
        kept &= (np.linalg.norm(np.diff(sight, axis=1), axis=2) > np.radians(3 / 3600)).all(axis=1)
        steps_deg = np.degrees(np.linalg.norm(np.diff(lines / distance[..., None], axis=1), axis=2))
        turns_deg = np.add.reduceat(steps_deg, seen_at, axis=1)[:, :2]
        kept &= turns_deg.min(axis=1) < LARGEST_TURN_DEG
        kept &= steps_deg[:, seen_at].max(axis=1) < 0.05 * FASTEST_DEG_PER_DAY
        bodies = np.zeros(count, BODY)
        bodies["population"], bodies["epoch_mjd_tdb"], bodies["state"] = kind, epoch, states
        bodies["h_mag"] = rng.uniform(17, 23, count)
        bodies["h_mag"] -= v_minus_h_each(states[:, :3], states[:, :3] - earth[:3])
        parts.append(bodies[kept][:each])
    bodies = np.concatenate(parts)
    return Sky(bodies, survey.as_observed(survey.observe_bodies(rng, bodies, visits)))

"""Where a fit with no first guess begins: stretches of the arc, and rough orbits for each."""

import numpy as np

from heliolinc_db.orbits import satellites
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.gauss import gauss_orbits
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.constants import AU_KM, DAY_SECONDS
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.planets import Planets, earth_states

Start = tuple[float, Floats]  # an epoch and a state

# Our choices: starts from the top of the atmosphere to beyond the Kuiper belt.
FIRST_ARCS_DAYS = (40.0, 8.0, 150.0, 1.5)  # in the order tried
CLOSE_ARCS_DAYS = (0.1, 0.02, 0.5, 2.0, 0.006)  # on each side of an observation
FIRST_OBSERVATIONS = 200
TRIAL_RANGES_AU = np.geomspace(0.003, 60, 12)
CLOSE_RANGES_AU = np.geomspace(1000 / AU_KM, 0.03, 19)
USUAL_SPEED = 15 * DAY_SECONDS / AU_KM  # au a day, relative to the Earth
FASTEST_SPEED = 100 * DAY_SECONDS / AU_KM
STRAIGHTNESS_RAD = 1e-4  # how closely a straight path is asked to follow the observations
_RATE_SPAN_DAYS = 0.02  # Over less, the parallax between two stations looks like motion.


def first_arcs(mjd: Floats) -> list[Ints]:
    """For each length, the rows of the stretch that holds the most nights, or else observations."""
    nights = np.cumsum(np.diff(mjd, prepend=mjd[0]) > NIGHT_DAYS)
    arcs = {}
    for days in (*FIRST_ARCS_DAYS, np.inf):
        stops = np.searchsorted(mjd, mjd + days, "right")
        counts = stops - np.arange(len(mjd))
        start = int(np.argmax((nights[stops - 1] - nights) * len(mjd) + counts))
        if counts[start] >= 3:
            arcs[start, stops[start]] = spread_rows(start, stops[start], FIRST_OBSERVATIONS)
    return list(arcs.values())


def close_arcs(seen: AstrometryArray) -> list[Ints]:
    """Stretches of hours, around the fastest motion, the middle observation and the two ends."""
    mjd = seen["mjd_tdb"]
    swept = np.linalg.norm(np.diff(seen["direction"], axis=0), axis=1)
    fastest = int(np.argmax(swept / np.maximum(np.diff(mjd), _RATE_SPAN_DAYS)))
    arcs = {}
    for anchor in (fastest, len(mjd) // 2, 0, -1):
        for days in CLOSE_ARCS_DAYS:
            start, stop = np.searchsorted(mjd, [mjd[anchor] - days, mjd[anchor] + days])
            if len(np.unique(mjd[start:stop])) >= 3:
                arcs[start, stop] = spread_rows(start, stop, FIRST_OBSERVATIONS)
    return list(arcs.values())


def spread_rows(start: int, stop: int, most: int) -> Ints:
    return np.linspace(start, stop - 1, min(stop - start, most)).round().astype(np.int64)


def far_starts(seen: AstrometryArray, planets: Planets) -> list[Start]:
    """Gauss's roots, and straight motion across the sky at many ranges, and near any planet."""
    mjd = seen["mjd_tdb"]
    middle = int(np.argmin(abs(2 * mjd - mjd[0] - mjd[-1])))
    triple = seen[[[0, middle, len(seen) - 1]]].reshape(1, 3)
    _, epochs, states = gauss_orbits(triple["mjd_tdb"], triple["direction"], triple["observer"])
    starts = list(zip(epochs.tolist(), states, strict=True))
    apart = abs(mjd - mjd[middle])
    other = int(np.argmin(np.where(apart > 0, abs(np.log(apart + 1e-9)), np.inf)))  # about a day
    if apart[other] > 0:
        ends = seen[[middle, other]]
        earth = earth_states(planets, ends["mjd_tdb"])
        rate = np.diff(ends["direction"], axis=0)[0] / (mjd[other] - mjd[middle])
        site = ends["observer"] - earth[:, :3]
        site_v = (site[1] - site[0]) / (mjd[other] - mjd[middle])
        origin = earth[0] + np.append(site[0], site_v)
        outward = np.append(ends["direction"][0], rate)
        states = origin + TRIAL_RANGES_AU[:, None] * outward
        bodies = satellites.planet_states(planets, mjd[middle])
        moons = satellites.satellite_starts(origin[None], outward[None], bodies)[1]
        starts += [(float(mjd[middle]), state) for state in (*states, *moons)]
    return starts


def close_starts(seen: AstrometryArray, planets: Planets) -> list[Start]:
    """Straight paths past the geocentre."""
    epoch = seen["mjd_tdb"][len(seen) // 2 :][:1]
    states = straight_paths(seen, planets, CLOSE_RANGES_AU)
    speeds = np.linalg.norm((states - earth_states(planets, epoch))[:, 3:], axis=1)
    return [(float(epoch[0]), state) for state in states[speeds < FASTEST_SPEED]]


def straight_paths(seen: AstrometryArray, planets: Planets, ranges_au: Floats) -> Floats:
    """States through the middle observation at each range, on straight paths from the geocentre.

    The velocity minimises the sum of |(x + v t - site) across the observed direction|^2.
    """
    middle = len(seen) // 2
    earth = earth_states(planets, seen["mjd_tdb"])
    sites = seen["observer"] - earth[:, :3]
    directions = seen["direction"]
    days = seen["mjd_tdb"] - seen["mjd_tdb"][middle]
    across = np.eye(3) - directions[:, :, None] * directions[:, None, :]
    normal = np.einsum("n,nij->ij", days**2, across)
    x = sites[middle] + ranges_au[:, None] * directions[middle]
    pull = np.einsum("n,nij,nj->i", days, across, sites) - x @ np.einsum("n,nij->ji", days, across)
    # The damping of a far body acts along the line of sight alone, or it would stop a slow one.
    damping = (STRAIGHTNESS_RAD * ranges_au / USUAL_SPEED)[:, None, None] ** 2
    damping = damping * np.outer(directions[middle], directions[middle])
    v = np.linalg.solve(normal + damping, pull[..., None])[..., 0]
    return earth[middle] + np.hstack([x, v])

"""Fitting a short arc again from other distances.

A few nights often admit two orbits, and a fit stays with the one nearest to its start. That start
may be an orbit from when less had been seen, so the answer would depend on the order of arrival.
A planet's satellite is also mimicked by an orbit about the Sun, for months.
"""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.clusters import Clusters
from heliolinc_db.linking.extend.seeds import Seeds, seeds_of_clusters
from heliolinc_db.orbits import satellites
from heliolinc_db.orbits.elements import elements_of
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.planets import EARTH, MOON, Planets

# Our choices.
DISTANCES_AU = (2.2, 3.2, 5.2, 40.0)  # from the Sun: where most objects are
MOST_NIGHTS = 4  # More leave only one solution.
USUAL_Q_AU, USUAL_E, USUAL_I_DEG = 1.6, 0.35, 35.0  # Such an orbit is where those starts lead.


def may_be_second_solutions(clusters: Clusters, planets: Planets) -> NDArray[np.bool_]:
    elements = elements_of(clusters["state"], clusters["epoch_mjd_tdb"])
    usual = (elements["q_au"] > USUAL_Q_AU) & (elements["e"] < USUAL_E)
    usual &= elements["i_deg"] < USUAL_I_DEG
    orbits = (clusters[name] for name in ("epoch_mjd_tdb", "state", "covariance"))
    near_planet = satellites.may_be_satellites(planets, *orbits) > MOON
    return near_planet | ((clusters["n_nights"] <= MOST_NIGHTS) & ~usual)


def restarts(clusters: Clusters, planets: Planets) -> Seeds:
    """For each cluster its own orbit, one at each distance, and some about any planet near it.

    All are tagged with its place.
    """
    own = seeds_of_clusters(clusters)
    states = clusters["state"]
    bodies = satellites.planet_states(planets, clusters["epoch_mjd_tdb"])
    earth = bodies[:, EARTH]
    outward = (states - earth) / np.linalg.norm((states - earth)[:, :3], axis=1, keepdims=True)
    passing, moons = satellites.satellite_starts(earth, outward, bodies)
    places = np.append(np.tile(np.arange(len(states)), 1 + len(DISTANCES_AU)), passing)
    records = own.records[places]
    records["state"] = np.vstack([states, *(_moved(states, earth, r) for r in DISTANCES_AU), moons])
    records["family"] = np.arange(len(records))
    return Seeds(records, own.rows)


def _moved(states: Floats, earth: Floats, r_au: float) -> Floats:
    """The same place and rate on the sky, at a distance from the Sun that does not change."""
    line, motion = np.split(states - earth, 2, axis=1)
    site, site_v = np.split(earth, 2, axis=1)

    def dot(a: Floats, b: Floats) -> Floats:
        return np.vecdot(a, b)[:, None]

    was_range = np.sqrt(dot(line, line))
    direction = line / was_range
    rate = (motion - dot(motion, direction) * direction) / was_range
    foot = dot(site, direction)
    depth = np.sqrt(foot * foot - dot(site, site) + r_au**2)
    x, drift = site + (depth - foot) * direction, site_v + (depth - foot) * rate
    return np.hstack([x, drift - dot(x, drift) / depth * direction])

"""Small simulated skies, and how the stored linkages compare with their truth."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import solve_ivp

from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import draw_bodies, opposition
from heliolinc_db.simulation.files import write_detections, write_tracklets
from heliolinc_db.sky.constants import AU_KM, GM_SUN
from heliolinc_db.sky.planets import planets_between
from heliolinc_db.sky.timescales import utc_to_tdb
from heliolinc_db.store.core.connection import connect

NIGHTS = (60992, 60994, 60997, 61000, 61003)  # around the new moon of 2025 November 20


@dataclass(frozen=True)
class Sky:
    bodies: np.ndarray
    detections: np.ndarray

    def where(self, kept):
        return replace(self, detections=self.detections[kept])

    def on(self, *nights):
        return self.where(np.isin(self.detections["night"], nights))

    def plus(self, detections):
        return replace(self, detections=survey.as_observed(self.detections, detections))

    def write(self, path):
        """Loose detections if the name ends in .csv, else named tracklets in 80 columns."""
        (write_detections if path.suffix == ".csv" else write_tracklets)(path, self.detections)
        return path

    def bodies_of_linkages(self, url):
        """For each linkage id, the true body of each of its observations."""
        known, found = self.detections, defaultdict(list)
        for linkage_id, observed in members(url).items():
            for mjd, ra, dec in observed:
                apart = abs(known["mjd_utc"] - mjd) + abs(known["dec_deg"] - dec)
                apart += abs((known["ra_deg"] - ra + 180) % 360 - 180)
                found[linkage_id].append(int(known["body"][apart.argmin()]))
        return dict(found)

    def found(self, url):
        """The linkage id of each body that is found. None may be impure or found twice."""
        linked = self.bodies_of_linkages(url)
        assert {key: set(bodies) for key, bodies in linked.items() if len(set(bodies)) > 1} == {}
        ids = {bodies[0]: linkage_id for linkage_id, bodies in linked.items()}
        assert len(ids) == len(linked) and min(ids, default=0) >= 0
        return ids


def simulate(counts, visits=None, *, patch=None, seed=0, false_per_visit=10, **observing):
    rng = np.random.default_rng(seed)
    visits = survey.nightly_visits(NIGHTS) if visits is None else visits
    patch = patch or opposition(float(np.median(visits["mjd_utc"])), 2.0)
    bodies = draw_bodies(rng, patch, {"main-belt": counts} if isinstance(counts, int) else counts)
    real = survey.observe_bodies(rng, bodies, visits, **observing)
    false = survey.false_detections(rng, patch, visits, false_per_visit)
    return Sky(bodies, survey.as_observed(real, false))


def observe_comet(rng, body, visits, push, coma_km=0.0):
    """Its outgassing is integrated by scipy, as a small offset from our gravitational orbit."""

    def motion(_, y, strength):
        r = np.linalg.norm(y[:3])
        pole = np.cross(y[:3], y[3:]) / np.linalg.norm(np.cross(y[:3], y[3:]))
        g = 0.111262 * (r / 2.808) ** -2.15 * (1 + (r / 2.808) ** 5.093) ** -4.6142
        thrust = g * push @ [y[:3] / r, np.cross(pole, y[:3] / r), pole]
        return np.append(y[3:], strength * thrust - GM_SUN * y[:3] / r**3)

    def two_body(strength):
        states = np.empty((len(times), 6))
        for side, end in ((times < epoch, times.min()), (times >= epoch, times.max())):
            if side.any():
                options = {"args": [strength], "rtol": 1e-12, "atol": 1e-14, "dense_output": True}
                found = solve_ivp(motion, (epoch, end), body["state"], "DOP853", **options)
                states[side] = found.sol(times[side]).T
        return states

    times = utc_to_tdb(visits["mjd_utc"])
    epoch = body["epoch_mjd_tdb"]
    planets = planets_between(min(times.min(), epoch), max(times.max(), epoch))
    bodies = np.repeat(body[None], len(times))
    bodies["epoch_mjd_tdb"] = times
    bodies["state"] = propagate(planets, body["state"][None], epoch, times, 0 * visits["night"])[0]
    bodies["state"] += two_body(1) - two_body(0)
    places = bodies["state"][:, :3]
    offsets_au = rng.uniform(0.5, 1.5, (len(times), 1)) * coma_km / AU_KM
    places *= 1 + offsets_au / np.linalg.norm(places, axis=1, keepdims=True)
    parts = [survey.observe_bodies(rng, bodies[[k]], visits[[k]]) for k in range(len(times))]
    return np.concatenate(parts)


def rows(url, query, *parameters):
    with connect(url) as connection:
        return connection.execute(query, parameters or None).fetchall()


def value(url, query, *parameters):
    ((only,),) = rows(url, query, *parameters)
    return only


def members(url):
    """The times and places of each linkage's observations."""
    query = """
        SELECT linkage_id, mjd_utc, o.ra_deg, o.dec_deg
        FROM linkages JOIN cluster_members USING (cluster_id)
        JOIN observations o USING (observation_id) WHERE NOT outlier
    """
    found = defaultdict(set)
    for linkage_id, *observation in rows(url, query):
        found[linkage_id].add(tuple(observation))
    return {linkage_id: frozenset(observed) for linkage_id, observed in found.items()}


def partition(url):
    """The linkages without their ids."""
    return set(members(url).values())

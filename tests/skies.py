"""Small simulated skies, and how the stored linkages compare with their truth."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import draw_bodies, opposition
from heliolinc_db.simulation.files import write_detections, write_tracklets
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

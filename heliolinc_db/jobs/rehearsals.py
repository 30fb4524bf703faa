"""Using the largest kernels once each, with no database, so that they are compiled.

`compile_ahead.py` runs this module for each part. The kernels of a part share their helpers.
"""

import gc
import os
import sys
from collections import Counter
from collections.abc import Callable

import numpy as np

from heliolinc_db.jobs.positions.fitting import fit_all
from heliolinc_db.known.orbits import KNOWN_ORBIT
from heliolinc_db.known.search import Gate, index_targets, search
from heliolinc_db.known.spans import SPAN, Sources, SpanArray, period_of
from heliolinc_db.linking.extend.gathering import Access
from heliolinc_db.linking.extend.grow import AS_IT_IS
from heliolinc_db.linking.extend.membership import new_scratch
from heliolinc_db.linking.extend.screen import matches_with_pushes
from heliolinc_db.linking.extend.seeds import grow, seeds_of_groups
from heliolinc_db.linking.extend.stored_orbits import STORED_ORBIT
from heliolinc_db.linking.limits import LimitLog
from heliolinc_db.linking.preset import load_preset
from heliolinc_db.linking.region.observations import STORED, Observations
from heliolinc_db.linking.region.work_region import FREE, WorkRegion
from heliolinc_db.linking.search.lone.seeder import LoneSeeder
from heliolinc_db.linking.search.near.seeder import NearSeeder
from heliolinc_db.linking.search.seeder import Scope, SearchRows, Seeder
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.orbits.approaches import close_approaches
from heliolinc_db.orbits.astrometry import ASTROMETRY
from heliolinc_db.orbits.encounters import Orbits, find_encounters
from heliolinc_db.orbits.moid import earth_moid_au
from heliolinc_db.orbits.propagate import observe
from heliolinc_db.orbits.ranging.estimate import estimate_orbit
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.pixels import healpix_of
from heliolinc_db.sky.planets import earth_states, planets_between
from heliolinc_db.workers import Workers

_EPOCH = 61_000.0
_TIMES = _EPOCH + np.array([0, 0.03, 2, 2.03, 4, 4.03])
_FROM_EARTH = np.array([0.05, 0.1, 0.03, 0.002, -0.002, 0.001])  # au, and au a day
_NICENESS = 4  # With much more, a busy machine would starve a kernel that the job waits for.


class Rehearsal:
    """One body near the Earth, seen twice on each of three nights."""

    def __init__(self) -> None:
        self._planets = planets_between(_EPOCH - 100, _EPOCH + 100)
        self._earth = earth_states(self._planets, _TIMES)
        self._states = self._earth[:1] + _FROM_EARTH
        points = np.zeros(len(_TIMES), ASTROMETRY)
        points["mjd_tdb"] = _TIMES
        points["observer"] = self._earth[:, :3]
        points["sigma_east"] = points["sigma_north"] = 0.1 * ARCSEC
        points["v_mag"] = 20.0
        points["sigma_mag"] = 0.3
        own = np.zeros(len(points), int)
        lines = observe(self._planets, self._states, _EPOCH, _TIMES, points["observer"], own)[0]
        points["direction"] = lines / np.linalg.norm(lines, axis=1, keepdims=True)
        stored = np.zeros(len(points), STORED)
        stored["mjd_utc"] = _TIMES
        stored["healpix"] = healpix_of(points["direction"])
        rows = np.arange(len(points))
        pairs = Groups(np.arange(0, len(rows) + 1, 2), rows)
        seen = Observations(stored, points, pairs.starts, rows // 2)
        is_whole = np.zeros(len(pairs), bool)
        self._region = WorkRegion(seen, pairs, is_whole, self._planets, Workers(1))
        self._every = np.ones(len(rows), bool)
        self._limits = LimitLog(len(rows))

    def parts(self) -> dict[str, list[Callable[[], object]]]:
        """Each in the order in which a job wants them."""
        return {
            "growing": [self._grow, self._screen],
            "seeding": [lambda: self._seed(NearSeeder), lambda: self._seed(LoneSeeder)],
            "orbits": [self._follow_up, self._spans, self._search_spans],
        }

    def _grow(self) -> None:
        region = self._region
        whole = Groups(np.array([0, len(_TIMES)]), region.tracklets.rows)
        seeds = seeds_of_groups(whole, np.array([_EPOCH]), self._states)
        grow(seeds, region.index(self._every), AS_IT_IS, region.workers, self._limits)

    def _screen(self) -> None:
        orbits = np.zeros(1, STORED_ORBIT)
        orbits["epoch_mjd_tdb"] = _EPOCH
        orbits["state"] = self._states
        access = Access(free=True, others=False, own=False, owner=FREE)
        index = self._region.index(self._every)
        matches_with_pushes(orbits, index, access, new_scratch(), self._limits)

    def _seed(self, kind: type[Seeder]) -> None:
        every = self._every
        rows = SearchRows(new=every, freed=~every, in_tile=every)
        flags = np.ones(len(self._region.tracklets), bool)
        preset = load_preset("default")
        scope = Scope(
            self._region, preset, rows, every, flags, flags, flags, None, Counter(), self._limits
        )
        for batches in kind(scope).passes():
            list(batches)

    def _follow_up(self) -> None:
        orbits = Orbits(np.array([_EPOCH]), self._states, np.zeros((1, 6, 6)))
        arc = _TIMES[:1].copy(), _TIMES[-1:].copy()
        find_encounters(orbits, *arc)
        earth_moid_au(self._states, self._earth[:1])
        close_approaches(orbits, *arc)
        estimate_orbit(self._region.seen.astrometry[:2].copy(), self._planets)

    def _spans(self) -> SpanArray:
        sources = Sources(np.zeros(1, KNOWN_ORBIT), np.zeros(1, SPAN))
        sources.orbits["epoch_mjd_tdb"] = _EPOCH
        sources.orbits["state"] = self._states
        sources.labels["floor_rad"] = ARCSEC
        return fit_all(sources, period_of(_TIMES[:1]))[0]

    def _search_spans(self) -> None:
        rows = self._region.attributables
        nights = rows["mjd_tdb"].astype(np.int32)
        targets = index_targets(rows, np.full(len(rows), ARCSEC), nights, Gate(3.0, ARCSEC))
        search(self._spans(), targets)


def main(part: str) -> None:
    """A job would soon wait for the kernel that grows seeds. The rest give way to it."""
    gc.set_threshold(100_000)
    steps = Rehearsal().parts()[part]
    if part == "growing":
        steps.pop(0)()
    os.nice(_NICENESS)
    for step in steps:
        step()


if __name__ == "__main__":
    main(sys.argv[1])

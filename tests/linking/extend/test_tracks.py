"""Tracks, stored positions and search areas hold every place where an orbit's clones are seen."""

import numpy as np
import pytest

from heliolinc_db.compiled import kernel
from heliolinc_db.jobs.link.shortcuts import GATE
from heliolinc_db.jobs.positions.fitting import fit_all
from heliolinc_db.known.orbits import KNOWN_ORBIT
from heliolinc_db.known.search import index_targets, periods_of, search
from heliolinc_db.known.spans import SPAN, Sources
from heliolinc_db.linking.extend import search_areas
from heliolinc_db.linking.extend.stored_orbits import begin_stored, spread_stored, stored_orbits_of
from heliolinc_db.linking.extend.tracks import MEASURED_RAD, cells_along
from heliolinc_db.linking.region.station_nights import describe_nights
from heliolinc_db.linking.region.time_bins import find_in_area, index_time_bins, new_area
from heliolinc_db.linking.tracklets.attributables import ATTRIBUTABLE
from heliolinc_db.orbits.astrometry import ASTROMETRY
from heliolinc_db.orbits.fit import new_fit
from heliolinc_db.orbits.propagate import observe
from heliolinc_db.simulation.bodies import POPULATIONS, Patch, draw_bodies
from heliolinc_db.sky.cells import CELL_COUNT, CELLS_PER_DEGREE, COLUMNS
from heliolinc_db.sky.constants import AU_KM, DAY_SECONDS, EARTH_RADIUS_AU
from heliolinc_db.sky.directions import ra_dec_deg
from heliolinc_db.sky.planets import earth_states, planets_between
from heliolinc_db.store.runs.clusters import CLUSTER
from heliolinc_db.workers import Workers

EPOCH = 61000.0
PLANETS = planets_between(EPOCH - 100, EPOCH + 100)
PATCHES = {"RA 0": (0, 0), "belt": (60, 20), "north pole": (10, 89.8), "south pole": (200, -89.8)}


def orbits_in(rng, place):
    """Bodies of every population and some that pass the Earth, with long and thin errors."""
    patch = Patch(*PATCHES[place], 0.5, EPOCH)
    states = draw_bodies(rng, patch, dict.fromkeys(POPULATIONS, 3))["state"]
    near = rng.normal(size=(6, 6)) * np.repeat([1e-3, 8 * DAY_SECONDS / AU_KM], 3)
    states = np.vstack([states, earth_states(PLANETS, np.array([EPOCH])) + near])
    orbits = np.zeros(len(states), CLUSTER)
    orbits["state"] = states
    orbits["epoch_mjd_tdb"] = orbits["first_mjd_utc"] = orbits["last_mjd_utc"] = EPOCH
    sizes = 10 ** rng.uniform(-6, -3, len(states))
    sizes[-len(near) :] = 1e-7
    roots = rng.normal(size=(len(states), 6, 6)) * np.geomspace(1, 1e-3, 6)
    roots *= sizes[:, None, None] * np.repeat([1, 0.02], 3)[:, None]
    orbits["covariance"] = roots @ roots.swapaxes(1, 2)
    return orbits, roots


def on_the_ground(rng, times):
    site = rng.normal(size=(len(times), 3))
    site *= EARTH_RADIUS_AU / np.linalg.norm(site, axis=1, keepdims=True)
    return earth_states(PLANETS, times)[:, :3] + site


def clones_seen(rng, orbits, roots, times, observers=None):
    """For each time, an orbit and the direction of one of its clones, within three sigma."""
    which = rng.integers(len(orbits), size=len(times))
    draws = rng.normal(size=(len(times), 6, 1))
    draws *= rng.uniform(0, 3, (len(times), 1, 1)) / np.linalg.norm(draws, axis=1, keepdims=True)
    states = orbits["state"][which] + (roots[which] @ draws)[..., 0]
    observers = on_the_ground(rng, times) if observers is None else observers
    line = observe(PLANETS, states, EPOCH, times, observers, np.arange(len(times)))[0]
    return which, line / np.linalg.norm(line, axis=1, keepdims=True)


@pytest.mark.parametrize("place", PATCHES)
def test_a_track_holds_its_clones_and_little_else(place):
    rng = np.random.default_rng(list(PATCHES).index(place))
    orbits, roots = orbits_in(rng, place)
    begins = EPOCH + np.array([-20, -3, -1, 0, 1, 8, 20])
    night = rng.integers(len(begins), size=3000)
    _, seen = clones_seen(rng, orbits, roots, begins[night] + rng.uniform(0, 1, len(night)))
    ra_deg, dec_deg = ra_dec_deg(seen)
    cell = (dec_deg + 90) * CELLS_PER_DEGREE // 1 * COLUMNS + ra_deg * CELLS_PER_DEGREE // 1
    with Workers(1) as workers:
        nights, cells = cells_along(orbits, np.column_stack([begins, begins + 1]), PLANETS, workers)
    assert np.isin(night * CELL_COUNT + cell, nights * CELL_COUNT + cells).all()
    assert np.count_nonzero(nights == 0) < CELL_COUNT / 20


@pytest.mark.parametrize("place", PATCHES)
def test_stored_positions_pass_their_clones_and_little_else(place):
    rng = np.random.default_rng(10 + list(PATCHES).index(place))
    orbits, roots = orbits_in(rng, place)
    known = np.zeros(len(orbits), KNOWN_ORBIT)
    known["epoch_mjd_tdb"] = EPOCH
    known["state"] = orbits["state"]
    known["rounding"] = roots.swapaxes(1, 2)
    labels = np.zeros(len(orbits), SPAN)
    labels["body_id"] = np.arange(len(orbits))
    clones = np.zeros(3000, ATTRIBUTABLE)
    clones["mjd_tdb"] = times = np.sort(EPOCH + rng.uniform(0, 32, len(clones)))
    clones["observer"][:, :3] = observers = on_the_ground(rng, times)
    clones["earth"] = earth_states(PLANETS, times)
    clones["sigma_rate"] = np.inf
    which, clones["direction"] = clones_seen(rng, orbits, roots, times, observers)
    gate = GATE._replace(wants_one=False)
    targets = index_targets(clones, np.full(len(clones), MEASURED_RAD), times // 1, gate)
    spans = fit_all(Sources(known, labels), periods_of(targets))[0]
    found = search(spans, targets)
    is_own = spans["body_id"][found["span"]] == which[found["target"]]
    assert np.count_nonzero(is_own) == len(clones) and is_own.mean() > 0.3


@kernel
def ask_areas(stored_orbits, planets, nights, time_bins, fit, ends, area, shapes, inside):
    for k in range(len(stored_orbits)):
        begin_stored(fit, planets, stored_orbits[k])
        spread_stored(fit, stored_orbits[k])
        search_areas.forget(ends)
        for time_bin in time_bins.records:
            last = nights[time_bin.stop_night - 1]
            until = last.first_mjd_tdb + last.span_days
            shape = search_areas.shape_area(
                fit, planets, time_bin, time_bin.first_mjd_tdb, until, ends, area
            )
            for row in range(time_bin.start, time_bin.stop):
                shapes[k, row] = shape
            if shape == search_areas.SHAPED:
                for row in area.query.found[: find_in_area(time_bins.tree, time_bin, area)]:
                    inside[k, row] = True


@pytest.mark.parametrize("place", PATCHES)
@pytest.mark.parametrize("off_the_earth_au", [0, 0.01])
def test_an_area_holds_its_clones_and_little_else(place, off_the_earth_au):
    rng = np.random.default_rng(20 + list(PATCHES).index(place))
    orbits, roots = orbits_in(rng, place)
    night = np.sort(rng.integers(-30, 30, size=3000))
    astrometry = np.zeros(len(night), ASTROMETRY)
    times = astrometry["mjd_tdb"] = EPOCH + np.sort(night + rng.uniform(0, 0.5, len(night)))
    observers = astrometry["observer"] = on_the_ground(rng, times) + off_the_earth_au / np.sqrt(3)
    which, astrometry["direction"] = clones_seen(rng, orbits, roots, times, observers)
    rows = np.arange(len(night))
    nights = describe_nights(astrometry, night + 30, astrometry["direction"], PLANETS)
    shapes, inside = np.zeros((2, len(orbits), len(rows)), np.int64)
    scratch = new_fit(1), search_areas.new_ends(), new_area(len(rows))
    time_bins = index_time_bins(astrometry, nights, rows)
    ask_areas(stored_orbits_of(orbits), PLANETS, nights, time_bins, *scratch, shapes, inside)
    has_area = shapes[which, rows] != search_areas.SHAPELESS
    assert has_area.mean() > 0.7 and inside[which, rows][has_area].all()
    inside[which, rows] = False
    assert inside.mean() < (0.2 if off_the_earth_au else 0.01)


def test_displacements_give_back_a_covariance_that_rounding_has_left_singular():
    orbits, roots = orbits_in(np.random.default_rng(0), "belt")
    roots[::2, :, 3:] = 0
    covariances = orbits["covariance"] = roots @ roots.swapaxes(1, 2)
    spread = stored_orbits_of(orbits)["spread"]
    sigmas = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    miss = (spread.swapaxes(1, 2) @ spread - covariances) / sigmas[:, None] / sigmas[..., None]
    assert abs(miss).max() < 1e-6

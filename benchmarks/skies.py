"""Skies with known answers, from the project's own simulator.

Each is a folder with detections.csv and truth.csv, row for row. They share our force model, so they
measure the search and its cost, and not the accuracy of orbits.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import BodyArray, Patch, draw_bodies, opposition
from heliolinc_db.simulation.files import tracklet_numbers, write_detections, write_truth
from heliolinc_db.simulation.survey import DetectionArray, VisitArray

FIRST_NIGHT = 61110
# Of the bodies, roughly as a deep survey sees them.
SHARES = {"main-belt": 0.9, "trojan": 0.04, "tno": 0.03, "neo": 0.02, "centaur": 0.01}
BODIES, FALSE_PER_VISIT = 200, 150  # in a square degree
SQUARE_DEGREES = 36
EFFICIENCY = 0.9

Sky = tuple[BodyArray, DetectionArray]
Generator = np.random.Generator


def _bodies(rng: Generator, patch: Patch, count: float) -> BodyArray:
    return draw_bodies(rng, patch, {name: round(count * share) for name, share in SHARES.items()})


def _field(rng: Generator, size: float, visits: VisitArray) -> Sky:
    area = SQUARE_DEGREES * size
    patch = opposition(float(visits["mjd_utc"].mean()), np.sqrt(area / np.pi))
    bodies = _bodies(rng, patch, BODIES * area)
    real = survey.observe_bodies(rng, bodies, visits, efficiency=EFFICIENCY)
    false = survey.false_detections(rng, patch, visits, round(FALSE_PER_VISIT * area))
    return bodies, survey.as_observed(real, false)


def pairs(rng: Generator, size: float) -> Sky:
    """Like Rubin: two visits on every third night."""
    return _field(rng, size, survey.nightly_visits(FIRST_NIGHT + np.arange(0, 15, 3)))


def misstated(rng: Generator, size: float) -> Sky:
    """The same, with errors that are stated five times too small."""
    bodies, detections = pairs(rng, size)
    detections["sigma_arcsec"] /= 5
    return bodies, detections


def single(rng: Generator, size: float) -> Sky:
    """One visit on every other night, so no tracklet at all."""
    return _field(rng, size, survey.nightly_visits(FIRST_NIGHT + np.arange(0, 16, 2), per_night=1))


def archive(rng: Generator, size: float) -> Sky:
    """Named tracklets, for three lunations. A body is seen on one night in four."""
    nights = FIRST_NIGHT + np.flatnonzero(np.arange(90) % 30 < 20)[::3]
    visits = survey.nightly_visits(nights, "F51", 0.15, per_night=3, gap_minutes=18)
    bodies = _bodies(rng, opposition(float(np.mean(nights)), 20), 12_000 * size)
    seen = survey.observe_bodies(rng, bodies, visits)
    numbers = tracklet_numbers(seen)
    return bodies, survey.as_observed(seen[(rng.random(numbers.max() + 1) < 0.25)[numbers]])


def write_sky(folder: Path, make: Callable[[Generator, float], Sky], size: float) -> DetectionArray:
    bodies, detections = make(np.random.default_rng(1), size)
    folder.mkdir(parents=True)
    write_detections(folder / "detections.csv", detections, named=make is archive)
    write_truth(folder / "truth.csv", detections, bodies)
    return detections

"""Synthetic bodies, placed in a real survey's exposures and detected as its own sources were."""

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import expit

from heliolinc_db.linking.region.observations import SAME_EXPOSURE_DAYS
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.propagate import observe
from heliolinc_db.ragged import Floats, Ints, group_numbers, joined, pick, run_starts
from heliolinc_db.simulation.bodies import BODY, MOST_ROUNDS, POPULATIONS, try_states
from heliolinc_db.simulation.cadence import Cadence, ExposureArray
from heliolinc_db.simulation.survey import MAG_SIGMA, shifted
from heliolinc_db.sky.constants import DEGREE, EARTH_RADIUS_AU
from heliolinc_db.sky.directions import ra_dec_deg
from heliolinc_db.sky.photometry import v_minus_h_each
from heliolinc_db.sky.planets import Planets, earth_states

PLACING = ("ra_deg", "dec_deg", "r_au", "delta_au", "rate_deg_per_day", "v_mag")
PLACED = np.dtype([*BODY.descr, *((name, "f8") for name in PLACING)])
"""A BODY, and how it appeared in the exposure in which it was placed, which gives its epoch."""
PlacedArray = NDArray[np.void]

INJECTED = np.dtype(
    [
        ("body", "i8"),
        ("exposure", "i8"),
        ("like_row", "i8"),  # the real detection whose stated errors it has
        ("tracklet", "i8"),  # the same for one body's detections of one station night
        ("is_named", "?"),
        ("direction", "f8", 3),
        ("v_mag", "f8"),
    ]
)
InjectedArray = NDArray[np.void]

# Our choice: bodies on both sides of the limit, so that its effect can be measured.
BRIGHTEST_MAG, FAINTEST_MAG = -3.0, 0.5  # about the depth of the exposure
FADING_MAG = 0.15  # the width of the logistic curve by which sources are lost
NOISE_AT_DEPTH_MAG = 0.2  # a five-sigma detection
UNKNOWN_DEPTH_MAG = 21.0  # only sets H: where no depth is known, nothing is too faint
_MOST_TRACKS = 200_000  # pairs of a body and a station night held at once


def place_bodies(
    rng: np.random.Generator, cadence: Cadence, planets: Planets, population: str, count: int
) -> PlacedArray:
    """PLACED records. There are fewer than `count` if the population seldom enters the survey."""
    parts: list[PlacedArray] = []
    for _ in range(MOST_ROUNDS):
        which, sight = cadence.random_places(rng, 2 * count + 100)
        astrometry = pick(cadence.seen.astrometry, cadence.exposures["row"][which])
        tries = try_states(rng, sight, astrometry["observer"], POPULATIONS[population])
        kept = tries.in_sight & tries.as_inclined
        depths = np.nan_to_num(cadence.exposures["depth_mag"][which[kept]], nan=UNKNOWN_DEPTH_MAG)
        v_mag = depths + rng.uniform(BRIGHTEST_MAG, FAINTEST_MAG, len(depths))
        parts.append(_described(planets, tries.states[kept], pick(astrometry, kept), v_mag))
        if sum(map(len, parts)) >= count:
            break
    bodies = joined(parts, PLACED)[:count]
    bodies["population"] = population
    return bodies


def _described(
    planets: Planets, states: Floats, astrometry: AstrometryArray, v_mag: Floats
) -> PlacedArray:
    bodies, x = np.zeros(len(states), PLACED), states[:, :3]
    lines = x - astrometry["observer"]
    bodies["state"], bodies["epoch_mjd_tdb"] = states, astrometry["mjd_tdb"]
    bodies["v_mag"], bodies["h_mag"] = v_mag, v_mag - v_minus_h_each(x, lines)
    bodies["ra_deg"], bodies["dec_deg"] = ra_dec_deg(lines)
    bodies["r_au"], bodies["delta_au"] = np.linalg.norm([x, lines], axis=2)
    relative = states[:, 3:] - earth_states(planets, astrometry["mjd_tdb"])[:, 3:]
    swept = np.linalg.norm(np.cross(lines, relative), axis=1)
    bodies["rate_deg_per_day"] = swept / bodies["delta_au"] ** 2 / DEGREE
    return bodies


def detect_bodies(
    rng: np.random.Generator,
    cadence: Cadence,
    planets: Planets,
    bodies: PlacedArray,
    efficiency: float,
) -> InjectedArray:
    """INJECTED records, in order of body and exposure. `efficiency` is that for bright sources."""
    body, exposure = _passes(cadence, planets, bodies)
    astrometry = pick(cadence.seen.astrometry, cadence.exposures["row"][exposure])
    lines = _lines(planets, bodies, body, astrometry)
    directions = lines / np.linalg.norm(lines, axis=1, keepdims=True)
    inside = np.flatnonzero(cadence.covers(exposure, directions))
    # Two footprints of one instant may overlap, but they are one image.
    times = astrometry["mjd_tdb"][inside]
    station_night = cadence.exposures["station_night"][exposure[inside]]
    again = np.diff(times, prepend=-np.inf) <= SAME_EXPOSURE_DAYS
    again[run_starts(body[inside], station_night)[:-1]] = False
    inside = inside[~again]

    out, lines = np.zeros(len(inside), INJECTED), lines[inside]
    out["body"], out["exposure"] = body[inside], exposure[inside]
    exposures = pick(cadence.exposures, out["exposure"])
    heliocentric = lines + astrometry["observer"][inside]
    v_mag = bodies["h_mag"][out["body"]] + v_minus_h_each(heliocentric, lines)
    spare_mag = np.nan_to_num(exposures["depth_mag"] - v_mag, nan=np.inf)
    caught = rng.random(len(out)) < efficiency * expit(np.minimum(spare_mag, 99) / FADING_MAG)
    out["like_row"] = cadence.similar_rows(exposures["station_night"], v_mag)
    like = pick(cadence.seen.astrometry, out["like_row"])
    sigmas = np.column_stack([like["sigma_east"], like["sigma_north"]])
    moved = shifted(lines, rng.normal(size=sigmas.shape) * sigmas)
    out["direction"] = moved / np.linalg.norm(moved, axis=1, keepdims=True)
    noise_mag = np.hypot(MAG_SIGMA, NOISE_AT_DEPTH_MAG * 10 ** (-0.4 * np.clip(spare_mag, -1, 99)))
    out["v_mag"] = np.where(np.isnan(like["v_mag"]), np.nan, rng.normal(v_mag, noise_mag))
    return _as_reported(pick(out, caught), pick(exposures, caught))


def _as_reported(injected: InjectedArray, exposures: ExposureArray) -> InjectedArray:
    """A survey that reports tracklets names each one, and reports no lone detection."""
    starts = run_starts(injected["body"], exposures["station_night"])
    injected["tracklet"] = tracklet = group_numbers(starts)
    sizes = np.diff(starts)[tracklet]
    injected["is_named"] = 2 * np.bincount(tracklet, exposures["is_named"])[tracklet] > sizes
    return pick(injected, ~injected["is_named"] | (sizes > 1))


def _lines(
    planets: Planets, bodies: PlacedArray, which: Ints, astrometry: AstrometryArray
) -> Floats:
    times, observers = astrometry["mjd_tdb"], astrometry["observer"]
    return observe(planets, bodies["state"], bodies["epoch_mjd_tdb"], times, observers, which)[0]


def _passes(cadence: Cadence, planets: Planets, bodies: PlacedArray) -> tuple[Ints, Ints]:
    """Each body with every exposure that is near its track across that station night."""
    exposures = cadence.exposures
    starts = run_starts(exposures["station_night"])
    ends = exposures["row"][np.column_stack([starts[:-1], starts[1:] - 1])]
    widest = np.maximum.reduceat(exposures["radius"], starts[:-1])
    n_nights = len(ends)
    tree = KDTree(np.column_stack([10.0 * exposures["station_night"], exposures["centre"]]))
    found_bodies, found_exposures = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    step = max(_MOST_TRACKS // n_nights, 1)
    for first in range(0, len(bodies), step):
        tracks = np.arange(first * n_nights, min(first + step, len(bodies)) * n_nights)
        body, station_night = np.divmod(tracks, n_nights)
        at_ends = pick(cadence.seen.astrometry, ends[station_night].ravel())
        lines = _lines(planets, bodies, np.repeat(body, 2), at_ends).reshape(-1, 2, 3)
        alive = np.isfinite(lines).all(axis=(1, 2))  # One that has hit a planet is NaN.
        body, station_night, lines = body[alive], station_night[alive], lines[alive]
        distances = np.linalg.norm(lines, axis=2, keepdims=True)
        start, stop = (lines / distances).swapaxes(0, 1)
        parallax = 4 * EARTH_RADIUS_AU / distances.min(axis=(1, 2))
        reach = widest[station_night] + np.linalg.norm(stop - start, axis=1) + parallax
        middles = np.column_stack([10.0 * station_night, (start + stop) / 2])
        near = tree.query_ball_point(middles, np.minimum(reach, 3), return_sorted=True)
        found_bodies.append(np.repeat(body, [len(some) for some in near]))
        found_exposures.append(np.fromiter(itertools.chain.from_iterable(near), np.int64))
    return np.concatenate(found_bodies), np.concatenate(found_exposures)

"""The bodies in many cones at once, at any dates. It is `objects_in_cone` in bulk."""

import functools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.followup.bodies import Candidates, Linkages
from heliolinc_db.jobs.followup.places import EPHEMERIS
from heliolinc_db.jobs.followup.requests import fixed_station
from heliolinc_db.jobs.pool import Pool
from heliolinc_db.jobs.positions import fitting
from heliolinc_db.known.orbits import ListedArray, error_ellipses, sky_axes
from heliolinc_db.known.search import Gate, Targets, index_targets, periods_of, search
from heliolinc_db.known.spans import SpanArray
from heliolinc_db.linking.tracklets.attributables import ATTRIBUTABLE
from heliolinc_db.ragged import Ints, joined
from heliolinc_db.sky.constants import ARCSEC, DAY_SECONDS, DEGREE, LIGHT_AU_PER_DAY
from heliolinc_db.sky.directions import ra_dec_deg, unit_vectors
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.horizon import separation_deg
from heliolinc_db.sky.lunations import night_of
from heliolinc_db.sky.observers import observer_positions
from heliolinc_db.sky.planets import earth_states
from heliolinc_db.sky.timescales import utc_to_tdb
from heliolinc_db.store.catalog import orbits as catalog
from heliolinc_db.store.catalog.positions import Chosen, box_of
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.workers import Workers

CONE = np.dtype(
    [("mjd_utc", "f8"), ("station", "S4"), ("ra_deg", "f8"), ("dec_deg", "f8"),
     ("radius_deg", "f8")]
)  # fmt: skip
SIGHTING = np.dtype(
    [
        ("cone", "i8"),  # its row among the cones
        ("linkage_id", "i8"),  # or a candidate's id; -1 for a catalogue object
        ("solution_id", "i8"),  # -1 for a catalogue object
        ("designation", "S12"),  # empty unless it is a catalogue object
        *EPHEMERIS.descr,
        ("phase_angle_deg", "f8"),
    ]
)
Sightings = NDArray[np.void]
_RATE_STEP_DAYS = 10 / DAY_SECONDS


def bodies_in_cones(
    pool: Pool,
    cones: NDArray[np.void],
    chosen: Chosen,
    sigmas: float = 0.0,
    widest_deg: float = 1.0,
) -> Iterator[Sightings]:
    """A SIGHTING of each chosen body in each CONE, in batches. Nothing is written.

    A cone is widened by `sigmas` times the body's major axis, and by no more than `widest_deg`.
    """
    if not len(cones):
        return
    connection = pool.connection
    order, targets = _as_targets(connection, cones, sigmas, widest_deg)
    if (after := chosen.after_orbit_id) is not None:
        task = functools.partial(_sight_block, cones, order, targets, after)
        yield from pool.map(task, catalog.block_numbers(connection, after))
    use = functools.partial(_sightings, cones, order, targets)
    periods = periods_of(targets)
    yield from fitting.scan_own(connection, pool.workers, chosen, periods, box_of([targets]), use)


def in_cones(
    connection: Connection,
    bodies: Linkages | Candidates | ListedArray,
    cones: NDArray[np.void],
    sigmas: float = 0.0,
    widest_deg: float = 1.0,
) -> Sightings:
    """The same for a few bodies that need not be stored."""
    if not len(cones):
        return np.empty(0, SIGHTING)
    order, targets = _as_targets(connection, cones, sigmas, widest_deg)
    return _sightings(cones, order, targets, spans_of(bodies, targets))


def spans_of(bodies: Linkages | Candidates | ListedArray, targets: Targets) -> SpanArray:
    """Worked out now, for the periods of the targets."""
    if isinstance(bodies, np.ndarray):
        sources = fitting.catalog_sources(bodies)
    else:
        sources = fitting.sources_of(bodies)
    return fitting.fit_all(sources, periods_of(targets))[0]


def _sight_block(
    cones: NDArray[np.void],
    order: Ints,
    targets: Targets,
    after_orbit_id: int,
    connection: Connection,
    workers: Workers,
    block: int,
) -> Sightings:
    use = functools.partial(_sightings, cones, order, targets)
    found = fitting.scan_block(
        connection, workers, block, after_orbit_id, periods_of(targets), box_of([targets]), use
    )
    return joined(list(found), SIGHTING)


def _as_targets(
    connection: Connection, cones: NDArray[np.void], sigmas: float, widest_deg: float
) -> tuple[Ints, Targets]:
    """Targets are in order of night, so it also returns the cone of each."""
    codes, back = np.unique(cones["station"], return_inverse=True)
    stations = np.concatenate([fixed_station(connection, code.decode()) for code in codes])[back]
    night = night_of(cones["mjd_utc"], stations["longitude_deg"])
    order = np.argsort(night, kind="stable")
    cones = cones[order]
    stations = stations[order]
    mjd_utc = cones["mjd_utc"]
    planets = planets_around(mjd_utc)
    rows = np.zeros(len(cones), ATTRIBUTABLE)
    rows["mjd_tdb"] = utc_to_tdb(mjd_utc)
    rows["direction"] = unit_vectors(cones["ra_deg"], cones["dec_deg"])
    rows["sigma_rate"] = np.inf
    rows["earth"] = earth_states(planets, rows["mjd_tdb"])
    before, rows["observer"][:, :3], after = (
        observer_positions(planets, mjd_utc + step, stations)
        for step in (-_RATE_STEP_DAYS, 0, _RATE_STEP_DAYS)
    )
    elapsed = utc_to_tdb(mjd_utc + _RATE_STEP_DAYS) - utc_to_tdb(mjd_utc - _RATE_STEP_DAYS)
    rows["observer"][:, 3:] = (after - before) / elapsed[:, None]
    gate = Gate(sigmas, widest_deg * DEGREE)
    return order, index_targets(rows, cones["radius_deg"] * DEGREE, night[order], gate)


def _sightings(
    cones: NDArray[np.void], order: Ints, targets: Targets, spans: SpanArray
) -> Sightings:
    places = search(spans, targets)
    which = places["span"]
    out = np.empty(len(places), SIGHTING)
    out["cone"] = order[places["target"]]
    out["linkage_id"] = np.where(spans["solution_id"] < 0, -1, spans["body_id"])[which]
    for name in ("solution_id", "designation"):
        out[name] = spans[name][which]
    line = places["line"]
    velocity = places["velocity"]
    observer = targets.rows["observer"][places["target"]]
    out["mjd_utc"] = cones["mjd_utc"][out["cone"]]
    out["ra_deg"], out["dec_deg"] = ra_dec_deg(line)
    out["delta_au"] = distance = np.linalg.norm(line, axis=1)
    relative = velocity - observer[:, 3:]
    relative -= velocity * (np.vecdot(relative, line) / (distance * LIGHT_AU_PER_DAY))[:, None]
    rates = np.vecdot(sky_axes(line), relative[:, None]) / (distance[:, None] * DEGREE)
    out["ra_rate_deg_per_day"], out["dec_rate_deg_per_day"] = rates.T
    out["r_au"] = places["r_au"]
    out["v_mag"] = places["v_mag"]
    out["elongation_deg"] = separation_deg(line, -observer[:, :3])
    out["phase_angle_deg"] = separation_deg(line, line + observer[:, :3])
    major, minor, out["position_angle_deg"] = error_ellipses(places["covariance"])
    out["sigma_major_arcsec"] = major / ARCSEC
    out["sigma_minor_arcsec"] = minor / ARCSEC
    return out

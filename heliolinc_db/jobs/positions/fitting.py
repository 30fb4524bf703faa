"""The spans of catalogue objects, linkages and candidates: read where stored, else computed."""

import functools
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.followup.bodies import Candidates, Linkages
from heliolinc_db.jobs.positions.modes import set_pushed_modes, set_sampled_modes
from heliolinc_db.known.orbits import FLOOR_RAD, KNOWN_ORBIT, LISTED, ListedArray, known_orbits
from heliolinc_db.known.spans import PERIOD_DAYS, SPAN, Sources, SpanArray, fit_spans
from heliolinc_db.linking.extend.stored_orbits import square_roots
from heliolinc_db.orbits import astrometry
from heliolinc_db.orbits.nbody import Trajectory, new_trajectory
from heliolinc_db.ragged import Ints
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.planets import planets_between
from heliolinc_db.store.catalog import orbits as catalog
from heliolinc_db.store.catalog import positions as store
from heliolinc_db.store.catalog.positions import Chosen
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.workers import Workers

Result = TypeVar("Result")
_NUMBERED = np.dtype([("id", "i8"), *LISTED.descr])
PIECE_SPANS = 4096  # It bounds memory only.
_PIECES_AT_ONCE = 32


def catalog_sources(listed: ListedArray) -> Sources:
    orbits = known_orbits(listed, for_matching=True)
    labels = np.zeros(len(listed), SPAN)
    labels["comet_slope"] = np.where(listed["is_comet"], listed["g"], np.nan)
    labels["h_mag"] = np.where(listed["is_comet"] & np.isnan(listed["g"]), np.nan, listed["h"])
    labels["floor_rad"] = FLOOR_RAD
    labels["designation"] = listed["designation"]
    labels["solution_id"] = -1
    labels["is_guess"] = np.isfinite(orbits["widest_rad"])
    orbits["widest_rad"] = np.inf
    if "id" in (listed.dtype.names or ()):
        labels["body_id"] = -listed["id"]
    return Sources(orbits, labels)


def sources_of(bodies: Linkages | Candidates) -> Sources:
    orbits = np.zeros(len(bodies.states), KNOWN_ORBIT)
    orbits["epoch_mjd_tdb"] = bodies.epoch_mjd_tdb
    orbits["state"] = bodies.states
    orbits["push"] = bodies.pushes
    labels = np.zeros(len(orbits), SPAN)
    labels["h_mag"] = bodies.h_mag
    labels["comet_slope"] = bodies.comet_slope
    labels["floor_rad"] = astrometry.FLOOR_RAD
    labels["body_id"] = bodies.rows["linkage_id"]
    labels["solution_id"] = np.maximum(bodies.rows["solution_id"], 0)
    if isinstance(bodies, Candidates):
        return Sources(orbits, labels, functools.partial(set_sampled_modes, bodies))
    orbits["rounding"] = square_roots(np.nan_to_num(bodies.covariances))
    return Sources(orbits, labels, functools.partial(set_pushed_modes, bodies))


def fit_all(
    sources: Sources, periods: Ints, trajectory: Trajectory | None = None
) -> tuple[SpanArray, NDArray[np.void]]:
    ends = np.append(periods, periods + 1) * PERIOD_DAYS
    times = np.append(sources.orbits["epoch_mjd_tdb"], ends)
    # A comet's elements may be centuries old. A linkage's are so only if a year is mistyped.
    is_listed = (sources.labels["solution_id"] < 0).any()
    planets = planets_between(times.min(), times.max()) if is_listed else planets_around(times)
    return fit_spans(trajectory or new_trajectory(), planets, sources, periods)


def fitted(
    workers: Workers,
    rows: NDArray[np.void],
    as_sources: Callable[[NDArray[np.void]], Sources],
    periods: Ints,
    use: Callable[[SpanArray, NDArray[np.void]], Result],
) -> Iterator[Result]:
    """What `use` makes of the spans and index entries of each piece of these rows of orbits."""
    if not len(periods):
        return
    step = max(PIECE_SPANS // len(periods), 1)

    def fit_piece(first: int) -> Result:
        sources = as_sources(rows[first : first + step])
        return use(*fit_all(sources, periods, workers.workspace(new_trajectory)))

    firsts = range(0, len(rows), step)
    for start in range(0, len(firsts), _PIECES_AT_ONCE):
        yield from workers.map(fit_piece, firsts[start : start + _PIECES_AT_ONCE])


def read_block(connection: Connection, block: int, after_orbit_id: int) -> NDArray[np.void]:
    return catalog.read_block(connection, block, _NUMBERED, after_orbit_id)


def own_orbits(
    connection: Connection, chosen: Chosen
) -> Iterator[tuple[NDArray[np.void], Callable[[NDArray[np.void]], Sources]]]:
    """Batches of the chosen linkages and candidates, each with what makes sources of it."""
    for rows in store.read_linkages(connection, chosen):
        yield rows, lambda piece: sources_of(Linkages(piece))
    for rows in store.read_candidates(connection, chosen):
        yield rows, lambda piece: sources_of(Candidates(piece))


def scan_block(
    connection: Connection,
    workers: Workers,
    block: int,
    after_orbit_id: int,
    periods: Ints,
    box: store.Box,
    use: Callable[[SpanArray], Result],
) -> Iterator[Result]:
    """What `use` makes of the spans of a block of the catalogue. It gets all that enter the box."""
    first = max(block * catalog.BLOCK_ORBITS, after_orbit_id + 1)
    last = (block + 1) * catalog.BLOCK_ORBITS - 1
    stored = np.intersect1d(periods, store.current_periods(connection, of_catalog=True))
    for period in stored.tolist():
        spans = store.read_spans(connection, period, -last, -first, box)
        yield from workers.map(use, _pieces(spans))
    if len(others := np.setdiff1d(periods, stored)):
        listed = read_block(connection, block, after_orbit_id)
        yield from fitted(workers, listed, catalog_sources, others, lambda spans, _: use(spans))


def scan_own(
    connection: Connection,
    workers: Workers,
    chosen: Chosen,
    periods: Ints,
    box: store.Box,
    use: Callable[[SpanArray], Result],
) -> Iterator[Result]:
    """The same for the chosen linkages and candidates."""
    stored = np.intersect1d(periods, store.current_periods(connection, of_catalog=False))
    for period in stored.tolist():
        for spans in store.read_own_spans(connection, period, chosen, box):
            yield from workers.map(use, _pieces(spans))
    if len(others := np.setdiff1d(periods, stored)):
        for rows, as_sources in own_orbits(connection, chosen):
            yield from fitted(workers, rows, as_sources, others, lambda spans, _: use(spans))


def _pieces(spans: SpanArray) -> list[SpanArray]:
    return [spans[first : first + PIECE_SPANS] for first in range(0, len(spans), PIECE_SPANS)]

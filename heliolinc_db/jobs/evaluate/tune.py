"""The paper's sweep over one stored lunation. It changes no linkage."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.jobs.evaluate.labels import Labels
from heliolinc_db.jobs.link.loading import RegionRows
from heliolinc_db.jobs.pool import Pool
from heliolinc_db.jobs.tracklets.form import form_tracklets
from heliolinc_db.linking.preset import Paper
from heliolinc_db.linking.region.work_region import WorkRegion
from heliolinc_db.progress import Progress, log
from heliolinc_db.ragged import Ints, group_numbers
from heliolinc_db.simulation.scoring import LEAST_TRACKLETS, NO_OBJECT, PURE, judge
from heliolinc_db.simulation.sweep import GRIDS, Point, suggested_radius, sweep
from heliolinc_db.sky.lunations import nights_of_lunations
from heliolinc_db.sky.pixels import coarsen
from heliolinc_db.store.core.connection import Connection, sole_writer
from heliolinc_db.store.evaluations.scores import insert_rows
from heliolinc_db.store.observations.nights import read_nights
from heliolinc_db.store.observations.regions import Bounds, read_region
from heliolinc_db.workers import Workers

MOST_VALUES = 40
_SAMPLED_ORDER = 5  # Pixels of about two degrees.


@dataclass(frozen=True)
class TuneOptions:
    lunation: int | None = None  # None: the one with the most observations
    radii_rad: tuple[float, ...] = (1e-4, 1.5e-4, 2e-4, 3e-4, 4e-4, 6e-4, 1e-3, 1.5e-3, 2e-3, 3e-3,
                                    4e-3, 6e-3, 1e-2)  # fmt: skip
    dts_days: tuple[float, ...] = (1.0, 2.0, 5.0, 10.0, 20.0)
    finer_grids: bool = True  # Try these too, at the dt nearest to the paper's.
    max_tracklets: int = 5_000  # Of more, a sample is searched, against all their neighbours.


@dataclass(frozen=True)
class Sweep:
    sweep_id: int
    lunation: int
    n_tracklets: int
    n_available: int | None  # objects with three tracklets
    points: list[Point]
    dt_days: float  # of the S-curve, and of the finer grids
    suggested_radius_rad: float | None


def tune(connection: Connection, labels: Labels | None, options: TuneOptions) -> Sweep:
    radii = _checked(options.radii_rad, "radius", 1e-7, 0.1)
    dts = _checked(options.dts_days, "dt", 0.01, 1000)
    dt_days = min(dts, key=lambda dt: abs(np.log(dt / Paper().dt_days)))
    if options.max_tracklets < 1:
        raise UserError(f"the sample must have at least 1 tracklet, not {options.max_tracklets}")
    curves = [("nominal", dt) for dt in dts]
    curves += [(grid, dt_days) for grid in GRIDS if grid != "nominal" and options.finer_grids]
    with sole_writer(connection), Workers(1) as workers:
        form_tracklets(Pool(connection, workers))
        lunation, region = _read_lunation(connection, options.lunation, workers)
    usable = np.isfinite(region.attributables["sigma_rate"])
    is_centre = _sample(region, usable, options.max_tracklets)
    objects = _tracklet_objects(region, labels) if labels else None
    with Progress("sweeping hypotheses") as progress:
        points = list(sweep(region, is_centre, radii, curves, objects, progress.advance))
    suggestion = suggested_radius(
        [p for p in points if (p.grid, p.dt_days) == ("nominal", dt_days)]
    )
    n_tracklets = int(is_centre.sum())
    n_available = None if objects is None else _count_available(objects, usable, is_centre)
    heading = {
        "lunation": lunation,
        "truth": labels.source if labels else None,
        "n_tracklets": n_tracklets,
        "n_available": n_available,
        "suggested_radius_rad": suggestion,
    }
    with connection.transaction():
        sweep_id = insert_rows(connection, "sweeps", [heading])
        insert_rows(
            connection, "sweep_points", ({"sweep_id": sweep_id, **p._asdict()} for p in points)
        )
    return Sweep(sweep_id, lunation, n_tracklets, n_available, points, dt_days, suggestion)


def _checked(values: tuple[float, ...], name: str, low: float, high: float) -> list[float]:
    if not 0 < len(values) <= MOST_VALUES or not all(low <= value <= high for value in values):
        raise UserError(f"give 1 to {MOST_VALUES} values of {name}, from {low:g} to {high:g}")
    return sorted(set(map(float, values)))


def _read_lunation(
    connection: Connection, wanted: int | None, workers: Workers
) -> tuple[int, WorkRegion]:
    nights = read_nights(connection)
    lunations, back = np.unique(nights["lunation"], return_inverse=True)
    if not len(lunations):
        raise UserError("no observations are stored: run `heliolinc-db ingest FILE` first")
    busiest = lunations[np.bincount(back, nights["n_observations"]).argmax()]
    lunation = int(busiest) if wanted is None else wanted
    if lunation not in lunations.tolist():
        raise UserError(f"lunation {lunation} has no observations; lunation {busiest} has the most")
    bounds = Bounds(*nights_of_lunations(lunation, lunation))
    region_rows = RegionRows.around(connection, read_region(connection, bounds))
    if not len(region_rows.tracklets):
        raise UserError(f"lunation {lunation} has no tracklets: choose another with --lunation")
    return lunation, region_rows.loaded(connection, workers).region


def _sample(region: WorkRegion, usable: NDArray[np.bool_], most: int) -> NDArray[np.bool_]:
    """All the tracklets of some pixels, in a fixed shuffled order."""
    rows = np.flatnonzero(usable)
    if len(rows) <= most:
        return usable
    log.info("sampling %s of %s tracklets", f"{most:,}", f"{len(rows):,}")
    pixels = coarsen(
        region.seen.stored["healpix"][region.tracklets.first_rows[rows]], _SAMPLED_ORDER
    )
    turns = np.random.default_rng(0).permutation(12 * 4**_SAMPLED_ORDER)[pixels]
    return np.isin(np.arange(len(usable)), rows[np.argsort(turns, kind="stable")[:most]])


def _tracklet_objects(region: WorkRegion, labels: Labels) -> Ints:
    """A tracklet that mixes objects, or has an observation with no label, is of none."""
    objects = np.append(labels.numbered()[1], NO_OBJECT)[labels.rows_of(region.seen.stored)]
    verdicts, commonest = judge(
        group_numbers(region.tracklets.starts), objects[region.tracklets.rows]
    )
    return np.where(verdicts == PURE, commonest, NO_OBJECT)


def _count_available(objects: Ints, usable: NDArray[np.bool_], is_centre: NDArray[np.bool_]) -> int:
    numbers, counts = np.unique(objects[usable & (objects != NO_OBJECT)], return_counts=True)
    return int(np.isin(numbers[counts >= LEAST_TRACKLETS], objects[is_centre]).sum())

"""A null run: how many linkages chance alone gives, counted on scrambled nights.

A real run peels its secure linkages away, and weighs the doubtful ones against what is left. So it
is what is left that is scrambled, and it is linked with the real run's settings and errors.

Few false linkages are three strangers. Most are two nights of a real object and one of another, so
each promising pair of nights is turned as one, and meets new strangers.
"""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from heliolinc_db.errors import UserError
from heliolinc_db.jobs.evaluate.scratch import chosen_nights, scratch_database
from heliolinc_db.jobs.link.run import LinkOptions, link
from heliolinc_db.jobs.version import code_version
from heliolinc_db.linking.extend.grow import SECURE_CHANCE
from heliolinc_db.linking.preset import preset_from_parameters
from heliolinc_db.progress import Progress
from heliolinc_db.ragged import lookup
from heliolinc_db.simulation.scrambling import scrambled
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.store.catalog.attributions import attributed_tracklet_ids
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.statistics import refresh_statistics
from heliolinc_db.store.evaluations import null_runs as store
from heliolinc_db.store.observations.regions import Bounds
from heliolinc_db.store.runs.units import last_run_id, read_run

WIDEST_SHIFT_DEG = 10.0  # Farther, the rates no longer suit the place on the sky.


@dataclass(frozen=True)
class NullOptions:
    lunations: tuple[int, int] | None = None  # the first and the last; None for all
    seed: int = 1
    shift_deg: float = 1.0  # the farthest that a night is turned along the ecliptic
    workers: int | None = None  # This and the next are as in LinkOptions.
    unit_observations: int | None = None
    keep: str | Path | None = None  # a new folder in which to leave the scratch database


@dataclass(frozen=True)
class NullRun:
    """A row of null_runs, whose comments say what each field is."""

    null_run_id: int
    run_id: int
    n_observations: int
    n_linkages: int
    sum_chance: float
    n_real_linkages: int
    real_sum_chance: float


def null_run(connection: Connection, options: NullOptions) -> NullRun:
    _check(options)
    nights = chosen_nights(connection, options.lunations)
    run_id = last_run_id(connection)
    run = None if run_id is None else read_run(connection, run_id)
    if run is None or nights["revision"].max() > run.revision:
        raise UserError("a null run scrambles what `link` leaves over: run `link` first")
    settings = run.parameters["settings"]
    bounds = Bounds(int(nights["night"].min()), int(nights["night"].max()))
    known = np.zeros(0, np.int64)
    if settings["unknown_only"]:
        known = attributed_tracklet_ids(connection, bounds.lunations[0], bounds.lunations[-1])
    n_real, real_sum = store.count_and_chance(connection, bounds)
    with scratch_database(nights, Path(options.keep) if options.keep else None) as copy:
        with copy.connect() as scratch, Progress("scrambling a copy of what is left over"):
            left = store.copy_leftovers(connection, scratch, bounds, SECURE_CHANCE, known)
            pairs = store.read_pairs(connection, bounds)
            place = lookup(pairs["observation_id"], left["observation_id"])
            pair = np.append(pairs["cluster_id"], 0)[place]
            groups = np.where(place < 0, left["night"], left["night"].max(initial=0) + pair)
            rng = np.random.default_rng(options.seed)
            directions = unit_vectors(left["ra_deg"], left["dec_deg"])
            turned = scrambled(rng, directions, groups, options.shift_deg)
            store.move_observations(scratch, left["observation_id"], turned)
            refresh_statistics(scratch, ("observations", "nights"))
        linking = LinkOptions(workers=options.workers, unit_observations=options.unit_observations)
        link(copy, preset_from_parameters(settings["preset"]), linking)
        with copy.connect() as scratch:
            n_linkages, sum_chance = store.count_and_chance(scratch, bounds)
    result = NullRun(0, run.run_id, len(left), n_linkages, sum_chance, n_real, real_sum)
    row = dataclasses.asdict(result) | {
        "first_night": bounds.first_night,
        "last_night": bounds.last_night,
        "seed": options.seed,
        "shift_deg": options.shift_deg,
        "code_version": code_version(),
    }
    del row["null_run_id"]
    return dataclasses.replace(result, null_run_id=store.add_null_run(connection, row))


def _check(options: NullOptions) -> None:
    if not 0 < options.shift_deg <= WIDEST_SHIFT_DEG:
        raise UserError(f"the shift must be above 0 and at most {WIDEST_SHIFT_DEG:g} degrees")
    if not 0 <= options.seed < 2**63:
        raise UserError("the seed must be from 0 to 2^63 - 1")
    for name in ("workers", "unit_observations"):
        if (given := getattr(options, name)) is not None and given < 1:
            raise UserError(f"{name.replace('_', '-')} must be at least 1")

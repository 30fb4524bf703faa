"""What naming a night's detections and finding its appearances cost, beside ingesting it.

    python benchmarks/night.py [--detections N] [--orbits N] [--exposures N] [--nights N]

It simulates a catalogue, and nights of two visits to each of many fields around opposition. Each
night's dates are covered before it is timed. Times are of CPU, with the database server's, so this
runs on Linux only. The exit status is 1 if the answers are wrong.
"""

import argparse
import contextlib
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from match import EPOCH_MJD, NEW_MOON_MJD, draw_orbits, write_catalog
from numpy.typing import NDArray
from scipy.spatial import KDTree

from heliolinc_db.jobs.catalog.load import load_catalog
from heliolinc_db.jobs.catalog.match import attribute_tracklets
from heliolinc_db.jobs.exposures.appearances import update_appearances
from heliolinc_db.jobs.ingest.run import ingest
from heliolinc_db.jobs.pool import Pool
from heliolinc_db.jobs.positions.cover import cover_catalog
from heliolinc_db.orbits.elements import states_of
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import BODY, Patch, opposition
from heliolinc_db.simulation.files import write_detections
from heliolinc_db.sky.directions import ra_dec_deg, unit_vectors
from heliolinc_db.store.core.connection import Connection, scalar, sole_writer
from heliolinc_db.store.server.database import open_database
from heliolinc_db.workers import Workers

RADIUS_DEG = 1.75
SURVEY_RADIUS_DEG = 55
EFFICIENCY = 0.7
_CHORD = 2 * np.sin(np.radians(RADIUS_DEG) / 2)


def cpu_seconds(connection: Connection) -> float:
    """Of this process, and of the server's process for this connection."""
    fields = (
        Path(f"/proc/{connection.info.backend_pid}/stat").read_text().rpartition(")")[2].split()
    )
    return time.process_time() + (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def draw_fields(rng: np.random.Generator, night: int, count: int) -> NDArray[np.float64]:
    """Unit vectors of fields that do not overlap."""
    fields = np.empty((0, 3))
    for centre in opposition(night, SURVEY_RADIUS_DEG).directions(rng, 100 * count):
        if len(fields) < count and (np.linalg.norm(fields - centre, axis=1) > 2 * _CHORD).all():
            fields = np.vstack([fields, centre])
    return fields


def write_night(
    folder: Path, bodies: NDArray[np.void], night: int, n_exposures: int, n_detections: int
) -> int:
    """Returns how many of the detections are of the bodies."""
    rng = np.random.default_rng(night)
    fields = draw_fields(rng, night, n_exposures // 2)
    (middle,) = survey.nightly_visits([night], per_night=1)
    rough = survey.observe_bodies(rng, bodies, middle[None])
    distance, field = KDTree(fields).query(unit_vectors(rough["ra_deg"], rough["dec_deg"]))
    field[distance > 1.3 * _CHORD] = -1
    lines = ["exposure_id,mjd_utc,station,ra_deg,dec_deg,radius_deg,band,limiting_mag"]
    real = []
    patches = []
    for k, (centre, ra, dec) in enumerate(zip(fields, *ra_dec_deg(fields), strict=True)):
        seconds = 30 * (k + k // 50 * 50 + np.array([0, 50]) - len(fields))
        visits = survey.visits_at(middle["mjd_utc"] + seconds / 86400)
        seen = survey.observe_bodies(rng, bodies[field == k], visits, efficiency=EFFICIENCY)
        offset = unit_vectors(seen["ra_deg"], seen["dec_deg"]) - centre
        real.append(seen[np.linalg.norm(offset, axis=1) < _CHORD])
        patches.append((Patch(ra, dec, RADIUS_DEG, middle["mjd_utc"]), visits))
        lines += [f"{mjd},{mjd},X05,{ra},{dec},{RADIUS_DEG},V,30" for mjd in visits["mjd_utc"]]
    n_real = sum(map(len, real))
    per_visit = max(n_detections - n_real, 0) // (2 * len(fields))
    false = [survey.false_detections(rng, *patch, per_visit) for patch in patches]
    write_detections(folder / f"{night}.csv", survey.as_observed(*real, *false))
    (folder / f"{night}-exposures.csv").write_text("\n".join(lines))
    return n_real


@contextlib.contextmanager
def timing(connection: Connection, costs: list[float]) -> Iterator[None]:
    start = cpu_seconds(connection)
    yield
    costs.append(cpu_seconds(connection) - start)


def run_night(pool: Pool, folder: Path, night: int) -> list[float]:
    connection = pool.connection
    costs: list[float] = []
    with timing(connection, costs):
        ingest(connection, [folder / f"{night}.csv"], pool=pool)
    ingest(connection, [folder / f"{night}-exposures.csv"])
    with sole_writer(connection):
        cover_catalog(pool)
        with timing(connection, costs):
            attribute_tracklets(pool)
        with timing(connection, costs):
            update_appearances(pool)
    return costs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--detections", type=int, default=1_000_000)
    parser.add_argument("--orbits", type=int, default=1_500_000)
    parser.add_argument("--exposures", type=int, default=1000)
    parser.add_argument("--nights", type=int, default=3)
    arguments = parser.parse_args()
    rng = np.random.default_rng(1)
    orbits = draw_orbits(rng, arguments.orbits)
    bodies = np.zeros(len(orbits), BODY)
    bodies["epoch_mjd_tdb"] = EPOCH_MJD
    bodies["state"] = states_of(orbits, EPOCH_MJD)
    bodies["h_mag"] = 17.0
    print("| night | appearances | detected | of | ingest | naming | appearances | over ingest |")
    print("|---" * 8 + "|")
    passed = True
    with (
        tempfile.TemporaryDirectory() as scratch,
        open_database(Path(scratch) / "db") as database,
        database.connect() as connection,
        Workers() as workers,
    ):
        folder = Path(scratch)
        write_catalog(folder / "MPCORB.DAT", orbits, rng)
        load_catalog(connection, [folder / "MPCORB.DAT"], match=False)
        for number, night in enumerate(range(NEW_MOON_MJD, NEW_MOON_MJD + arguments.nights), 1):
            n_real = write_night(folder, bodies, night, arguments.exposures, arguments.detections)
            costs = run_night(Pool(connection, workers), folder, night)
            n_rows, n_detected = (
                scalar(connection, f"SELECT count({what}) FROM appearances WHERE night = {night}")
                for what in ("*", "observation_id")
            )
            times = " | ".join(f"{cost:.2f} s" for cost in costs)
            ratio = sum(costs[1:]) / costs[0]
            print(
                f"| {number} | {n_rows:,} | {n_detected:,} | {n_real:,} | {times} | {ratio:.2f} |"
            )
            # One orbit in eight is too poor for its detections to be named with certainty.
            passed &= 0.85 * n_real < n_detected <= 1.001 * n_real
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())

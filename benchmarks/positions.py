"""What the stored positions cost: to make, to ask for a cone, and to name a night's detections.

    python benchmarks/positions.py [--orbits N] [--detections N] [--keep FOLDER]

It simulates a catalogue and one night, on which each body is seen twice. CPU times include the
database server's. A cone is timed beside a `cone_search` that returns as many rows, as the least of
several tries within the server. The exit status is 1 if the answers are wrong.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import match
import numpy as np
from scipy.spatial import KDTree

from heliolinc_db.formats.mpc.designations import pack
from heliolinc_db.orbits.elements import states_of
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import BODY, opposition
from heliolinc_db.simulation.files import write_detections
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.server.database import open_database

RADIUS_DEG = 1.75
TRIES = 15
_JOB = """
import sys
from heliolinc_db.jobs.catalog.match import attribute_tracklets
from heliolinc_db.jobs.pool import Pool
from heliolinc_db.jobs.tracklets.form import form_tracklets
from heliolinc_db.store.server.database import open_database
from heliolinc_db.workers import Workers
with open_database(sys.argv[1]) as database, database.connect() as connection, Workers() as workers:
    {}(Pool(connection, workers))
"""


def make_night(folder: Path, n_orbits: int, n_detections: int) -> dict[tuple[float, float], str]:
    """Writes the two files. Returns the object at each RA and declination, or '' if unknown."""
    rng = np.random.default_rng(1)
    listed = match.draw_orbits(rng, n_orbits)
    unlisted = match.draw_orbits(rng, 2 * n_detections)
    match.write_catalog(folder / "MPCORB.DAT", listed, rng)
    with (folder / "MPCORB.DAT").open() as file:
        is_well_known = np.array([line[105] < "3" for line in file])
    visible = match.near_opposition(listed)
    known = visible[is_well_known[visible]][: int(match.KNOWN_SHARE * n_detections / 2)]
    unknown = match.near_opposition(unlisted)[: n_detections // 2 - len(known)]
    bodies = np.zeros(len(known) + len(unknown), BODY)
    bodies["epoch_mjd_tdb"] = match.EPOCH_MJD
    bodies["state"] = states_of(np.concatenate([listed[known], unlisted[unknown]]), match.EPOCH_MJD)
    bodies["h_mag"] = 17.0
    seen = survey.observe_bodies(rng, bodies, survey.nightly_visits([match.NEW_MOON_MJD], "F51"))
    write_detections(folder / "night.csv", seen)
    names = [pack(str(row + 1)) for row in known.tolist()] + [""] * len(unknown)
    rows = seen[["ra_deg", "dec_deg", "body"]].tolist()
    return {(ra_deg, dec_deg): names[body] for ra_deg, dec_deg, body in rows}


def least_ms(connection: Connection, source: str) -> float:
    query = f"EXPLAIN (ANALYZE, TIMING OFF, FORMAT JSON) SELECT * FROM {source}".encode()
    plans = [connection.execute(query).fetchall()[0][0][0] for _ in range(TRIES)]
    return float(min(plan["Planning Time"] + plan["Execution Time"] for plan in plans))


def time_cones(connection: Connection) -> None:
    """At opposition, where the sky is fullest, at the middle and the end of a period."""
    patch = opposition(match.NEW_MOON_MJD, RADIUS_DEG)
    centre = f"{patch.ra_deg}, {patch.dec_deg}"
    print("\n| MJD | rows | objects_in_cone, ms | cone_search, ms | ratio |\n|---|---|---|---|---|")
    for mjd_utc in (61008.0, 61000.0, 60992.1):
        cone = f"objects_in_cone({centre}, {RADIUS_DEG}, {mjd_utc}, 'F51')"
        rows = scalar(connection, f"SELECT count(*) FROM {cone}")
        radius_deg = scalar(
            connection,
            f"SELECT separation_deg({centre}, ra_deg, dec_deg) FROM cone_search({centre}, 20)"
            f" ORDER BY 1 OFFSET {rows - 1} LIMIT 1",
        )
        ours = least_ms(connection, cone)
        plain = least_ms(connection, f"cone_search({centre}, {radius_deg})")
        print(f"| {mjd_utc} | {rows:,} | {ours:.2f} | {plain:.2f} | {ours / plain:.1f} |")
    many = "generate_series(1, 100) k, position_of(k::text, 61000.5, 'F51')"
    print(f"\nposition_of: {least_ms(connection, many) / 100:.2f} ms")
    size = "SELECT pg_total_relation_size('position_spans') / count(*) FROM position_spans"
    print(f"a span: {scalar(connection, size)} bytes")


def check_names(connection: Connection, truth: dict[tuple[float, float], str]) -> bool:

    rows = connection.execute(
        "SELECT ra_deg, dec_deg, k.designation"
        " FROM known_observations k JOIN observations USING (observation_id, lunation)"
    ).fetchall()
    names = np.array(list(truth.values()))
    due = names[KDTree(list(truth)).query([row[:2] for row in rows])[1]]
    right = np.count_nonzero(due == [row[2] for row in rows])
    total = np.count_nonzero(names)
    print(f"detections: {right:,} named rightly of {total:,}, {len(rows) - right:,} wrongly")
    return bool(right >= 0.99 * total and len(rows) - right <= 0.001 * total)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--orbits", type=int, default=1_500_000)
    parser.add_argument("--detections", type=int, default=1_000_000)
    parser.add_argument("--keep", type=Path, help="a new folder for the files and the database")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        truth = make_night(folder, arguments.orbits, arguments.detections)
        db = folder / "db"
        dates = str(match.NEW_MOON_MJD - 30), str(match.NEW_MOON_MJD + 30)
        costs = {
            "catalog load": match.run(db, "catalog", "load", folder / "MPCORB.DAT"),
            "cover, 60 days": match.run(db, "cover", *dates),
            "ingest": match.run(db, "ingest", folder / "night.csv"),
            "forming tracklets": match.run_python("-c", _JOB.format("form_tracklets"), db),
            "attribution": match.run_python("-c", _JOB.format("attribute_tracklets"), db),
        }
        print(f"{arguments.orbits:,} orbits, {len(truth):,} detections\n")
        print("| step | CPU s | peak MiB |\n|---|---|---|")
        for step, cost in costs.items():
            print(f"| {step} | {cost.cpu_s:.1f} | {cost.peak_mib:.0f} |")
        with open_database(db) as database, database.connect() as connection:
            time_cones(connection)
            return 0 if check_names(connection, truth) else 1


if __name__ == "__main__":
    sys.exit(main())

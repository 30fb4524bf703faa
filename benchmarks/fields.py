"""Finding many orbits in a survey's visits, beside kete's `fov_state_check`.

    python benchmarks/fields.py VISITS --kete PYTHON [--orbits FILE] [--count N]

VISITS is a file of exposures that are circles, and PYTHON is an interpreter that has kete 3.3 and
its kernels. Without --orbits they are simulated. Both programs get the same states and cones, and
run on one thread. Ours is timed from the open database to the table of places and errors, with the
server's time; kete's is the one call. The exit status is 1 if the two find different bodies.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from match import draw_orbits, write_catalog
from night import cpu_seconds

import heliolinc_db
from heliolinc_db.jobs.exposures.precovery import orbits_in, precover
from heliolinc_db.known.orbits import known_orbits
from heliolinc_db.sky.timescales import utc_to_tdb
from heliolinc_db.store.exposures.appearances import read_exposures
from heliolinc_db.store.server.database import open_database

PEER = """
import sys, time
import kete, numpy as np

given = np.load(sys.argv[1])
states = [
    kete.State(str(k), 2400000.5 + epoch, state[:3], state[3:], kete.Frames.Equatorial, 10)
    for k, (epoch, state) in enumerate(zip(given["epochs"], given["states"].tolist()))
]
cones = [
    kete.ConeFOV(kete.Vector.from_ra_dec(ra, dec), radius,
                 kete.spice.mpc_code_to_ecliptic(station, 2400000.5 + mjd))
    for station, (mjd, ra, dec, radius) in zip(given["stations"].tolist(), given["cones"].tolist())
]
start = time.process_time()
found = kete.fov_state_check(states, cones)
cpu_s = time.process_time() - start
rows = [(int(body.desig), one.fov.observer.jd - 2400000.5) for one in found for body in one.states]
np.savez(sys.argv[2], cpu_s=cpu_s, rows=rows)
"""


def pairs(bodies: np.ndarray, mjd_tdb: np.ndarray, times: np.ndarray) -> set[tuple[int, int]]:
    """Each as a body's row, and the place of its exposure among the sorted times."""
    return set(zip(bodies.tolist(), np.searchsorted(times, mjd_tdb - 1e-6).tolist(), strict=True))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("visits", type=Path)
    parser.add_argument("--kete", required=True, metavar="PYTHON")
    parser.add_argument("--orbits", type=Path)
    parser.add_argument("--count", type=int, default=20_000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if not arguments.orbits:
            rng = np.random.default_rng(1)
            write_catalog(folder / "orbits.txt", draw_orbits(rng, arguments.count), rng)
        listed = orbits_in(arguments.orbits or folder / "orbits.txt")
        assert isinstance(listed, np.ndarray)
        listed = listed[: arguments.count]
        with open_database(folder / "db") as database, database.connect() as connection:
            with heliolinc_db.connect(database.url()) as client:
                client.load_exposures(arguments.visits)
            precover(connection, listed[:1], 0)  # It loads the compiled code.
            start = cpu_seconds(connection)
            ours = precover(connection, listed, 0)
            our_cpu_s = cpu_seconds(connection) - start
            exposures = read_exposures(connection)
        orbits = known_orbits(listed)
        times = utc_to_tdb(exposures["mjd_utc"])
        cones = np.c_[times, exposures["ra_deg"], exposures["dec_deg"], exposures["radius_deg"]]
        np.savez(folder / "in.npz", epochs=orbits["epoch_mjd_tdb"], states=orbits["state"],
                 cones=cones, stations=exposures["station"].astype("U"))  # fmt: skip
        command = [
            arguments.kete,
            "-I",
            "-c",
            PEER,
            str(folder / "in.npz"),
            str(folder / "out.npz"),
        ]
        subprocess.run(command, check=True, env=os.environ | {"RAYON_NUM_THREADS": "1"})
        theirs = dict(np.load(folder / "out.npz"))
    row_of = {name: k for k, name in enumerate(listed["designation"].astype("U").tolist())}
    bodies = np.array([row_of[name] for name in ours["designation"].tolist()])
    times = np.sort(times)
    our_pairs = pairs(bodies, utc_to_tdb(ours["mjd_utc"]), times)
    their_pairs = pairs(theirs["rows"][:, 0].astype(int), theirs["rows"][:, 1], times)
    print(f"{len(listed):,} orbits in {len(times):,} exposures\n")
    print("| program | CPU s | appearances | that the other lacks |\n|---|---|---|---|")
    for name, cpu_s, own, other in (
        ("heliolinc-db", our_cpu_s, our_pairs, their_pairs),
        ("kete", float(theirs["cpu_s"]), their_pairs, our_pairs),
    ):
        print(f"| {name} | {cpu_s:.2f} | {len(own):,} | {len(own - other):,} |")
    return int(len(our_pairs ^ their_pairs) > 0.001 * len(their_pairs))


if __name__ == "__main__":
    sys.exit(main())

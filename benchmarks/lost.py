"""What `catalog identify` finds, whether its probabilities are true, and what it costs.

    PYTHONPATH=. python benchmarks/lost.py crowd [--radius DEG] [--lost MIN MAX] [--found MIN MAX]
    PYTHONPATH=. python benchmarks/lost.py real FOLDER
    PYTHONPATH=. python benchmarks/lost.py cost [--orbits N]

`crowd` fills a patch with all the belt's bodies. Half are lost, and half are found years later;
with --unrelated, none is both. `real` takes two short arcs of each object in a labelled sky.
`cost` loads a catalogue of unrelated lost orbits, and runs the command.
"""

import argparse
import csv
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

import heliolinc_db
from heliolinc_db.formats.mpc.designations import pack
from heliolinc_db.known.identification import BODY, Arcs
from heliolinc_db.known.orbits import LISTED
from heliolinc_db.linking.region.observations import arrange_observations
from heliolinc_db.orbits.solve import solve_orbit
from heliolinc_db.ragged import pick, starts_of
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.regions import Bounds, read_region
from heliolinc_db.store.server.database import open_database
from tests import lost_orbits

BINS = (0.01, 0.5, 0.9, 0.999, 1.1)
ARC_DAYS = 20


def describe(listed: np.ndarray, found: Arcs, body: np.ndarray) -> None:
    n_true, joints, is_true = lost_orbits.identified(listed, found, body)
    print(f"{len(listed)} lost, {len(found.bodies)} found, {n_true} both")
    for k, low in enumerate(BINS[:-1]):
        rows = np.digitize(joints["probability"], BINS) == k + 1
        expected = (1 - joints["probability"][rows]).sum()
        n_false = (~is_true[rows]).sum()
        print(f"from {low}: {rows.sum()} proposed, {n_false} false, {expected:.2f} expected")


def crowd(arguments: argparse.Namespace, rng: np.random.Generator) -> None:
    states, h_mag = lost_orbits.crowd(rng, arguments.radius)
    is_lost, is_found = rng.random((2, len(states))) < 0.5
    is_found = ~is_lost if arguments.unrelated else is_found
    arcs = arguments.lost, arguments.found
    describe(*lost_orbits.two_apparitions(rng, states, h_mag, is_lost, is_found, *arcs))


def real(arguments: argparse.Namespace, rng: np.random.Generator) -> None:
    with tempfile.TemporaryDirectory() as folder, heliolinc_db.connect(folder) as client:
        client.ingest(arguments.folder / "tracklets.psv")
        with open_database(folder) as database, database.connect() as connection:
            bounds = Bounds(int(lost_orbits.FIRST_MJD), int(lost_orbits.CATALOGUE_MJD))
            stored = read_region(connection, bounds)
            seen = arrange_observations(stored, read_error_model(connection), lost_orbits.planets())
    with (arguments.folder / "truth.csv").open() as file:
        labels = {_key(row): int(row["object"]) for row in csv.DictReader(file)}
    objects = np.array([labels.get(_key(row), -1) for row in seen.stored])
    sides: tuple[list, list] = [], []
    for number in np.unique(objects[objects >= 0]):
        own = pick(seen.astrometry, objects == number)
        if len(fits := _two_arcs(rng, np.sort(own, order="mjd_tdb"))) == 2:
            for side, fit in zip(sides, fits, strict=True):
                side.append(fit)
    lost, found = (
        Arcs(
            np.array([body for body, _ in side], BODY),
            np.concatenate([rows for _, rows in side]),
            starts_of(np.array([len(rows) for _, rows in side])),
        )
        for side in sides
    )
    describe(lost_orbits.as_listed(lost), found, np.tile(np.arange(len(found.bodies)), 2))


def _key(row: dict | np.void) -> tuple[float, float]:
    return round(float(row["ra_deg"]), 4), round(float(row["dec_deg"]), 4)


def _two_arcs(rng: np.random.Generator, seen: np.ndarray) -> list[tuple[tuple, np.ndarray]]:
    """Each has three nights or more within ARC_DAYS, and they are over 300 days apart."""
    times = seen["mjd_tdb"]
    fits: list[tuple[tuple, np.ndarray]] = []
    for start in rng.permutation(times):
        rows = seen[(times >= start) & (times < start + ARC_DAYS)]
        n_nights = 1 + np.count_nonzero(np.diff(rows["mjd_tdb"]) > 0.5)
        is_apart = all(abs(start - body[0]) > 300 for body, _ in fits)
        is_wanted = len(fits) < 2 and n_nights >= 3 and is_apart
        if is_wanted and (best := solve_orbit(rows, lost_orbits.planets()).best):
            body = best.epoch_mjd_tdb, best.state, best.covariance, np.nan, 0
            fits.append((body, rows[~best.outliers]))
    return fits


def cost(arguments: argparse.Namespace, rng: np.random.Generator) -> None:
    """The orbits are the belt's, and were last seen near opposition in the ten years before."""
    count = arguments.orbits
    listed = np.zeros(count, LISTED)
    listed["e"] = np.minimum(rng.rayleigh(0.11, count), 0.5)
    a_au = rng.uniform(2.15, 3.2, count)
    listed["q"] = a_au * (1 - listed["e"])
    listed["i"] = rng.rayleigh(7.5, count)
    listed["node"], listed["argperi"] = rng.uniform(0, 360, (2, count))
    listed["last_obs_mjd"] = lost_orbits.CATALOGUE_MJD - rng.integers(0, 3650, count)
    longitude = 100.5 + 0.9856 * (listed["last_obs_mjd"] - 51544.5)  # the Earth's
    anomaly_deg = (longitude - listed["node"] - listed["argperi"]) % 360
    listed["peri_time"] = listed["last_obs_mjd"] - anomaly_deg * a_au**1.5 / 0.9856
    listed["arc_length_total"] = days = np.exp(rng.uniform(np.log(3), np.log(100), count)).round()
    listed["u_param"] = 9 - np.searchsorted([5, 10, 20, 40, 80], days)
    listed["h"] = rng.normal(18, 1, count)
    names = [
        pack(f"{1990 + k % 30} A{'ABCDEFGHJK'[k // 30 % 10]}{k // 300 + 1}") for k in range(count)
    ]
    with tempfile.TemporaryDirectory() as folder, heliolinc_db.connect(f"{folder}/db") as client:
        (path := Path(folder, "orbits")).write_text(
            "\n".join(lost_orbits.mpcorb_lines(listed, names))
        )
        client.load_catalog(path, match=False)
        started = time.process_time()
        print(client.identify(fits=arguments.fits), f"{time.process_time() - started:.0f} CPU s")
        print(client.query("SELECT probability FROM proposed_identifications ORDER BY 1 DESC"))
    print(f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("crowd", "real", "cost"))
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--radius", type=float, default=2.0)
    parser.add_argument("--lost", type=int, nargs=2, default=(3, 60), help="the arcs' days")
    parser.add_argument("--found", type=int, nargs=2, default=(3, 20), help="the arcs' days")
    parser.add_argument("--unrelated", action="store_true")
    parser.add_argument("--orbits", type=int, default=30_000)
    parser.add_argument("--fits", type=int, default=5000)
    arguments = parser.parse_args()
    run = {"crowd": crowd, "real": real, "cost": cost}[arguments.what]
    run(arguments, np.random.default_rng(arguments.seed))


if __name__ == "__main__":
    main()

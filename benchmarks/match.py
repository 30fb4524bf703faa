"""What matching a lunation to the catalogue costs, beside linking that lunation.

    python benchmarks/match.py [--tracklets N] [--orbits N] [--keep FOLDER]

It simulates a catalogue, and tracklets of which some are the catalogue's objects. Each step is the
real command in a process of its own, and its CPU time includes the database server's. Matching is
the attribution of every tracklet and detection, and the naming of every linkage. Then one orbit in
a hundred changes, and the catalogue is loaded again. The exit status is 1 if the answers are wrong.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats.mpc.designations import base62, pack
from heliolinc_db.orbits.elements import ELEMENTS, states_of
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import BODY
from heliolinc_db.simulation.files import tracklet_numbers, write_tracklets
from heliolinc_db.sky.constants import DEGREE, GM_SUN
from heliolinc_db.sky.planets import earth_states, planets_between
from heliolinc_db.store.server.database import open_database

NEW_MOON_MJD, EPOCH_MJD, PACKED_EPOCH = 60_999, 60_800, "K2555"
NIGHTS = range(NEW_MOON_MJD - 11, NEW_MOON_MJD + 12)
NIGHTS_SEEN = 4  # for the average body
KNOWN_SHARE = 0.7
NEO_SHARE = 0.025


class Cost(NamedTuple):
    cpu_s: float
    peak_mib: float


def draw_orbits(rng: np.random.Generator, count: int) -> NDArray[np.void]:
    """The main belt and near-Earth objects, rounded as MPCORB.DAT rounds them."""
    orbits, near = np.empty(count, ELEMENTS), rng.random(count) < NEO_SHARE
    a = np.where(near, rng.uniform(1.3, 2.8, count), rng.uniform(2.15, 3.25, count))
    e = np.where(near, 1 - rng.uniform(0.6, 1.3, count) / a, rng.rayleigh(0.11, count) % 0.35)
    orbits["a_au"], orbits["e"] = a.round(7), e.round(7)
    orbits["i_deg"] = rng.rayleigh(7, count).round(5)
    for angle in ("node_deg", "argperi_deg", "mean_anomaly_deg"):
        orbits[angle] = rng.uniform(0, 360, count).round(5)
    orbits["q_au"] = orbits["a_au"] * (1 - orbits["e"])
    orbits["peri_mjd_tdb"] = EPOCH_MJD - orbits["mean_anomaly_deg"] / motion_deg_per_day(orbits)
    return orbits


def motion_deg_per_day(orbits: NDArray[np.void]) -> NDArray[np.float64]:
    return np.sqrt(GM_SUN / orbits["a_au"] ** 3) / DEGREE


def write_catalog(path: Path, orbits: NDArray[np.void], rng: np.random.Generator) -> None:
    """Row k is the minor planet numbered k + 1. One orbit in eight is from a single opposition."""
    columns = orbits[["mean_anomaly_deg", "argperi_deg", "node_deg", "i_deg", "e", "a_au"]]
    motions, poor = motion_deg_per_day(orbits), rng.random(len(orbits)) < 1 / 8
    quality = np.where(poor, rng.integers(4, 10, len(orbits)), rng.integers(0, 3, len(orbits)))
    with path.open("w") as file:
        for k, row in enumerate(columns):
            mean, peri, node, i, e, a = row.item()
            arc, last = ("  1   20 days", 20150601) if poor[k] else (" 10 2005-2025", 20250301)
            line = (
                f"{pack(str(k + 1)):7} 17.00  0.15 {PACKED_EPOCH} {mean:9.5f}  {peri:9.5f}  "
                f"{node:9.5f}  {i:9.5f}  {e:9.7f} {motions[k]:11.8f} {a:11.7f}  {quality[k]} "
                f"SIMULATED   100 {arc} 0.40"
            )
            file.write(f"{line:194}{last}\n")


def revise_catalog(path: Path) -> None:
    """One orbit in a hundred gets another last digit of its mean anomaly."""
    lines = path.read_text().splitlines(keepends=True)
    for k in range(0, len(lines), 100):
        lines[k] = f"{lines[k][:34]}{int(lines[k][34]) ^ 1}{lines[k][35:]}"
    path.write_text("".join(lines))


def near_opposition(orbits: NDArray[np.void]) -> NDArray[np.int64]:
    earth = earth_states(planets_between(NEW_MOON_MJD, NEW_MOON_MJD), [NEW_MOON_MJD])[0, :3]
    lines = states_of(orbits, NEW_MOON_MJD)[:, :3] - earth
    return np.flatnonzero(lines @ earth > 0.5 * np.linalg.norm(lines, axis=1))


def observe(rng: np.random.Generator, orbits: NDArray[np.void]) -> NDArray[np.void]:
    bodies = np.zeros(len(orbits), BODY)
    bodies["epoch_mjd_tdb"], bodies["state"] = EPOCH_MJD, states_of(orbits, EPOCH_MJD)
    bodies["h_mag"], parts = 17.0, []
    for night in NIGHTS:
        seen = np.flatnonzero(rng.random(len(bodies)) < NIGHTS_SEEN / len(NIGHTS))
        visits = survey.nightly_visits([night], "F51", 0.15, per_night=3, gap_minutes=20)
        parts.append(survey.observe_bodies(rng, bodies[seen], visits))
        parts[-1]["body"] = seen[parts[-1]["body"]]
    return np.concatenate(parts)


def make_sky(folder: Path, n_tracklets: int, n_orbits: int) -> dict[str, str | None]:
    """Writes the two files. Returns each tracklet's object, or None if the catalogue lacks it."""
    rng, n_bodies = np.random.default_rng(1), n_tracklets // NIGHTS_SEEN
    listed, unlisted = draw_orbits(rng, n_orbits), draw_orbits(rng, 4 * n_bodies)
    write_catalog(folder / "MPCORB.DAT", listed, rng)
    with (folder / "MPCORB.DAT").open() as file:
        well_known = np.array([line[105] < "3" for line in file])
    visible = near_opposition(listed)
    known = rng.permutation(visible[well_known[visible]])[: int(KNOWN_SHARE * n_bodies)]
    unknown = near_opposition(unlisted)[: n_bodies - len(known)]
    detections = observe(rng, np.concatenate([listed[known], unlisted[unknown]]))
    write_tracklets(folder / "tracklets.obs", detections)
    names = [pack(str(row + 1)) for row in known.tolist()] + [None] * len(unknown)
    pairs = zip(tracklet_numbers(detections).tolist(), detections["body"].tolist(), strict=True)
    return {f"t{base62(number, 5)}": names[body] for number, body in pairs}


def run(db: Path, *words: str | Path) -> Cost:
    return run_python("-m", "heliolinc_db", "--db", db, *words)


def run_python(*words: str | Path) -> Cost:
    """The process starts and stops the server, so the server's time is counted as its own."""
    process = subprocess.Popen([sys.executable, *map(str, words)], stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{words} failed")
    peak_mib = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Cost(usage.ru_utime + usage.ru_stime, peak_mib)


def read_answers(db: Path) -> tuple[dict[str, str], dict[str, str | None]]:
    """By tracklet name: attributions, and linkages' names."""
    with open_database(db) as database, database.connect() as connection:
        attributed = connection.execute(
            "SELECT name, designation FROM attributions JOIN tracklets USING (tracklet_id)"
            " WHERE NOT ambiguous"
        ).fetchall()
        named = connection.execute(
            "SELECT min(t.name), min(l.known_object) FROM linkages l"
            " JOIN cluster_members m USING (cluster_id) JOIN tracklets t USING (tracklet_id)"
            " GROUP BY l.linkage_id"
        ).fetchall()
    return dict(attributed), dict(named)


def check(what: str, given: dict[str, str | None], truth: dict[str, str | None]) -> bool:
    due = sum(truth[name] is not None for name in given)
    right = sum(answer is not None and answer == truth[name] for name, answer in given.items())
    wrong = sum(answer not in (None, truth[name]) for name, answer in given.items())
    print(f"{what}: {right:,} right of {due:,}, {wrong:,} wrong")
    return right >= 0.99 * due > 0 and wrong <= 0.001 * due


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tracklets", type=int, default=200_000)
    parser.add_argument("--orbits", type=int, default=1_500_000)
    parser.add_argument("--keep", type=Path, help="a new folder for the files and the database")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        truth, db = make_sky(folder, arguments.tracklets, arguments.orbits), folder / "db"
        run(db, "ingest", folder / "tracklets.obs")
        costs = {"link, with no catalogue": run(db, "link")}
        answers = {}
        for step in ("first load and match", "reload with 1% changed"):
            costs[step] = run(db, "catalog", "load", folder / "MPCORB.DAT")
            answers[step] = read_answers(db)
            revise_catalog(folder / "MPCORB.DAT")
    print(f"{len(truth):,} tracklets, {arguments.orbits:,} orbits\n")
    print("| step | CPU s | over linking | peak MiB |\n|---|---|---|---|")
    for step, cost in costs.items():
        ratio = cost.cpu_s / costs["link, with no catalogue"].cpu_s
        print(f"| {step} | {cost.cpu_s:.1f} | {ratio:.2f} | {cost.peak_mib:.0f} |")
    print()
    passed = True
    for state, (attributed, named) in answers.items():
        passed &= check(
            f"tracklets, {state}", {name: attributed.get(name) for name in truth}, truth
        )
        passed &= check(f"linkages, {state}", named, truth)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())

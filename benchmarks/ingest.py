"""How ingest's row rate compares with a bare binary COPY into the same tables, and its memory.

    python benchmarks/ingest.py [--rows N ...] [--db URL]

Each file is read and stored by a process of its own, with its imports done beforehand and without
forming tracklets. What was stored is checked against what was written. The rows are then copied
out in PostgreSQL's binary form, the table is emptied, and the bare COPY sends those bytes back.
The exit status is 1 if a target is missed. --db must name an empty database that can be spoilt.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats.files.inputs import sources
from heliolinc_db.formats.linked import LinkedObservation
from heliolinc_db.formats.mpc.obs80_writer import record
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.jobs.ingest.files import store_file
from heliolinc_db.store.core.connection import connect, scalar
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.server.database import open_database

ROWS_PER_NIGHT = 50_000
FIRST_NIGHT = 60_000
LEAST_RATIO = 0.5
MOST_MEMORY_GROWTH = 1.2
# As closely as 80 columns can write each.
TOLERANCES = {"mjd_utc": 1e-6, "ra_deg": 5e-6, "dec_deg": 3e-6, "mag": 0.006}


def observations(count: int) -> dict[str, NDArray[np.float64]]:
    """Tracklets of four, all over the ecliptic belt, in no order of time."""
    random, n = np.random.default_rng(1), count // 4
    night = FIRST_NIGHT + random.integers(max(count // ROWS_PER_NIGHT, 1), size=n)
    start, ra, dec, mag = random.uniform((0.3, 0, -30, 18), (0.5, 359, 30, 23), (n, 4)).T
    steps = np.arange(4) * 0.01
    firsts_and_rates = ((night + start, 1), (ra, 0.2), (dec, 0.1), (mag, 0))
    return {
        name: np.add.outer(first, rate * steps).ravel()
        for name, (first, rate) in zip(TOLERANCES, firsts_and_rates, strict=True)
    }


def lines(count: int, suffix: str) -> Iterator[str]:
    if suffix == ".csv":
        yield "obs_id,mjd_utc,ra_deg,dec_deg,mag,band,station"
    columns = (map(float, values) for values in observations(count).values())
    for k, (mjd, ra, dec, mag) in enumerate(zip(*columns, strict=True)):
        if suffix == ".csv":
            yield f"{10**18 + k},{mjd:.7f},{ra:.7f},{dec:.7f},{mag:.2f},w,F51"
        else:
            yield record(
                LinkedObservation(k // 4, k, "", 0, mjd, ra, dec, "F51", mag=mag, band="w")
            )


def write_file(path: Path, count: int) -> None:
    with path.open("w") as file:
        file.writelines(f"{line}\n" for line in lines(count, path.suffix))


def timed_ingest(url: str, path: Path) -> tuple[float, float]:
    """Seconds, and the process's peak memory in MiB."""
    with connect(url) as connection:
        began = time.perf_counter()
        store_file(connection, next(sources(path)), ReadOptions())
        seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def check_stored(url: str, count: int) -> None:
    with connect(url) as connection:
        fields = [(name, "f8") for name in TOLERANCES]
        stored = copy_out(connection, "SELECT * FROM observations ORDER BY line_number", fields)
    for name, written in observations(count).items():
        np.testing.assert_allclose(stored[name], written, 0, TOLERANCES[name], err_msg=name)


def timed_bare_copy(url: str) -> float:
    """Seconds. It leaves the database without observations."""
    with connect(url) as connection, tempfile.TemporaryFile() as dump:
        query = "SELECT * FROM observations ORDER BY observation_id"
        with connection.cursor().copy(f"COPY ({query}) TO STDOUT (FORMAT binary)") as copy:
            dump.writelines(copy)
        dump.seek(0)
        connection.execute("TRUNCATE observations")
        began = time.perf_counter()
        with connection.cursor().copy("COPY observations FROM STDIN (FORMAT binary)") as copy:
            while block := dump.read(1 << 21):
                copy.write(block)
        seconds = time.perf_counter() - began
        connection.execute("TRUNCATE observations, nights, files CASCADE")
    return seconds


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """A child starts with its parent's peak memory, so all large work is done in children."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def misses(url: str, name: str, path: Path, sizes: list[int]) -> Iterator[str]:
    """Prints a row of the table for each size."""
    peaks = []
    for rows in sizes:
        apart(write_file, path, rows)
        seconds, peak = apart(timed_ingest, url, path)
        apart(check_stored, url, rows)
        bare_seconds = timed_bare_copy(url)
        rates, ratio = f"{rows / seconds:,.0f} | {rows / bare_seconds:,.0f}", bare_seconds / seconds
        print(f"| {name} | {rows:,} | {rates} | {ratio:.2f} | {peak:.0f} |", flush=True)
        peaks.append(peak)
        if ratio < LEAST_RATIO:
            yield f"{name}, {rows:,} rows: under {LEAST_RATIO} of the bare rate"
    if max(peaks) > MOST_MEMORY_GROWTH * min(peaks):
        yield f"{name}: memory grows with the file"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[500_000, 2_000_000])
    parser.add_argument("--db", help="default: a temporary embedded server")
    arguments = parser.parse_args()
    sizes = [rows // 4 * 4 for rows in arguments.rows]
    with (
        tempfile.TemporaryDirectory() as folder,
        open_database(arguments.db or f"{folder}/db") as database,
    ):
        with database.connect() as connection:
            if scalar(connection, "SELECT EXISTS (SELECT FROM files)"):
                sys.exit("the database holds observations, which this benchmark would delete")
        print("| format | rows | ingest, rows/s | bare COPY, rows/s | ratio | peak MiB |")
        print("|---|---|---|---|---|---|")
        missed = [
            miss
            for name, file in (("80-column", "input.obs"), ("CSV", "input.csv"))
            for miss in misses(database.url(), name, Path(folder, file), sizes)
        ]
    if missed:
        sys.exit("\n".join(missed))


if __name__ == "__main__":
    main()

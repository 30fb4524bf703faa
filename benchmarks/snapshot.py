"""What a snapshot with few changes costs, beside reading its file.

    python benchmarks/snapshot.py [--rows N] [--changes N]

The source is like the Isolated Tracklet File: tracklets of four in 80 columns, on nights of 1,000
rows. In the second snapshot, tracklets have left from all over it, and as many have come on a new
night. CPU seconds include the embedded server's, so this needs Linux.
"""

import argparse
import contextlib
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.spatial  # noqa: F401  No step is to be charged with loading it.
from numpy.typing import NDArray

from heliolinc_db.formats.files.inputs import sources
from heliolinc_db.formats.linked import LinkedObservation
from heliolinc_db.formats.mpc.obs80_writer import record
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.jobs.ingest.files import try_file
from heliolinc_db.jobs.ingest.run import ingest
from heliolinc_db.jobs.ingest.snapshots import Snapshot, store_snapshot
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.observations.stations import read_stations
from heliolinc_db.store.server.database import open_database

TRACKLETS_PER_NIGHT = 250
LAST_NIGHT = 61_000


def tracklets(first_number: int, nights: NDArray[np.int64]) -> list[str]:
    """The four lines of each, near opposition at midnight in Hawaii."""
    random = np.random.default_rng(first_number)
    mjd = nights + random.uniform(0.38, 0.45, len(nights))
    ra = (100.5 + 0.98565 * (nights - 51544) + random.uniform(-15, 15, len(nights))) % 358 + 1
    dec = random.uniform(0, 40, len(nights))
    east, north = random.uniform(-0.3, 0.3, (2, len(nights)))
    lines = []
    for k, (t, x, y, dx, dy) in enumerate(np.column_stack([mjd, ra, dec, east, north]).tolist()):
        places = ((t + days, x + dx * days, y + dy * days) for days in (0, 0.01, 0.02, 0.03))
        rows = (LinkedObservation(first_number + k, 0, "", 0, *place, "F51") for place in places)
        lines.append("".join(f"{record(row)}\n" for row in rows))
    return lines


@contextlib.contextmanager
def timed(connection: Connection, step: str) -> Iterator[None]:
    def cpu_seconds() -> float:
        status = Path(f"/proc/{connection.info.backend_pid}/stat").read_text()
        ticks = status.rpartition(")")[2].split()[11:13]
        return time.process_time() + sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")

    began = cpu_seconds()
    yield
    print(f"| {step} | {cpu_seconds() - began:.2f} |", flush=True)


def measure(connection: Connection, old: Path, new: Path, n_changed_rows: int) -> None:
    itf, options = Snapshot("itf"), ReadOptions(names="itf")
    connection.execute("SET max_parallel_workers_per_gather = 0")  # Their CPU would be missed.
    print("| step | CPU s |\n|---|---|")
    with timed(connection, "the first snapshot, with its tracklets"):
        ingest(connection, [], options, snapshots=[(old, itf)])
    with timed(connection, "reading the second, as `--dry-run` does"):
        try_file(next(sources(new)), options, read_stations(connection))
    with timed(connection, "reading and storing it"), connection.transaction(force_rollback=True):
        store_snapshot(connection, next(sources(new)), options, itf, again=False)
    revision = scalar(connection, "SELECT max(revision) FROM nights")
    with timed(connection, "all of `ingest --snapshot`, with tracklets"):
        (summary,) = ingest(connection, [], options, snapshots=[(new, itf)])
    assert summary.stored == summary.changed["left"] == n_changed_rows
    changed = "SELECT avg((revision > %s)::int) FROM nights"
    print(f"\nThe changes touched {scalar(connection, changed, [revision]):.0%} of the nights.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=400_000)
    parser.add_argument("--changes", type=int, default=100, help="tracklets that leave, and come")
    arguments = parser.parse_args()
    count = arguments.rows // 4
    first = tracklets(1, LAST_NIGHT - 1 - np.arange(count) // TRACKLETS_PER_NIGHT)
    left = set(np.random.default_rng(0).choice(count, arguments.changes, replace=False).tolist())
    second = [lines for k, lines in enumerate(first) if k not in left]
    second += tracklets(count + 1, np.full(arguments.changes, LAST_NIGHT))
    with tempfile.TemporaryDirectory() as folder, open_database(f"{folder}/db") as database:
        old, new = Path(folder, "old.obs"), Path(folder, "new.obs")
        old.write_text("".join(first))
        new.write_text("".join(second))
        with database.connect() as connection:
            measure(connection, old, new, 4 * arguments.changes)


if __name__ == "__main__":
    main()

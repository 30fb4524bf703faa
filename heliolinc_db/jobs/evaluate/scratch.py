"""A scratch copy of the survey, in which to link what must not reach the real results.

It is a database of its own on an embedded server, so the linker runs exactly as on real data.
"""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from heliolinc_db.errors import UserError
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.failures import is_lost_connection
from heliolinc_db.store.core.partitions import ensure_partitions
from heliolinc_db.store.evaluations import simulations
from heliolinc_db.store.observations.nights import Nights, read_nights
from heliolinc_db.store.server.database import Database, open_database

MOST_OBSERVATIONS = 20_000_000


def chosen_nights(connection: Connection, lunations: tuple[int, int] | None) -> Nights:
    """Those from the first lunation to the last, or all."""
    if simulations.is_copy(connection):
        raise UserError("this is a simulation's own copy: give --db the real database")
    if not len(nights := read_nights(connection)):
        raise UserError("there is no survey to copy: `ingest` your observations first")
    stored = f"the stored ones run from {nights['lunation'].min()} to {nights['lunation'].max()}"
    if lunations:
        first, last = sorted(lunations)
        nights = nights[(nights["lunation"] >= first) & (nights["lunation"] <= last)]
    if not len(nights):
        raise UserError(f"those lunations have no observations: {stored}")
    if (count := nights["n_observations"].sum()) > MOST_OBSERVATIONS:
        raise UserError(
            f"that is {count:,} observations, and {MOST_OBSERVATIONS:,} is the most: choose "
            f"fewer lunations with --lunation; {stored}"
        )
    return nights


@contextlib.contextmanager
def scratch_database(nights: Nights, keep: Path | None) -> Iterator[Database]:
    """An empty one with partitions for these nights. `keep` is a new folder to leave it in."""
    if keep and keep.exists() and not (keep.is_dir() and not any(keep.iterdir())):
        raise UserError(f"{keep} is in use: give --keep a new or empty folder")
    lunations, back = np.unique(nights["lunation"], return_inverse=True)
    sizes = np.bincount(back, nights["n_observations"])
    try:
        with (
            tempfile.TemporaryDirectory(prefix="heliolinc-db-simulate-") as folder,
            open_database(keep.resolve() if keep else folder) as copy,
        ):
            with copy.connect() as scratch:
                ensure_partitions(
                    scratch, dict(zip(lunations.tolist(), sizes.tolist(), strict=True))
                )
            yield copy
    except Exception as error:
        if keep and is_lost_connection(error):  # The next attempt needs the folder empty again.
            shutil.rmtree(keep, ignore_errors=True)
        raise

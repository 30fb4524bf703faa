"""Having other machines store the files that are new, a work unit each.

Files of the same nights are read side by side and stored in turn, so duplicates are still found.
Whatever a worker cannot or may not store is left to the job itself, which reports any error.
"""

import contextlib
import functools
import os
from collections.abc import Iterable
from pathlib import Path

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.folders import files_under
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.jobs.ingest.files import is_new, store_file
from heliolinc_db.jobs.ingest.inbox import Stamp, stamp_of
from heliolinc_db.jobs.ingest.storing import FileSummary
from heliolinc_db.jobs.pool import Pool
from heliolinc_db.progress import Progress
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.indexes import first_filling
from heliolinc_db.workers import Workers

_BYTES_PER_OBSERVATION = 80  # roughly, in any format
_PRIVATE = ("/dev/", "/proc/")  # Such a path means something else in another process.


def store_new_files(
    pool: Pool, named: Iterable[object], options: ReadOptions
) -> dict[str, FileSummary]:
    """The summaries of those that were stored, by their origins."""
    stamps: dict[Path, Stamp] = {}
    for name in named:
        if isinstance(name, str | Path) and (os.path.isfile(name) or os.path.isdir(name)):
            with contextlib.suppress(UserError):
                stamps |= {path: stamp_of(Path(path)) for path in files_under(name, options)}
    units = [(Path(os.path.abspath(path)), stamp) for path, stamp in stamps.items()]
    units = [unit for unit in units if not str(unit[0]).startswith(_PRIVATE)]
    rows = sum(size for _, (size, _) in units) / _BYTES_PER_OBSERVATION
    stored: dict[str, FileSummary] = {}
    with (
        first_filling(pool.connection, ["observations"], rows, keys=False),
        Progress("storing files", len(units)) as progress,
    ):
        for summaries in pool.map(functools.partial(_store_unit, options), units):
            stored |= summaries
            progress.advance()
    return stored


def _store_unit(
    options: ReadOptions, connection: Connection, _: Workers, unit: tuple[Path, Stamp]
) -> dict[str, FileSummary]:
    """The stamp shows that this machine has the very same file at that path."""
    (path, stamp), stored = unit, {}
    with contextlib.suppress(UserError, MemoryError):
        for source in inputs.sources(path) if stamp_of(path) == stamp else ():
            if is_new(connection, source):
                stored[source.origin] = store_file(connection, source, options, alone=False)
    return stored

"""Carrying on after a lost connection. Every job commits its work in pieces and can be rerun."""

import contextlib
import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from heliolinc_db.errors import naming_full_disk
from heliolinc_db.formats.files.atomic import is_cut_short
from heliolinc_db.formats.files.inputs import keeping_streams
from heliolinc_db.progress import log
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.failures import is_lost_connection
from heliolinc_db.store.server.database import Database

Result = TypeVar("Result")

PAUSES_SECONDS = (0.5, 2, 5, 15, 30, 60)
_LOST = "lost the connection to the database: trying again in %g s"


def persistently(database: Database, job: Callable[[Connection], Result]) -> Result:
    """Run a job, and again on a new connection if that one is lost. Our own server is restarted.

    A job returns what is to be printed. Its warnings are not repeated, and it can read standard
    input again. One that has begun to write to a pipe is not run again.
    """
    pauses = iter(PAUSES_SECONDS)
    # Output files and the database name their own disks. All else that a job writes is temporary.
    temporary = naming_full_disk(f"{tempfile.gettempdir()} (temporary files; TMPDIR moves them)")
    with temporary, keeping_streams(), _warning_once() as begin_again:
        while True:
            try:
                with database.naming_full_disk(), database.connect() as connection:
                    return job(connection)
            except Exception as error:
                pause = next(pauses, None)
                if pause is None or not is_lost_connection(error) or is_cut_short(error):
                    raise
            log.warning(_LOST, pause)
            time.sleep(pause)
            begin_again()


@contextlib.contextmanager
def _warning_once() -> Iterator[Callable[[], None]]:
    """Yields a function that silences the warnings which have been given so far."""
    given: set[str] = set()
    silenced: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        given.add(record.getMessage())
        return record.getMessage() not in silenced

    log.addFilter(is_new)
    try:
        yield lambda: silenced.update(given)
    finally:
        log.removeFilter(is_new)

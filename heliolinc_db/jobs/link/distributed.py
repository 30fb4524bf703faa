"""Sending work units to Dask workers, which read from and write to PostgreSQL themselves."""

import contextlib
from collections.abc import Iterator

from heliolinc_db.errors import UserError
from heliolinc_db.jobs.link.units import WaveRunner, run_unit
from heliolinc_db.jobs.retry import persistently
from heliolinc_db.progress import Progress, log
from heliolinc_db.store.server.database import Database
from heliolinc_db.workers import Workers

CONNECTING_SECONDS = 30


@contextlib.contextmanager
def dask_waves(address: str, database: Database, threads: int) -> Iterator[WaveRunner]:
    """If a worker dies, its unit's transaction rolls back and Dask gives the unit to another."""
    try:
        import distributed
    except ImportError:
        raise UserError("--scheduler needs Dask: install heliolinc-db's `dask` extra") from None
    try:
        client = distributed.Client(address, timeout=CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UserError(f"cannot reach a Dask scheduler at {address}: {error}") from None

    def run_wave(run_id: int, unit_ids: list[int]) -> None:
        if not client.nthreads():
            log.warning("waiting for a Dask worker to join %s", address)
        task = _UnitTask(database.url(), run_id, threads)
        futures = [client.submit(task, unit_id, pure=False) for unit_id in unit_ids]
        try:
            with Progress(
                f"run {run_id}, {len(futures)} work units on Dask", len(futures)
            ) as progress:
                for future in distributed.as_completed(futures, loop=client.loop):
                    future.result()
                    progress.advance()
        except distributed.KilledWorker:
            raise UserError(
                "a work unit killed each Dask worker that took it: give them more memory, "
                "or lower --unit-observations"
            ) from None
        except (distributed.CancelledError, ConnectionError):
            raise UserError(f"lost the Dask scheduler at {address}: run again to resume") from None

    with client:
        yield run_wave


class _UnitTask:
    """A class, so that the URL and its password are not among the arguments that Dask logs."""

    def __init__(self, url: str, run_id: int, threads: int) -> None:
        self._url, self._run_id, self._threads = url, run_id, threads

    def __call__(self, unit_id: int) -> None:
        with Workers(self._threads) as workers:
            persistently(
                Database(self._url),
                lambda connection: run_unit(connection, self._run_id, unit_id, workers),
            )

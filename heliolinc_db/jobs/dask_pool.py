"""Sending work units to Dask workers, which read from and write to PostgreSQL themselves."""

import contextlib
import logging
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from heliolinc_db.errors import UserError
from heliolinc_db.jobs.pool import Item, Pool, Result, Task
from heliolinc_db.jobs.retry import persistently
from heliolinc_db.jobs.version import code_version
from heliolinc_db.progress import log
from heliolinc_db.sky.planets import ephemeris_name
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.failures import COLLISIONS
from heliolinc_db.store.server.database import Database
from heliolinc_db.workers import Workers

CONNECTING_SECONDS = 30


@contextlib.contextmanager
def open_pool(
    connection: Connection, database: Database, scheduler: str | None, threads: int | None
) -> Iterator[Pool]:
    """With no scheduler, units are done here. By default each has every core, or on Dask one."""
    with Workers(threads) as workers:
        if not scheduler:
            yield Pool(connection, workers)
            return
        with _client_of(scheduler) as client:
            yield _DaskPool(connection, workers, client, database, threads or 1)


@contextlib.contextmanager
def _client_of(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise UserError("--scheduler needs Dask: install heliolinc-db's `dask` extra") from None
    try:
        client = distributed.Client(address, timeout=CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UserError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            yield client
        except distributed.KilledWorker:
            raise UserError(
                "a work unit killed each Dask worker that took it: give them more memory, "
                "or lower --unit-observations"
            ) from None
        except (distributed.CancelledError, ConnectionError):
            raise UserError(f"lost the Dask scheduler at {address}: run again to resume") from None


class _DaskPool(Pool):
    """If a worker dies, its unit's transaction rolls back and Dask gives the unit to another."""

    is_remote = True

    def __init__(
        self,
        connection: Connection,
        workers: Workers,
        client: Any,
        database: Database,
        threads: int,
    ) -> None:
        super().__init__(connection, workers)
        self._client, self._database, self._threads = client, database, threads

    def size(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def map(self, task: Task[Item, Result], items: Sequence[Item]) -> Iterator[Result]:
        """A unit that collided with another in the database is done here, after all the rest."""
        if not items:
            return
        if not self._client.nthreads():
            log.warning("waiting for a Dask worker to join %s", self._client.scheduler.address)
        remote = _RemoteTask(task, self._database.url(), self._threads)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # A worker gets it only once.
            held = self._client.submit(remote.itself, pure=False)
        futures = [self._client.submit(_RemoteTask.do, held, item, pure=False) for item in items]
        for item, future in zip(items, futures, strict=True):
            done: _Done = future.result()
            if done.collided:
                self._client.gather(futures)
                yield task(self.connection, self.workers, item)
            else:
                for warning in done.warnings:
                    log.warning("%s", warning)
                yield done.result


class _Done(NamedTuple):
    result: Any
    warnings: list[str]
    collided: bool = False


class _RemoteTask:
    """A class, so that the URL and its password are not among the arguments that Dask logs."""

    def __init__(self, task: Task[Any, Any], url: str, threads: int) -> None:
        self._task, self._url, self._threads = task, url, threads
        self._versions = code_version(), ephemeris_name()

    def itself(self) -> "_RemoteTask":
        return self

    def do(self, item: Any) -> _Done:
        if (here := (code_version(), ephemeris_name())) != self._versions:
            raise UserError(
                f"a worker has heliolinc-db {here[0]} with the {here[1]} ephemeris, and the job "
                f"has {self._versions[0]} with {self._versions[1]}: make them the same"
            )
        with Workers(self._threads) as workers, _kept_warnings() as kept:
            try:
                result = persistently(
                    Database(self._url), lambda connection: self._task(connection, workers, item)
                )
            except COLLISIONS:
                return _Done(None, [], collided=True)
        return _Done(result, kept)


@contextlib.contextmanager
def _kept_warnings() -> Iterator[list[str]]:
    """Those of this thread, which the user would not otherwise see."""
    kept: list[str] = []
    thread = threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING and record.thread == thread:
            kept.append(record.getMessage())
        return True

    log.addFilter(keep)
    try:
        yield kept
    finally:
        log.removeFilter(keep)

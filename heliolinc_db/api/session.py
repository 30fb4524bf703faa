"""What every part of the API rests on: an open database, and the ways to run work on it."""

from __future__ import annotations

import contextlib
import os
import weakref
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from heliolinc_db.errors import UserError
from heliolinc_db.progress import log
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.server.database import open_database

if TYPE_CHECKING:
    from astropy.table import Table

    from heliolinc_db.jobs.ingest.run import Input
    from heliolinc_db.linking.preset import Preset

Result = TypeVar("Result")


def as_inputs(files: Sequence[Any], name: str | None = None) -> list[Input]:
    from heliolinc_db.formats.tables.in_memory import NamedTable

    return [
        os.fspath(one) if isinstance(one, str | os.PathLike) else NamedTable(one, name)
        for one in files
    ]


def as_preset(preset: str | Path | Preset) -> Preset:
    from heliolinc_db.linking.preset import load_preset

    return load_preset(preset) if isinstance(preset, str | Path) else preset


class Session:
    def __init__(
        self, database: str | Path | None = None, *, create: bool = True, wait: bool = True
    ) -> None:
        self._held = contextlib.ExitStack()
        self._database = self._held.enter_context(open_database(database, create=create, wait=wait))
        self._finalizer = weakref.finalize(self, self._held.close)
        self._for_queries: Connection | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._finalizer()

    def query(self, sql: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None) -> Table:
        """The rows of a query, with NULL masked and the units that the columns' names state.

        Parameters stand as %s or %(name)s. Temporary tables last from one query to the next.
        """
        from heliolinc_db.store.queries.astropy_tables import query_table

        return query_table(self._query_connection(), sql, parameters)

    def _check_open(self) -> None:
        if not self._finalizer.alive:
            raise UserError("this client is closed: call heliolinc_db.connect() again")

    def _run(self, job: Callable[[Connection], Result]) -> Result:
        from heliolinc_db.jobs.retry import persistently

        self._check_open()
        return persistently(self._database, job)

    def _timed_table(self, job: Callable[[Connection], Mapping[str, Any]]) -> Table:
        from heliolinc_db.store.queries.astropy_tables import timed_table

        return timed_table(self._run(job))

    def _connect(self) -> Connection:
        """For the user's own SQL, which is never run twice and obeys their role's timeouts."""
        self._check_open()
        return self._database.connect(keep_timeouts=True)

    def _query_connection(self) -> Connection:
        if self._for_queries is None or self._for_queries.closed:
            self._for_queries = self._connect()
            self._held.callback(self._for_queries.close)
            self._for_queries.add_notice_handler(
                lambda notice: log.warning("%s: %s", notice.severity, notice.message_primary)
            )
        return self._for_queries

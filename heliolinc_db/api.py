"""The Python API, which the commands use too. docs/python.md shows it at work.

Each method imports its own job, so that a query does not wait for the linker to load.
"""

from __future__ import annotations

import contextlib
import os
import weakref
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar

from heliolinc_db.errors import UserError
from heliolinc_db.progress import log
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.server.database import open_database

if TYPE_CHECKING:
    from astropy.table import Table
    from pandas import DataFrame
    from sqlalchemy import Engine

    from heliolinc_db.formats.options import ReadOptions
    from heliolinc_db.jobs.evaluate.null_run import NullOptions, NullRun
    from heliolinc_db.jobs.evaluate.score import Evaluation
    from heliolinc_db.jobs.evaluate.tune import Sweep, TuneOptions
    from heliolinc_db.jobs.followup.targets import Filters
    from heliolinc_db.jobs.ingest.storing import FileSummary
    from heliolinc_db.jobs.link.run import LinkOptions, LinkSummary
    from heliolinc_db.jobs.report import Dossier
    from heliolinc_db.linking.preset import Preset
    from heliolinc_db.report.page import Report
    from heliolinc_db.store.evaluations.scores import OwnLabel
    from heliolinc_db.store.queries.text import Answer

Result = TypeVar("Result")


def connect(database: str | Path | None = None, *, create: bool = True) -> Client:
    """Open a postgresql:// URL, or the folder of an embedded server, as `--db` does.

    The default is $HELIOLINC_DB, or else the per-user folder. An empty database gets its schema.
    Without `create`, a missing folder, or a place that holds only other things, is refused.
    """
    return Client(database, create=create)


class Client:
    """An open database. An embedded server stays up until `close`, or until Python exits."""

    def __init__(self, database: str | Path | None = None, *, create: bool = True) -> None:
        self._held = contextlib.ExitStack()
        self._database = self._held.enter_context(open_database(database, create=create))
        self._finalizer = weakref.finalize(self, self._held.close)
        self._for_queries: Connection | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._finalizer()

    def ingest(
        self,
        *files: str | Path | Table | DataFrame,
        options: ReadOptions | None = None,
        again: bool = False,
        keep_going: bool = False,
        name: str | None = None,
        dry_run: bool = False,
    ) -> list[FileSummary]:
        """Store the observations of files, folders, archives, replicas or tables in memory.

        With `again`, a file that is stored or withdrawn is read anew. With `keep_going`, a file
        that is refused gets a summary with its `error`, and raises nothing. A table is listed in
        `files` as `<name>`. A `dry_run` reads everything, and stores nothing.
        """
        from heliolinc_db.formats.options import ReadOptions
        from heliolinc_db.formats.tables.in_memory import NamedTable
        from heliolinc_db.jobs.ingest import run
        from heliolinc_db.store.observations.stations import read_places

        given: list[run.Input] = [
            os.fspath(one) if isinstance(one, str | os.PathLike) else NamedTable(one, name)
            for one in files
        ]
        so_far: list[FileSummary] = []

        def job(connection: Connection) -> list[FileSummary]:
            if dry_run:
                stations = read_places(connection)
                return run.dry_run(given, options or ReadOptions(), stations, keep_going=keep_going)
            return run.ingest(
                connection, given, options, again=again, keep_going=keep_going, so_far=so_far
            )

        return self._run(job)

    def retry_rejects(self) -> list[FileSummary]:
        """Store the rejected lines whose station has been added since."""
        from heliolinc_db.jobs.ingest.run import retry_rejects

        return self._run(retry_rejects)

    def link(
        self, preset: str | Path | Preset = "default", options: LinkOptions | None = None
    ) -> LinkSummary:
        """Link all that is new, with one of our presets or a TOML file."""
        from heliolinc_db.jobs.link.run import LinkOptions, link
        from heliolinc_db.linking.preset import load_preset

        self._check_open()
        chosen = load_preset(preset) if isinstance(preset, str | Path) else preset
        return link(self._database, chosen, options or LinkOptions())

    def query(self, sql: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None) -> Table:
        """The rows of a query, with NULL masked and the units that the columns' names state.

        Parameters stand as %s or %(name)s. Temporary tables last from one query to the next.
        """
        from heliolinc_db.store.queries.astropy_tables import query_table

        return query_table(self._query_connection(), sql, parameters)

    def stream(self, sql: str) -> Generator[Answer, None, None]:
        """Each statement's rows as PostgreSQL prints them, one at a time, however many."""
        from heliolinc_db.store.queries.text import run_statements

        return run_statements(self._query_connection(), sql)

    def evaluate(
        self,
        truth: str | Path | None = None,
        *,
        label: OwnLabel = "designation",
        window_days: float = 30.0,
        options: ReadOptions | None = None,
    ) -> Evaluation:
        """Score the linkages against a truth file, or else against the input's own names."""
        from heliolinc_db.jobs.evaluate.labels import read_labels
        from heliolinc_db.jobs.evaluate.score import evaluate

        return self._run(
            lambda connection: evaluate(
                connection, read_labels(connection, truth, label, options), window_days
            )
        )

    def null_run(self, options: NullOptions | None = None) -> NullRun:
        """Count the linkages that chance alone gives, in a scrambled copy of what is left over."""
        from heliolinc_db.jobs.evaluate.null_run import NullOptions, null_run

        return self._run(lambda connection: null_run(connection, options or NullOptions()))

    def tune(
        self,
        truth: str | Path | None = None,
        *,
        label: OwnLabel | None = None,
        sweep: TuneOptions | None = None,
        options: ReadOptions | None = None,
    ) -> Sweep:
        """Try the paper's clustering over radii, dt and grids, with labels or without."""
        from heliolinc_db.jobs.evaluate.labels import read_labels
        from heliolinc_db.jobs.evaluate.tune import TuneOptions, tune

        def job(connection: Connection) -> Sweep:
            labelled = truth or label
            labels = read_labels(connection, truth, label, options) if labelled else None
            return tune(connection, labels, sweep or TuneOptions())

        return self._run(job)

    def report(
        self, *, run: int | Literal["last"] | None = None, lunation: int | None = None
    ) -> Report:
        """The report on one run, on one lunation, or with neither, on everything."""
        from heliolinc_db.jobs.report import gather_report

        if run is not None and lunation is not None:
            raise UserError("a report is on a run or on a lunation: give only one")
        return self._run(lambda connection: gather_report(connection, run, lunation))

    def linkage(self, linkage_id: int) -> Dossier:
        """All about the linkage to which an id leads today, through any merges."""
        from heliolinc_db.jobs.report import gather_dossier

        return self._run(lambda connection: gather_dossier(connection, int(linkage_id)))

    def targets(
        self, station: str, *, at: Any = None, night: Any = None, filters: Filters | None = None
    ) -> Table:
        """Every linkage and candidate as seen from a station, the most urgent first.

        Give a time, or the local date of a night's evening. A time is an astropy Time, a datetime,
        ISO 8601 text or an MJD, in UTC unless it says otherwise.
        """
        from heliolinc_db.jobs.followup.targets import Filters, list_targets

        chosen = filters or Filters()
        return self._timed_table(
            lambda connection: list_targets(connection, station, chosen, at=at, night=night)
        )

    def ephemerides(
        self,
        times: Any,
        *,
        linkages: Iterable[int] | Literal["all"] = (),
        objects: Iterable[str] | Literal["all"] = (),
        station: str = "500",
        store: str | None = None,
    ) -> Table:
        """A row for each time and each of these linkages and catalogue objects.

        With `store`, they also replace the rows of that name in the table `ephemerides`.
        """
        from heliolinc_db.jobs.followup.requests import chosen_linkages, chosen_objects
        from heliolinc_db.jobs.predict import ephemerides

        selection, names = chosen_linkages(linkages), chosen_objects(objects)
        return self._timed_table(
            lambda connection: ephemerides(
                connection, times, station, linkages=selection, objects=names, store=store
            )
        )

    def approaches(
        self,
        start: Any,
        stop: Any,
        *,
        linkages: Iterable[int] | Literal["all"] = "all",
        store: bool = False,
    ) -> Table:
        """NEO linkages' passes of the Earth between two times. `store` keeps them in SQL too."""
        from heliolinc_db.jobs.followup.hazards import list_approaches
        from heliolinc_db.jobs.followup.requests import chosen_linkages

        selection = chosen_linkages(linkages)
        return self._timed_table(
            lambda connection: list_approaches(connection, start, stop, selection, store=store)
        )

    def engine(self) -> Engine:
        """A SQLAlchemy engine on which the tables need no schema prefix. `close` disposes of it."""
        import sqlalchemy

        def in_transactions() -> Connection:
            connection = self._connect()
            connection.autocommit = False
            return connection

        engine = sqlalchemy.create_engine(
            "postgresql+psycopg://", creator=in_transactions, pool_pre_ping=True
        )
        self._held.callback(engine.dispose)
        return engine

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

"""The Python API, which the commands use too. docs/reference/python.md shows it at work.

Each method imports its own job, so that a query does not wait for the linker to load.
"""

from __future__ import annotations

import contextlib
import os
import weakref
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar

from heliolinc_db.defaults import QUIET_SECONDS, SYSTEMATIC_ARCSEC
from heliolinc_db.errors import UserError
from heliolinc_db.progress import log
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.server.database import open_database

if TYPE_CHECKING:
    from astropy.table import Table
    from pandas import DataFrame
    from sqlalchemy import Engine, MetaData

    from heliolinc_db.formats.options import ReadOptions
    from heliolinc_db.jobs.catalog.load import CatalogSummary
    from heliolinc_db.jobs.evaluate.null_run import NullOptions, NullRun
    from heliolinc_db.jobs.evaluate.score import Evaluation
    from heliolinc_db.jobs.evaluate.simulate import SimulateOptions, Simulation
    from heliolinc_db.jobs.evaluate.tune import Sweep, TuneOptions
    from heliolinc_db.jobs.export.identifications import Exported
    from heliolinc_db.jobs.fit import FittedOrbit
    from heliolinc_db.jobs.followup.targets import Filters
    from heliolinc_db.jobs.ingest.run import Input, Withdrawal
    from heliolinc_db.jobs.ingest.storing import FileSummary
    from heliolinc_db.jobs.link.run import LinkOptions, LinkSummary
    from heliolinc_db.jobs.nightly import NightlySummary
    from heliolinc_db.jobs.report import Dossier
    from heliolinc_db.linking.preset import Preset
    from heliolinc_db.report.page import Report
    from heliolinc_db.store.evaluations.scores import OwnLabel
    from heliolinc_db.store.linkages.exports import Selection
    from heliolinc_db.store.queries.text import Answer
    from heliolinc_db.store.server.pruning import Pruned, Retention

Result = TypeVar("Result")


def connect(
    database: str | Path | None = None, *, create: bool = True, wait: bool = True
) -> Client:
    """Open a postgresql:// URL, or the folder of an embedded server, as `--db` does.

    The default is $HELIOLINC_DB, or else the per-user folder. An empty database gets its schema.
    Without `create`, a missing folder, or a place that holds only other things, is refused.
    Without `wait`, an upgrade that a job or an open transaction holds up raises BusyError.
    """
    return Client(database, create=create, wait=wait)


def _inputs(files: Sequence[Any], name: str | None = None) -> list[Input]:
    from heliolinc_db.formats.tables.in_memory import NamedTable

    return [
        os.fspath(one) if isinstance(one, str | os.PathLike) else NamedTable(one, name)
        for one in files
    ]


def _preset(preset: str | Path | Preset) -> Preset:
    from heliolinc_db.linking.preset import load_preset

    return load_preset(preset) if isinstance(preset, str | Path) else preset


class Client:
    """An open database. An embedded server stays up until `close`, or until Python exits."""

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

    def ingest(
        self,
        *files: str | Path | Table | DataFrame,
        options: ReadOptions | None = None,
        again: bool = False,
        keep_going: bool = False,
        name: str | None = None,
        dry_run: bool = False,
        scheduler: str | None = None,
        snapshot: str | None = None,
        allow_shrink: bool = False,
    ) -> list[FileSummary]:
        """Store the observations of files, folders, archives, replicas or tables in memory.

        With `again`, a file that is stored or withdrawn is read anew. With `keep_going`, a file
        that is refused gets a summary with its `error`, and raises nothing. A table is listed in
        `files` as `<name>`. A `dry_run` reads everything, and stores nothing. The workers of a
        Dask `scheduler` form the tracklets, and with `keep_going` store the new files too.
        With `snapshot`, the one file is the whole of the source of that name, and what has left
        it is set aside; if that is over half, it is refused without `allow_shrink`.
        """
        from heliolinc_db.formats.options import ReadOptions
        from heliolinc_db.jobs.dask_pool import open_pool
        from heliolinc_db.jobs.ingest import run
        from heliolinc_db.store.observations.stations import read_places

        given = _inputs(files, name)
        whole = [] if snapshot is None else [run.as_snapshot(given, snapshot, allow_shrink)]
        so_far: list[FileSummary] = []

        def job(connection: Connection) -> list[FileSummary]:
            if dry_run:
                stations = read_places(connection)
                return run.dry_run(given, options or ReadOptions(), stations, keep_going=keep_going)
            with open_pool(connection, self._database, scheduler, None) as pool:
                return run.ingest(
                    connection,
                    [] if whole else given,
                    options,
                    again=again,
                    keep_going=keep_going,
                    so_far=so_far,
                    snapshots=whole,
                    pool=pool,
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

        self._check_open()
        return link(self._database, _preset(preset), options or LinkOptions())

    def nightly(
        self,
        folder: str | Path,
        preset: str | Path | Preset = "default",
        options: LinkOptions | None = None,
        *,
        reading: ReadOptions | None = None,
        settle_seconds: float = QUIET_SECONDS,
        snapshots: Mapping[str, str] | None = None,
        prune: Retention | None = None,
    ) -> NightlySummary:
        """Ingest a folder's new files, and link. A file that is refused has its `error` set.

        `snapshots` has, for each source that is published whole, a shell's pattern for its files.
        With `prune`, it ends as the method of that name does.
        """
        from heliolinc_db.formats.options import ReadOptions
        from heliolinc_db.jobs.link.run import LinkOptions
        from heliolinc_db.jobs.nightly import nightly

        self._check_open()
        settings = reading or ReadOptions(), _preset(preset), options or LinkOptions()
        return nightly(
            self._database, Path(folder), settle_seconds, *settings, snapshots or {}, prune
        )

    def prune(self, retention: Retention | None = None, *, dry_run: bool = False) -> Pruned:
        """Delete old arrows, and the clusters and solutions that no linkage needs."""
        from heliolinc_db.store.server.pruning import Retention, prune

        kept = retention or Retention()
        return self._run(lambda connection: prune(connection, kept, dry_run=dry_run))

    def withdraw(self, file: str | Path | int) -> Withdrawal:
        """Take a file out of linking, by its path, its id, a snapshot's name or a `<table>`."""
        from heliolinc_db.jobs.ingest.run import withdraw

        return self._run(lambda connection: withdraw(connection, str(file)))

    def reject(self, linkage_id: int, reason: str = "no reason given") -> int:
        """Delete a false linkage for good. Returns how many observations are free again."""
        from heliolinc_db.store.linkages.rejection import reject_linkage

        return self._run(lambda connection: reject_linkage(connection, int(linkage_id), reason))

    def load_catalog(
        self,
        *sources: str | Path,
        add: bool = False,
        strict: bool = False,
        match: bool = True,
        wait: bool = True,
    ) -> CatalogSummary:
        """Replace the catalogue with these files or replicas, and match what is stored to it."""
        from heliolinc_db.jobs.catalog.load import load_catalog

        if not sources:
            raise UserError("name a file of orbits, or a replica's URL")
        flags = {"add": add, "strict": strict, "match": match, "wait": wait}
        return self._run(lambda connection: load_catalog(connection, sources, **flags))

    def fit(
        self,
        *files: str | Path | Table | DataFrame,
        tracklets: Sequence[str | int] = (),
        linkages: Sequence[int] = (),
        options: ReadOptions | None = None,
        systematic_arcsec: float = SYSTEMATIC_ARCSEC,
        epoch_mjd_tdb: float | None = None,
        forces: str = "auto",
    ) -> FittedOrbit:
        """One orbit for all of these observations, tracklets and linkages. Nothing is stored."""
        from heliolinc_db.jobs.fit import fit

        names = [tracklets] if isinstance(tracklets, str) else list(map(str, tracklets))
        ids = list(map(int, linkages))
        given = _inputs(files), names, ids, options, systematic_arcsec, epoch_mjd_tdb, forces
        return self._run(lambda connection: fit(connection, *given))

    def export(
        self,
        output: str | Path,
        format: str | None = None,
        selection: Selection | None = None,
        **options: Any,
    ) -> Exported:
        """Write linkages, in the format that the suffix suggests unless one is named.

        The keywords are the command's options, such as `header`, `name`, `email` and `trim_ends`.
        """
        from heliolinc_db.formats.export_formats import chosen_format
        from heliolinc_db.jobs.export.run import ExportOptions, check_options, export
        from heliolinc_db.store.linkages.exports import Selection

        format_name = chosen_format(format, output)
        check_options(format_name, chosen := ExportOptions(**options))
        given = format_name, output, selection or Selection(), chosen
        return self._run(lambda connection: export(connection, *given))

    def simulate(
        self,
        options: SimulateOptions | None = None,
        preset: str | Path | Preset = "default",
        linking: LinkOptions | None = None,
        *,
        keep: str | Path | None = None,
    ) -> Simulation:
        """Measure completeness, by injecting synthetic objects into a copy of the survey."""
        from heliolinc_db.jobs.evaluate.simulate import SimulateOptions, simulate
        from heliolinc_db.jobs.link.run import LinkOptions

        settings = _preset(preset), options or SimulateOptions(), linking or LinkOptions()
        folder = Path(keep) if keep else None
        return self._run(lambda connection: simulate(connection, *settings, folder))

    def status(self) -> dict[str, Any]:
        """What is stored, as `status --json` prints it."""
        from heliolinc_db.store.queries.status import describe_server, read_status

        embedded = self._database.embedded
        return self._run(
            lambda connection: {
                "database": str(embedded.folder) if embedded else describe_server(connection),
                "embedded": embedded is not None,
                "kept_running": embedded.is_kept_running() if embedded else None,
                **read_status(connection),
            }
        )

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

    def predict(self, target: int | str, times: Any, station: str = "500") -> Table:
        """The ephemeris of a linkage, by its id, or of a catalogue object, by any of its names.

        Times are as for `targets`. The table has units, and its column `time` is a Time.
        """
        from heliolinc_db.jobs.followup.places import as_columns
        from heliolinc_db.jobs.predict import predict

        return self._timed_table(
            lambda connection: as_columns(predict(connection, target, station, times).rows)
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

    def neo_scores(
        self, *, nights: int | None = None, min_score: float = 0.0, workers: int | None = None
    ) -> Table:
        """Score the unlinked tracklets of the last `nights` of data, or of all, with digest2.

        Returns the rows of the view neo_scores that reach `min_score`, the highest first.
        """
        from heliolinc_db.jobs.followup.neo_scores import score_tracklets
        from heliolinc_db.store.observations.neo_scores import scores_query

        if not 0 <= min_score <= 100:
            raise UserError(f"the least score is {min_score}, and must be from 0 to 100")
        self._run(lambda connection: score_tracklets(connection, nights, workers))
        return self.query(*scores_query(min_score, nights))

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

    def metadata(self) -> MetaData:
        """The tables and views for SQLAlchemy's expressions, by name under `.tables`."""
        from heliolinc_db.store.queries.metadata import reflect

        return reflect(self.engine())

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

"""Reading what is stored: as files, reports and SQL."""

from __future__ import annotations

from collections.abc import Generator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from heliolinc_db.api.session import Session
from heliolinc_db.errors import UserError
from heliolinc_db.store.core.connection import Connection

if TYPE_CHECKING:
    from sqlalchemy import Engine, MetaData

    from heliolinc_db.jobs.export.identifications import Exported
    from heliolinc_db.jobs.report import Dossier
    from heliolinc_db.report.page import Report
    from heliolinc_db.store.linkages.exports import Selection
    from heliolinc_db.store.queries.text import Answer


class Results(Session):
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
                "port": embedded.port() if embedded else None,
            }
        )

    def export(
        self,
        output: str | Path | None,
        format: str | None = None,
        selection: Selection | None = None,
        **options: Any,
    ) -> Exported:
        """Write linkages, in the format that the suffix suggests unless one is named.

        An `output` of None is standard output. The keywords are the command's options, such as
        `header`, `name`, `email` and `trim_ends`.
        """
        from heliolinc_db.formats.export_formats import chosen_format
        from heliolinc_db.jobs.export.run import ExportOptions, check_options, export
        from heliolinc_db.store.linkages.exports import Selection

        format_name = chosen_format(format, output)
        check_options(format_name, chosen := ExportOptions(**options))
        given = format_name, output, selection or Selection(), chosen
        return self._run(lambda connection: export(connection, *given))

    def report(
        self,
        *,
        run: int | Literal["last"] | None = None,
        lunation: int | None = None,
        station: str | None = None,
        max_mag: float | None = None,
    ) -> Report:
        """The report on one run, on one lunation, or with neither, on everything.

        Its targets are those of `station`, down to the V magnitude `max_mag`.
        """
        from heliolinc_db.jobs.report import gather_report

        if run is not None and lunation is not None:
            raise UserError("a report is on a run or on a lunation: give only one")
        return self._run(
            lambda connection: gather_report(connection, run, lunation, station, max_mag)
        )

    def linkage(self, linkage_id: int) -> Dossier:
        """All about the linkage to which an id leads today, through any merges."""
        from heliolinc_db.jobs.report import gather_dossier

        return self._run(lambda connection: gather_dossier(connection, int(linkage_id)))

    def stream(self, sql: str) -> Generator[Answer, None, None]:
        """Each statement's rows as PostgreSQL prints them, one at a time, however many."""
        from heliolinc_db.store.queries.text import run_statements

        return run_statements(self._query_connection(), sql)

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

    def grant_read(self, role: str) -> bool:
        """Let a role read everything and change nothing. Returns whether it had to be created."""
        from heliolinc_db.store.server.grants import grant_read

        return self._run(lambda connection: grant_read(connection, role))

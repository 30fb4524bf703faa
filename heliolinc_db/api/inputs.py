"""What goes into a database: observations, exposures, stations and the catalogue."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from heliolinc_db.api.session import Session, as_inputs
from heliolinc_db.defaults import IDENTIFY_FITS
from heliolinc_db.errors import UserError
from heliolinc_db.store.core.connection import Connection

if TYPE_CHECKING:
    from astropy.table import Table
    from pandas import DataFrame

    from heliolinc_db.formats.options import ReadOptions
    from heliolinc_db.jobs.catalog.identify import Identified
    from heliolinc_db.jobs.catalog.load import CatalogSummary
    from heliolinc_db.jobs.ingest.run import Withdrawal
    from heliolinc_db.jobs.ingest.stations import StationChanges
    from heliolinc_db.jobs.ingest.storing import FileSummary
    from heliolinc_db.jobs.positions.cover import Coverage


class Inputs(Session):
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

        given = as_inputs(files, name)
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

    def load_exposures(
        self,
        *files: str | Path | Table | DataFrame,
        options: ReadOptions | None = None,
        radius_deg: float | None = None,
        size_deg: tuple[float, float] | None = None,
        again: bool = False,
        keep_going: bool = False,
        name: str | None = None,
        dry_run: bool = False,
    ) -> list[FileSummary]:
        """Store the exposures of files, folders, archives or tables, as `ingest` does observations.

        Rows that state no footprint get a circle of `radius_deg`, or a rectangle whose width and
        height are `size_deg`. The next `link` finds the bodies in them.
        """
        from heliolinc_db.formats.options import ExposureOptions

        if not files:
            raise UserError("name a file of exposures")
        footprint: dict[str, Any] = {"radius_deg": radius_deg, "size_deg": size_deg}
        chosen = ExposureOptions(**(vars(options) if options else {}) | footprint)
        return self.ingest(
            *files, options=chosen, again=again, keep_going=keep_going, name=name, dry_run=dry_run
        )

    def retry_rejects(self) -> list[FileSummary]:
        """Store the rejected lines whose station has been added since."""
        from heliolinc_db.jobs.ingest.run import retry_rejects

        return self._run(retry_rejects)

    def withdraw(self, file: str | Path | int) -> Withdrawal:
        """Take a file out of linking, by its path, its id, a snapshot's name or a `<table>`."""
        from heliolinc_db.jobs.ingest.run import withdraw

        return self._run(lambda connection: withdraw(connection, str(file)))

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

    def identify(self, *, fits: int = IDENTIFY_FITS, wait: bool = True) -> Identified:
        """Fill the view proposed_identifications, with what the catalogue's lost objects may be."""
        from heliolinc_db.jobs.catalog.identify import identify_lost

        return self._run(lambda connection: identify_lost(connection, int(fits), wait))

    def cover(
        self, start: Any = None, stop: Any = None, *, forget: bool = False, wait: bool = True
    ) -> Coverage:
        """Store positions for these days too, for `position_of` and `objects_in_cone` in SQL.

        They are kept up to date until `forget` drops the days that earlier calls asked for.
        """
        from heliolinc_db.jobs.positions.cover import cover

        return self._run(
            lambda connection: cover(connection, start, stop, forget=forget, wait=wait)
        )

    def stations(self, *codes: str) -> Table:
        """The place, default sigma and name of these observatories, or of all."""
        from heliolinc_db.store.observations.stations import LISTING
        from heliolinc_db.store.queries.astropy_tables import query_table

        table = self._run(
            lambda connection: query_table(connection, LISTING, [not codes, [*codes]])
        )
        if unknown := set(codes) - set(table["code"]):
            raise UserError(f"station {min(unknown)} is unknown")
        return table

    def add_station(
        self,
        code: str,
        *,
        longitude_deg: float | None = None,
        latitude_deg: float | None = None,
        height_m: float | None = None,
        name: str = "",
    ) -> StationChanges:
        """Add a station, or move one. Its place is WGS 84, east positive; a spacecraft has none."""
        from heliolinc_db.jobs.ingest.stations import station_at, store_stations

        station = station_at(code, name, longitude_deg, latitude_deg, height_m)
        return self._run(lambda connection: store_stations(connection, [station]))

    def update_stations(self, file: str | Path, *, encoding: str | None = None) -> StationChanges:
        """Add and correct stations from the MPC's list: ObsCodes.html, its text or its JSON."""
        from heliolinc_db.jobs.ingest.stations import stations_in, store_stations

        stations = stations_in(os.fspath(file), encoding)
        return self._run(lambda connection: store_stations(connection, stations))

"""`stations`: list observatories, add one, or update them from the MPC's list."""

import argparse
from typing import TYPE_CHECKING

from heliolinc_db.cli.reading import add_encoding_option
from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.table import print_table
from heliolinc_db.errors import UserError
from heliolinc_db.progress import log

if TYPE_CHECKING:
    from heliolinc_db.sky.stations import Station


def register(commands: Commands) -> None:
    group = commands.group("stations", "list, add or update observatories")
    parser = group.add("list", "show stations", _list)
    parser.add_argument("codes", nargs="*", metavar="CODE", help="default: all")
    parser = group.add("update", "add and correct stations from the MPC's list", _update)
    parser.add_argument("file", metavar="FILE", help="ObsCodes.html, its text, or its JSON form")
    add_encoding_option(parser)
    parser = group.add("add", "add a station, or move one; a spacecraft has no place", _add)
    parser.add_argument("code", metavar="CODE", help="three or four letters and digits")
    parser.add_argument("--longitude", type=float, metavar="DEG", help="east")
    parser.add_argument("--latitude", type=float, metavar="DEG", help="WGS 84")
    parser.add_argument("--height", type=float, metavar="METRES", help="WGS 84")
    parser.add_argument("--name", default="", help="of the observatory")


def _list(arguments: argparse.Namespace) -> None:
    from heliolinc_db.jobs.retry import run_job
    from heliolinc_db.store.observations.stations import LISTED, list_stations

    rows = run_job(arguments.db, lambda connection: list_stations(connection, arguments.codes))
    if unknown := set(arguments.codes) - {row[0] for row in rows}:
        raise UserError(f"station {min(unknown)} is unknown")
    print_table(LISTED, rows)


def _update(arguments: argparse.Namespace) -> None:
    from heliolinc_db.formats.files.inputs import sources
    from heliolinc_db.formats.mpc.station_list import read_station_list

    listed = (read_station_list(source, arguments.encoding) for source in sources(arguments.file))
    _store(arguments, [station for stations in listed for station in stations])


def _add(arguments: argparse.Namespace) -> None:
    from heliolinc_db.formats.mpc.station_list import checked, parallax_constants
    from heliolinc_db.sky.stations import Station

    place = (arguments.longitude, arguments.latitude, arguments.height)
    if 0 < place.count(None) < 3:
        raise UserError("give --longitude, --latitude and --height, or for a spacecraft none")
    try:
        constants = (None, None) if None in place else parallax_constants(*place[1:])
        station = checked(Station(arguments.code, arguments.name, place[0], *constants))
    except ValueError as error:
        raise UserError(str(error)) from None
    _store(arguments, [station])


def _store(arguments: argparse.Namespace, stations: "list[Station]") -> None:
    from heliolinc_db.jobs.retry import run_job
    from heliolinc_db.store.core.connection import Connection, sole_writer
    from heliolinc_db.store.observations.files import files_to_retry
    from heliolinc_db.store.observations.stations import update_stations

    def job(connection: Connection) -> tuple[int, int]:
        with sole_writer(connection):
            counts = update_stations(connection, stations)
            if files_to_retry(connection):
                log.warning(
                    "some rejects are from stations that are now known: run `ingest --retry`"
                )
            return counts

    n_added, n_changed = run_job(arguments.db, job)
    print(f"{n_added:,} stations added, {n_changed:,} changed")

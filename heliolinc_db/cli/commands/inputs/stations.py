"""`stations`: list observatories, add one, or update them from the MPC's list."""

import argparse

from heliolinc_db.cli.reading import add_encoding_option
from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.table import print_table
from heliolinc_db.wording import counted


def _print_changes(added: int, changed: int) -> None:
    print(f"{counted(added, 'station')} added, {changed:,} changed")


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
    from heliolinc_db.api import connect

    with connect(arguments.db) as client:
        table = client.stations(*arguments.codes)
    print_table(table.colnames, zip(*(column.tolist() for column in table.itercols()), strict=True))


def _update(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db) as client:
        changes = client.update_stations(arguments.file, encoding=arguments.encoding)
    _print_changes(*changes)


def _add(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db) as client:
        changes = client.add_station(
            arguments.code,
            longitude_deg=arguments.longitude,
            latitude_deg=arguments.latitude,
            height_m=arguments.height,
            name=arguments.name,
        )
    _print_changes(*changes)

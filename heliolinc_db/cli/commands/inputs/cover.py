"""`cover`."""

import argparse

from heliolinc_db.cli.registry import Commands, add_no_wait_option
from heliolinc_db.wording import counted


def register(commands: Commands) -> None:
    summary = "store positions at more dates, for position_of() and objects_in_cone() in SQL"
    parser = commands.add("cover", summary, _cover)
    add = parser.add_argument
    add("start", nargs="?", metavar="START",
        help="a UTC date, as ISO 8601 or an MJD; with none, list what is covered")  # fmt: skip
    add("stop", nargs="?", metavar="STOP", help="the last date (default: START)")
    add("--forget", action="store_true", help="drop the dates that were asked for before")
    add_no_wait_option(parser)


def _cover(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    wait = not arguments.no_wait
    with connect(arguments.db, wait=wait) as client:
        coverage = client.cover(arguments.start, arguments.stop, forget=arguments.forget, wait=wait)
    for first, last in coverage.dates:
        print(f"{first} to {last}: positions of {counted(coverage.bodies, 'body', 'bodies')}")
    if not coverage.dates:
        print("no dates are covered")

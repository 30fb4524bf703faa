"""`exposures load`."""

import argparse

from heliolinc_db.cli.commands.inputs.ingest import report_all
from heliolinc_db.cli.reading import add_reading_options, reading_options
from heliolinc_db.cli.registry import Commands


def register(commands: Commands) -> None:
    group = commands.group("exposures", "where and when the telescopes looked")
    parser = group.add("load", "store exposures; the next `link` finds the bodies in them", _load)
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE",
        help="a table in any format that `ingest` reads, Rubin's SQLite file of visits, an "
        "archive or folder of them, or - for standard input")  # fmt: skip
    add("--again", action="store_true", help="read a file even if it is stored or withdrawn")
    add("--dry-run", action="store_true", help="say how the files would be read, and store nothing")
    footprint = parser.add_mutually_exclusive_group()
    footprint.add_argument("--radius", type=float, metavar="DEG",
        help="rows that state no footprint are circles of this radius")  # fmt: skip
    footprint.add_argument("--size", type=_size, metavar="WIDTHxHEIGHT",
        help="or rectangles of this size in degrees, such as 1.2x0.8")  # fmt: skip
    add_reading_options(parser, of_exposures=True)


def _size(text: str) -> tuple[float, float]:
    try:
        width, height = map(float, text.lower().split("x"))
    except ValueError:
        raise argparse.ArgumentTypeError("write WIDTHxHEIGHT in degrees, such as 1.2x0.8") from None
    return width, height


def _load(arguments: argparse.Namespace) -> int:
    from heliolinc_db.api import connect

    with connect(arguments.db) as client:
        summaries = client.load_exposures(
            *arguments.files,
            options=reading_options(arguments),
            radius_deg=arguments.radius,
            size_deg=arguments.size,
            again=arguments.again,
            keep_going=True,
            dry_run=arguments.dry_run,
        )
    return report_all(summaries, arguments.dry_run)

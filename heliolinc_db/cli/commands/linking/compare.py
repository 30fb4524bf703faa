"""`compare`."""

import argparse

from heliolinc_db.cli.commands.followup.predict import add_target_kinds, chosen_target
from heliolinc_db.cli.registry import Commands

_SHOWN = (
    "tracklet_id", "name", "station", "utc", "held_by_linkage_id", "separation_arcsec",
    "separation_sigmas", "rate_sigmas", "residual_mag", "probability",
)  # fmt: skip


def register(commands: Commands) -> None:
    summary = "weigh tracklets against a body, or list those that nearly fit it"
    parser = commands.add("compare", summary, _compare)
    add = parser.add_argument
    add("target", metavar="TARGET",
        help="a linkage's id, or an object's designation, number or name")  # fmt: skip
    add_target_kinds(parser)
    add("--tracklet", metavar="NAME|ID", nargs="+", action="extend", default=[],
        help="the tracklets to weigh (default: all that nearly fit)")  # fmt: skip
    add("--sigmas", type=float, default=5.0, metavar="N",
        help="how nearly, in both place and rate (default: 5)")  # fmt: skip
    add("--csv", action="store_true", help="print CSV with a header row, angles in degrees")


def _compare(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect
    from heliolinc_db.cli.ephemeris_output import print_aligned, print_csv

    with connect(arguments.db, create=False) as client:
        table = client.compare(
            chosen_target(arguments),
            arguments.tracklet,
            sigmas=arguments.sigmas,
            either=not arguments.linkage,
        )
    if arguments.csv:
        print_csv(table)
    else:
        print_aligned(table, _SHOWN)

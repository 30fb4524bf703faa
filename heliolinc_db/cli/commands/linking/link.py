"""`link`."""

import argparse

from heliolinc_db.cli import linking_options
from heliolinc_db.cli.registry import Commands


def register(commands: Commands) -> None:
    parser = commands.add(
        "link", "link all that is new: search, join lunations, name known objects", _link
    )
    linking_options.add_linking_options(parser)
    parser.add_argument(
        "--all", action="store_true", help="search every night again, not only the new ones"
    )


def _link(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    preset, options = linking_options.linking_arguments(arguments)
    with connect(arguments.db, wait=options.wait) as client:
        summary = client.link(preset, options)
    linking_options.print_alerts(summary.alerts)
    print(linking_options.describe_linking(summary))

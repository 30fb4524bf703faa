"""`alerts`."""

import argparse

from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.table import print_table

_SHOWN = ("alert_id", "run_id", "kind", "message")


def register(commands: Commands) -> None:
    summary = "list the alerts that still matter, the gravest first"
    add = commands.add("alerts", summary, _alerts).add_mutually_exclusive_group().add_argument
    add("--run", dest="run_id", type=int, metavar="ID", help="instead, all that one run raised")
    add("--all", action="store_true", help="instead, all that were ever raised")


def _alerts(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db, create=False) as client:
        table = client.alerts(run=arguments.run_id, everything=arguments.all)
    print_table(_SHOWN, zip(*(table[name].tolist() for name in _SHOWN), strict=True))

"""`reject`."""

import argparse

from heliolinc_db.cli.registry import Commands


def register(commands: Commands) -> None:
    parser = commands.add("reject", "delete a false linkage, and keep it from coming back", _reject)
    parser.add_argument("linkage_id", metavar="ID", type=int, help="the linkage")
    parser.add_argument("--reason", default="no reason given", help="kept in linkage_history")


def _reject(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db, create=False) as client:
        freed = client.reject(arguments.linkage_id, arguments.reason)
    print(f"rejected linkage {arguments.linkage_id}; its {freed:,} observations are free again")

"""`reject`."""

import argparse

from heliolinc_db.cli.registry import Commands


def register(commands: Commands) -> None:
    parser = commands.add("reject", "delete a false linkage, and keep it from coming back", _reject)
    parser.add_argument("linkage_id", metavar="ID", type=int, help="the linkage")
    parser.add_argument("--reason", default="no reason given", help="kept in linkage_history")


def _reject(arguments: argparse.Namespace) -> None:
    from heliolinc_db.jobs.retry import run_job
    from heliolinc_db.store.linkages.rejection import reject_linkage

    freed = run_job(
        arguments.db,
        lambda connection: reject_linkage(connection, arguments.linkage_id, arguments.reason),
        create=False,
    )
    print(f"rejected linkage {arguments.linkage_id}; its {freed:,} observations are free again")

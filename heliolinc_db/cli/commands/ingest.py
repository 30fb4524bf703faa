"""`ingest` and `withdraw`: store a file's observations, and take them back."""

import argparse
import sys
from typing import TYPE_CHECKING

from heliolinc_db.cli.reading import add_reading_options, reading_options
from heliolinc_db.cli.registry import Commands
from heliolinc_db.errors import UserError
from heliolinc_db.terminal import printable

if TYPE_CHECKING:
    from heliolinc_db.jobs.ingest.storing import FileSummary


def register(commands: Commands) -> None:
    parser = commands.add("ingest", "store observations and form tracklets", _ingest)
    parser.add_argument("files", nargs="*", metavar="FILE",
        help="a file, archive or folder, - for standard input, "
        "or the postgresql:// URL of a replica of the MPC's database")  # fmt: skip
    parser.add_argument(
        "--again", action="store_true", help="read a file even if it is stored or withdrawn"
    )
    parser.add_argument(
        "--retry", action="store_true", help="store the rejects whose station has been added"
    )
    add_reading_options(parser)
    parser = commands.add("withdraw", "take a file's observations out of linking", _withdraw)
    parser.add_argument("file", metavar="FILE", help="its path, or its id in the table files")


def _ingest(arguments: argparse.Namespace) -> int:
    from heliolinc_db.api import connect

    if not (arguments.files or arguments.retry):
        raise UserError("name a file to ingest, or give --retry")
    options = reading_options(arguments)
    summaries = []
    with connect(arguments.db) as client:
        if arguments.retry:
            summaries += client.retry_rejects()
            if not summaries:
                print("no reject is from a station that has been added")
        if arguments.files:
            summaries += client.ingest(
                *arguments.files, options=options, again=arguments.again, keep_going=True
            )
    for summary in summaries:
        if summary.error:
            print(f"heliolinc-db: {printable(summary.error)}", file=sys.stderr)
        else:
            print(describe(summary))
    return int(any(summary.error for summary in summaries))


def _withdraw(arguments: argparse.Namespace) -> None:
    from heliolinc_db.jobs.ingest.run import withdraw
    from heliolinc_db.jobs.retry import run_job

    found, count, kept = run_job(
        arguments.db, lambda connection: withdraw(connection, arguments.file), create=False
    )
    for file in found:
        print(f"{printable(file.path)}: withdrawn")
    for file in kept:
        print(f"{printable(file.path)}: an earlier version stays in use, as file {file.file_id}")
    print(f"{count:,} observations set aside; the next `link` revises their linkages")


def describe(summary: "FileSummary") -> str:
    """One line about a file that was not refused."""
    name = printable(summary.name)
    if summary.already_ingested:
        state = "withdrawn" if summary.withdrawn else "already ingested"
        return f"{name}: {state}, as file {summary.file_id} (--again reads it anew)"
    parts = [f"{summary.stored:,} stored", f"{summary.duplicates:,} duplicates"]
    parts.append(
        f"{summary.rejected:,} rejected" + (" (see the table rejects)" if summary.rejected else "")
    )
    if summary.replaced:
        parts.append(f"{summary.replaced:,} of its earlier version replaced")
    if summary.updated:
        parts.append(f"{summary.updated:,} updated with its values")
    parts += [f"{count:,} skipped ({kind})" for kind, count in sorted(summary.skipped.items())]
    parts += [f"{count:,} {kind}" for kind, count in summary.changed.items()]
    return f"{name}: {summary.format}, {', '.join(parts)}"

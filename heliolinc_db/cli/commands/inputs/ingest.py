"""`ingest` and `withdraw`: store a file's observations, and take them back."""

import argparse
import sys
from typing import TYPE_CHECKING

from heliolinc_db.cli.reading import add_reading_options, reading_options
from heliolinc_db.cli.registry import Commands, add_scheduler_option
from heliolinc_db.defaults import EXPOSURES_FORMAT
from heliolinc_db.errors import UserError
from heliolinc_db.progress import log
from heliolinc_db.terminal import printable
from heliolinc_db.wording import counted

if TYPE_CHECKING:
    from heliolinc_db.jobs.ingest.storing import FileSummary

SHOWN_UNUSED = 20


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
    parser.add_argument(
        "--dry-run", action="store_true", help="say how the files would be read, and store nothing"
    )
    parser.add_argument("--snapshot", metavar="NAME",
        help="FILE is the whole of the source NAME now: set aside what has left it")  # fmt: skip
    parser.add_argument(
        "--allow-shrink", action="store_true", help="let a snapshot remove over half of its source"
    )
    add_scheduler_option(parser)
    add_reading_options(parser)
    parser = commands.add(
        "withdraw", "take a file's observations or exposures out of use", _withdraw
    )
    parser.add_argument(
        "file", metavar="FILE", help="its path, its id in the table files, or a snapshot's name"
    )


def _ingest(arguments: argparse.Namespace) -> int:
    if arguments.snapshot is not None and not arguments.files:
        raise UserError("write --snapshot NAME FILE: the source's name, and then its file")
    if not (arguments.files or arguments.retry):
        raise UserError("name a file to ingest, or give --retry")
    summaries = _try(arguments) if arguments.dry_run else _store(arguments)
    return report_all(summaries, arguments.dry_run)


def report_all(summaries: list["FileSummary"], is_dry_run: bool) -> int:
    """Returns the exit status."""
    for summary in summaries:
        if summary.error:
            print(f"heliolinc-db: {printable(summary.error)}", file=sys.stderr)
        elif is_dry_run:
            print(describe(summary), *describe_contents(summary, whole=True), sep="\n  ")
        else:
            report(summary)
    return int(any(summary.error for summary in summaries))


def _try(arguments: argparse.Namespace) -> list["FileSummary"]:
    from heliolinc_db.jobs.ingest.run import dry_run, stations_for_dry_run

    if arguments.retry:
        raise UserError("--dry-run reads files, and cannot go with --retry")
    stations = stations_for_dry_run(arguments.db)
    return dry_run(arguments.files, reading_options(arguments), stations, keep_going=True)


def _store(arguments: argparse.Namespace) -> list["FileSummary"]:
    from heliolinc_db.api import connect

    options = reading_options(arguments)
    summaries = []
    with connect(arguments.db) as client:
        if arguments.retry:
            summaries += client.retry_rejects()
            if not summaries:
                print("no reject is from a station that has been added")
        if arguments.files:
            summaries += client.ingest(
                *arguments.files,
                options=options,
                again=arguments.again,
                keep_going=True,
                scheduler=arguments.scheduler,
                snapshot=arguments.snapshot,
                allow_shrink=arguments.allow_shrink,
            )
    return summaries


def _withdraw(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db, create=False) as client:
        found, count, kept = client.withdraw(arguments.file)
    for file in found:
        print(f"{printable(file.path)}: withdrawn")
    for file in kept:
        print(f"{printable(file.path)}: an earlier version stays in use, as file {file.file_id}")
    if all(file.format.startswith(EXPOSURES_FORMAT) for file in found):
        print("the exposures that no other file lists are deleted, with their appearances")
    else:
        print(f"{counted(count, 'observation')} set aside; the next `link` revises the linkages")


def report(summary: "FileSummary") -> None:
    """Standard output has one line for each file, so how it was read goes to the log."""
    print(describe(summary), flush=True)
    for line in describe_contents(summary, whole=False):
        log.info("%s: %s", summary.name, line)


def describe(summary: "FileSummary") -> str:
    """One line about a file that was not refused."""
    name = printable(summary.name)
    if summary.already_ingested:
        state = "withdrawn" if summary.withdrawn else "already ingested"
        return f"{name}: {state}, as file {summary.file_id} (--again reads it anew)"
    contents = summary.contents
    if summary.file_id is None:
        parts = [f"{contents.rows:,} read and none stored", f"{summary.rejected:,} rejected"]
    else:
        parts = [f"{summary.stored:,} stored", counted(summary.duplicates, "duplicate")]
        where = " (see the table rejects)" if summary.rejected else ""
        parts.append(f"{summary.rejected:,} rejected{where}")
    for kind, count in (("negative", contents.negative), ("unreliable", contents.unreliable)):
        if count:
            parts.append(f"{count:,} set aside ({kind})")
    if summary.replaced:
        parts.append(f"{summary.replaced:,} of its earlier version replaced")
    if summary.updated:
        parts.append(f"{summary.updated:,} updated with its values")
    parts += [f"{count:,} skipped ({kind})" for kind, count in sorted(summary.skipped.items())]
    parts += [f"{count:,} {kind}" for kind, count in summary.changed.items()]
    return f"{name}: {summary.format}, {', '.join(parts)}"


def describe_contents(summary: "FileSummary", *, whole: bool) -> list[str]:
    """How a file was read. An alert leaves a hundred columns unused, so the list may be cut."""
    from heliolinc_db.formats.tables.dates import mjd_to_iso

    contents = summary.contents
    lines = []
    if contents.columns:
        lines.append("columns: " + ", ".join(f"{k}={v}" for k, v in contents.columns.items()))
    if shown := contents.unused if whole else contents.unused[:SHOWN_UNUSED]:
        rest = len(contents.unused) - len(shown)
        more = f" and {rest:,} more, which --dry-run lists" if rest else ""
        lines.append(f"unused: {', '.join(shown)}{more}")
    if contents.first_mjd_utc is not None and contents.last_mjd_utc is not None:
        first, last = (
            mjd_to_iso(mjd)[:19] for mjd in (contents.first_mjd_utc, contents.last_mjd_utc)
        )
        lines.append(f"dates: {first} to {last} UTC")
    return [printable(line) for line in lines]

"""`nightly`."""

import argparse
import dataclasses
import json
import math
import os
import sys
from pathlib import Path
from typing import Any

from heliolinc_db.cli import linking_options
from heliolinc_db.cli.commands.inputs.ingest import report
from heliolinc_db.cli.reading import add_reading_options, reading_options
from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.retention import add_retention_options, retention_of
from heliolinc_db.defaults import ON_ALERT_SECONDS, QUIET_SECONDS
from heliolinc_db.errors import UsageError, UserError
from heliolinc_db.terminal import printable
from heliolinc_db.wording import counted

EXIT_BAD_FILE = 3
_STATUSES = (
    "Exit status: 0 done; 1 failed; 2 wrong options; 3 done, but a file was refused; "
    "69 database error; 75 another job is running (with --no-wait)."
)


def register(commands: Commands) -> None:
    parser = commands.add(
        "nightly", "ingest a folder's new files and link them, for cron", _nightly
    )
    parser.epilog = _STATUSES
    parser.add_argument(
        "folder", nargs="?", type=Path, metavar="FOLDER", help="where the files arrive"
    )
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    parser.add_argument("--settle-seconds", type=_seconds, metavar="S",
        help=f"leave a file until it has been unchanged this long (default: {QUIET_SECONDS:g})",
    )  # fmt: skip
    parser.add_argument("--snapshot", dest="snapshots", type=_snapshot, action="append", default=[],
        metavar="NAME=PATTERN",
        help="the newest file that matches, such as itf='itf*.txt.gz', is the whole of the source "
        "NAME; with no PATTERN, the newest in the folder; may be repeated",
    )  # fmt: skip
    parser.add_argument("--on-alert", metavar="COMMAND",
        help="run this, with no shell, and give it the undelivered alerts as JSON on standard "
        f"input; if it fails or takes over {ON_ALERT_SECONDS:g} s, the next run tries again",
    )  # fmt: skip
    parser.add_argument("--prune", action="store_true", help="after linking, do as `db prune` does")
    add_retention_options(parser)
    linking_options.add_linking_options(parser)
    add_reading_options(parser)


def _seconds(text: str) -> float:
    if not 0 <= (seconds := float(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds, 0 or more")
    return seconds


def _snapshot(text: str) -> tuple[str, str]:
    name, _, pattern = text.partition("=")
    return name.strip(), os.path.expanduser(pattern.strip()) or "**"


def _nightly(arguments: argparse.Namespace) -> int:
    from heliolinc_db.api import connect

    if not arguments.folder:
        raise UserError("name the folder that holds the nightly files")
    for name in sorted({"keep_days", "keep_versions"} - arguments.from_settings):
        if getattr(arguments, name) is not None and not arguments.prune:
            raise UsageError(f"--{name.replace('_', '-')} is a setting of pruning: add --prune")
    preset, options = linking_options.linking_arguments(arguments)
    settle_seconds = QUIET_SECONDS if arguments.settle_seconds is None else arguments.settle_seconds
    with connect(arguments.db, wait=options.wait) as client:
        summary = client.nightly(
            arguments.folder,
            preset,
            options,
            reading=reading_options(arguments),
            settle_seconds=settle_seconds,
            snapshots=dict(arguments.snapshots),
            prune=retention_of(arguments) if arguments.prune else None,
            on_alert=arguments.on_alert,
        )
    refused = [file for file in summary.files if file.error]
    status = EXIT_BAD_FILE if refused else 0
    for file in refused:
        print(f"heliolinc-db: {printable(file.error)}", file=sys.stderr)
    if arguments.json:
        document: dict[str, Any] = {"exit_status": status, **dataclasses.asdict(summary)}
        del document["linking"]["alerts"]  # They are at the top.
        print(json.dumps(document, default=str))
        return status
    linking_options.print_alerts(summary.alerts)
    for file in summary.files:
        if file.error:
            print(f"{file.name!r}: refused")
        else:
            report(file)
    for path in summary.unfinished:
        print(f"{str(path)!r}: still being written, left for the next run")
    print(linking_options.describe_linking(summary.linking))
    if summary.pruned:
        clusters, arrows = (counted(summary.pruned[f"{n}s"], n) for n in ("cluster", "arrow"))
        print(f"pruned {clusters} and {arrows}")
    return status

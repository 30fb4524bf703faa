"""`export`: write linkages for other programs and for the MPC."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from heliolinc_db.cli.registry import Commands
from heliolinc_db.errors import UserError
from heliolinc_db.progress import log
from heliolinc_db.terminal import printable

if TYPE_CHECKING:
    from heliolinc_db.store.linkages.exports import Selection

FORMATS = ("csv", "ades-psv", "ades-xml", "obs80", "orbits-csv", "mpcorb", "mpc-json")
_SHORT_NAMES = {"psv": "ades-psv", "xml": "ades-xml", "orbits": "orbits-csv", "json": "mpc-json"}
_SUFFIXES = {".psv": "ades-psv", ".xml": "ades-xml", ".obs": "obs80", ".json": "mpc-json"}
_JSON_ONLY = ("name", "email", "comment", "limit", "include_failing", "again", "dry_run")
_LEFT_OUT = {
    "n_failing": "break the MPC's rules and are left out: see the view mpc_acceptance",
    "n_submitted_before": "were exported before and are left out: see the table submissions",
    "n_waiting": "are left for the next export",
    "n_unnamed": "hold unnamed detections, which the MPC must get first: export them as ADES",
}


def register(commands: Commands) -> None:
    parser = commands.add(
        "export", "write linkages as observations, orbits or identifications", _export
    )
    parser.add_argument("--format",
        type=lambda name: _SHORT_NAMES.get(name.lower(), name.lower()), choices=FORMATS,
        help="default: as --output's suffix suggests, else csv")  # fmt: skip
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="default: standard output"
    )
    add = parser.add_argument_group("selection (each takes several values)").add_argument
    for flag, kind, text in (
        ("--lunation", int, "linkages with an observation in this lunation"),
        ("--run", int, "linkages that this run found or changed"),
        ("--id", int, "this linkage"),
        ("--class", str.lower, "neo, main-belt, trojan, centaur, tno, hyperbolic or another class"),
    ):
        name = flag[2:]
        add(flag, dest=f"{name}_in", metavar=name.upper(), type=kind, nargs="+", action="extend",
            default=[],
            help=text)  # fmt: skip
    add("--unknown-only", action="store_true", help="linkages that are no known object")
    add = parser.add_argument_group("ades-psv and ades-xml").add_argument
    add("--header", type=Path, metavar="FILE", help="write a submission, with this PSV header")
    add = parser.add_argument_group("mpc-json").add_argument
    add("--name", help="the submitter, as in the MPC's circulars")
    add("--email", help="the submitter's address")
    add("--comment", help="a note to the MPC")
    add("--limit", type=int, metavar="N", help="at most so many links, the surest first")
    add("--include-failing", action="store_true", help="also those that break the MPC's rules")
    add("--again", action="store_true", help="also those that were exported before")
    add("--dry-run", action="store_true", help="write the files, but record nothing in the ledger")


def _export(arguments: argparse.Namespace) -> None:
    from heliolinc_db.jobs.export.linkages import export
    from heliolinc_db.jobs.retry import run_job
    from heliolinc_db.store.linkages.exports import Selection

    output = arguments.output
    suffix = Path(str(output).lower().removesuffix(".gz")).suffix
    format_name = arguments.format or _SUFFIXES.get(suffix, "csv")
    chosen = arguments.lunation_in, arguments.run_in, arguments.id_in, arguments.class_in
    selection = Selection(*chosen, unknown_only=arguments.unknown_only)
    # A settings file may hold the options of other formats too.
    typed = {name for name, value in vars(arguments).items() if value} - arguments.from_settings
    if "header" in typed and not format_name.startswith("ades"):
        raise UserError("--header is for --format ades-psv and ades-xml")
    if format_name == "mpc-json":
        _export_identifications(arguments, selection)
        return
    if misplaced := [name for name in _JSON_ONLY if name in typed]:
        raise UserError(f"--{misplaced[0].replace('_', '-')} is for --format mpc-json")
    run_job(
        arguments.db,
        lambda connection: export(connection, format_name, output, selection, arguments.header),
        create=False,
    )


def _export_identifications(arguments: argparse.Namespace, selection: "Selection") -> None:
    from heliolinc_db.formats.mpc.identifications import Submitter
    from heliolinc_db.jobs.export.identifications import export_identifications
    from heliolinc_db.jobs.retry import run_job

    if not (arguments.name and arguments.email):
        raise UserError("the MPC needs to know who submits: give --name and --email")
    if arguments.limit is not None and arguments.limit < 1:
        raise UserError("--limit must be 1 or more")
    submitter = Submitter(arguments.name, arguments.email, arguments.comment)
    choices = {
        name: getattr(arguments, name) for name in ("limit", "include_failing", "again", "dry_run")
    }
    result = run_job(
        arguments.db,
        lambda connection: export_identifications(
            connection, submitter, arguments.output, selection, **choices
        ),
        create=False,
    )
    for path in result.paths:
        print(printable(path))
    level = logging.INFO if result.n_links else logging.WARNING
    log.log(level, "%d links exported", result.n_links)
    for name, what in _LEFT_OUT.items():
        if count := getattr(result, name):
            log.warning("%d linkages %s", count, what)

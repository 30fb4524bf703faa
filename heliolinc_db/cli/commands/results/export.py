"""`export`: write linkages for other programs and for the MPC."""

import argparse
import dataclasses
from pathlib import Path

from heliolinc_db.cli.registry import Commands
from heliolinc_db.formats.export_formats import FORMATS, SHORT_NAMES, chosen_format
from heliolinc_db.terminal import printable


def register(commands: Commands) -> None:
    parser = commands.add(
        "export", "write linkages as observations, orbits or identifications", _export
    )
    parser.add_argument("--format",
        type=lambda name: SHORT_NAMES.get(name.lower(), name.lower()), choices=(*FORMATS, "orbits"),
        metavar="FORMAT",
        help=f"{', '.join(FORMATS)} (default: by --output's suffix, else csv)")  # fmt: skip
    parser.add_argument("-o", "--output", metavar="FILE", help="default: standard output")
    add = parser.add_argument_group("selection (each takes several values)").add_argument
    for flag, kind, text in (
        ("--lunation", int, "linkages with an observation in this lunation"),
        ("--run", _run, "linkages that this run, or the `last`, found or changed"),
        ("--id", int, "this linkage"),
        ("--class", str.lower, "neo, main-belt, trojan, centaur, tno, hyperbolic or another class"),
        ("--station", str, "linkages with an observation from this station"),
    ):
        name = flag[2:]
        add(flag, dest=f"{name}_in", metavar=name.upper(), type=kind, nargs="+", action="extend",
            default=[],
            help=text)  # fmt: skip
    add("--unknown-only", action="store_true", help="linkages that are no known object")
    add("--candidates", action="store_true", help="two-night candidates, in place of linkages")
    add("--max-chance", type=float, metavar="P", help="linkages whose `chance` is at most this")
    add = parser.add_argument_group("ades-psv and ades-xml").add_argument
    add("--header", type=Path, metavar="FILE", help="write a submission, with this PSV header")
    add("--new-only", action="store_true", help="leave out what an earlier submission held")
    add("--mode", help="of observations that state none, such as CCD or CMO")
    add("--astcat", metavar="NAME", help="the star catalogue of those that state none, as Gaia3")
    add("--band", help="of magnitudes with none that the MPC takes")
    add = parser.add_argument_group("mpc-json").add_argument
    add("--name", help="the submitter, as in the MPC's circulars")
    add("--email", help="the submitter's address")
    add("--comment", help="a note to the MPC")
    add("--limit", type=int, metavar="N", help="at most so many links, the surest first")
    add("--include-failing", action="store_true", help="also those that break the MPC's rules")
    add("--trim-ends", action="store_true",
        help="where both ends of an arc are single detections, cut one off if the rest passes",
    )  # fmt: skip
    add("--proposals", action="store_true",
        help="the identities that `catalog identify` proposed, in place of the linkages",
    )  # fmt: skip
    add("--again", action="store_true", help="also those that were exported before")
    parser.add_argument("--dry-run", action="store_true",
        help="write a submission that is marked as a dry run, and record nothing")  # fmt: skip


def _run(text: str) -> int | str:
    if text.lower() == "last":
        return "last"
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a run's id nor `last`") from None


def _export(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect
    from heliolinc_db.jobs.export.run import ExportOptions, misplaced_options
    from heliolinc_db.store.linkages.exports import Selection

    format_name = chosen_format(arguments.format, arguments.output)
    chosen = arguments.lunation_in, arguments.run_in, arguments.id_in, arguments.class_in
    selection = Selection(
        *chosen,
        unknown_only=arguments.unknown_only,
        max_chance=arguments.max_chance,
        candidates=arguments.candidates,
        stations=arguments.station_in,
    )
    names = (field.name for field in dataclasses.fields(ExportOptions))
    options = {name: getattr(arguments, name) for name in names}
    # A settings file may hold the options of other formats too.
    for name in misplaced_options(format_name, ExportOptions(**options)):
        if name in arguments.from_settings:
            del options[name]
    with connect(arguments.db, create=False) as client:
        result = client.export(arguments.output, format_name, selection, **options)
    for path in result.paths:
        if format_name == "mpc-json" or path != Path(arguments.output):
            print(printable(path))

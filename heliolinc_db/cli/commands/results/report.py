"""`report` and `show`."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

from heliolinc_db.cli.paths import file_to_write
from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.table import print_fields, print_table
from heliolinc_db.errors import UserError
from heliolinc_db.formats.files.atomic import open_output
from heliolinc_db.progress import log

if TYPE_CHECKING:
    from heliolinc_db.jobs.report import Dossier

_OBSERVATION_FORMATS = {
    "observed": "{:%Y-%m-%d %H:%M:%S}", "station": "{}", "trksub": "{}", "obs_id": "{}",
    "ra_deg": "{:.6f}", "dec_deg": "{:+.6f}", "mag": "{:.2f}", "band": "{}",
    "residual_ra_arcsec": "{:+.2f}", "residual_dec_arcsec": "{:+.2f}",
}  # fmt: skip
_HEADINGS = {"observed": "utc", "residual_ra_arcsec": 'o-c ra"', "residual_dec_arcsec": 'o-c dec"'}


def register(commands: Commands) -> None:
    report = commands.add("report", "write one HTML page about the linkages", _report)
    add = report.add_argument
    add("--output", type=file_to_write, metavar="FILE", help="default: standard output")
    add("--panels", type=_svg, metavar="FILE.svg", help="also save the three panels of arrows")
    either = report.add_mutually_exclusive_group().add_argument
    either(
        "--run", dest="run_id", type=_run, metavar="ID|last", help="what one run made or changed"
    )
    either("--lunation", type=_number, metavar="N", help="what was seen in one lunation")
    show = commands.add("show", "print one linkage: its orbit, history and residuals", _show)
    show.add_argument("linkage_id", metavar="ID", type=_number, help="the linkage")
    show.add_argument(
        "--picture", type=_svg, metavar="FILE.svg", help="draw its track and residuals"
    )


def _number(text: str) -> int:
    if not re.fullmatch(r"-?[0-9]{1,18}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of up to 18 digits")
    return int(text)


def _run(text: str) -> int | str:
    return text if text == "last" else _number(text)


def _svg(text: str) -> Path:
    if not text.lower().endswith(".svg"):
        raise argparse.ArgumentTypeError("the picture is SVG: give a name that ends in .svg")
    return Path(text)


def _save(path: Path | None, content: str) -> None:
    with open_output(path) as stream:
        stream.write(content.encode())


def _report(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect
    from heliolinc_db.report.figures import three_panels

    with connect(arguments.db, create=False) as client:
        report = client.report(run=arguments.run_id, lunation=arguments.lunation)
    _save(arguments.output, report.html())
    log.info("%s: %s linkages", arguments.output or "report", f"{len(report.linkages):,}")
    if arguments.panels:
        if not report.arrows:
            raise UserError(f"{arguments.panels} was not written: no linkage has arrows to draw")
        _save(arguments.panels, three_panels(report.arrows))


def _show(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db, create=False) as client:
        dossier = client.linkage(arguments.linkage_id)
    if (current := dossier.summary["linkage_id"]) != arguments.linkage_id:
        print(f"linkage {arguments.linkage_id} was merged, and is now part of {current}\n")
    _print_dossier(dossier)
    if arguments.picture:
        _save(arguments.picture, dossier.picture())


def _print_dossier(dossier: "Dossier") -> None:
    from heliolinc_db.jobs.report import describe_event
    from heliolinc_db.report.hazards import hazard_of
    from heliolinc_db.report.page import describe_candidate, describe_orbit
    from heliolinc_db.report.tonight import readable

    summary = dossier.summary
    is_candidate = "candidate_id" in summary
    arc = "{n_observations} observations on {n_nights} nights over {arc_days:.1f} days"
    known = readable(summary["known_object"]) or "not in the catalogue"
    if summary.get("rival"):
        known = f"one of two known objects, {known} or {readable(summary['rival'])}"
    print_fields(
        [
            ("candidate" if is_candidate else "linkage", summary["linkage_id"]),
            ("object", known),
            ("class", summary["orbit_class"] or f"satellite of {summary['bound_to']}"),
            ("arc", arc.format(**summary)),
            ("rms", f"{summary['rms_arcsec']:.2f} arcsec"),
            ("chance", f"{summary['chance']:.1g}"),
            *(describe_candidate if is_candidate else describe_orbit)(summary),
            *([("hazard", hazard)] if (hazard := hazard_of(summary)) else []),
            *(("alert", f"{a['alert_id']} ({a['kind']}): {a['message']}") for a in dossier.alerts),
            *(("history", f"{e['linkage_id']} {describe_event(e)}") for e in dossier.history),
        ]
    )
    print()
    rows = (
        [
            None if row[k] is None else form.format(row[k])
            for k, form in _OBSERVATION_FORMATS.items()
        ]
        + ["outlier" * row["outlier"]]
        for row in dossier.observations
    )
    print_table([*(_HEADINGS.get(name, name) for name in _OBSERVATION_FORMATS), "note"], rows)

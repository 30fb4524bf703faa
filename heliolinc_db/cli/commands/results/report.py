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
from heliolinc_db.wording import counted

if TYPE_CHECKING:
    from heliolinc_db.jobs.report import Dossier

_OBSERVATION_FORMATS = {
    "observed": "{:%Y-%m-%d %H:%M:%S}", "station": "{}", "trksub": "{}", "obs_id": "{}",
    "ra_deg": "{:.6f}", "dec_deg": "{:+.6f}", "mag": "{:.2f}", "band": "{}",
    "residual_ra_arcsec": "{:+z.2f}", "residual_dec_arcsec": "{:+z.2f}",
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
    add = report.add_argument_group("tonight's targets").add_argument
    add("--station", metavar="CODE", help="the observatory (default: the last night's busiest)")
    add("--max-mag", type=float, metavar="V", help="its limiting magnitude")
    show = commands.add("show", "print one linkage: its orbit, history and residuals", _show)
    show.add_argument("linkage_id", metavar="ID", type=_number, help="the linkage or candidate")
    show.add_argument(
        "--picture", type=_svg, metavar="FILE.svg", help="draw its track, residuals and light curve"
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
        report = client.report(
            run=arguments.run_id,
            lunation=arguments.lunation,
            station=arguments.station,
            max_mag=arguments.max_mag,
        )
    _save(arguments.output, report.html())
    log.info("%s: %s", arguments.output or "report", counted(len(report.linkages), "linkage"))
    if arguments.panels:
        if not report.arrows:
            raise UserError(f"{arguments.panels} was not written: no linkage has arrows to draw")
        _save(arguments.panels, three_panels(report.arrows))


def _show(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db, create=False) as client:
        dossier = client.linkage(arguments.linkage_id)
    if (current := dossier.summary["linkage_id"]) != arguments.linkage_id:
        print(f"{arguments.linkage_id} is now part of linkage {current}\n")
    _print_dossier(dossier)
    if arguments.picture:
        _save(arguments.picture, dossier.picture())


def _print_dossier(dossier: "Dossier") -> None:
    from heliolinc_db.jobs.report import describe_event
    from heliolinc_db.report.descriptions import describe_body, kind_of

    summary = dossier.summary
    print_fields(
        [
            (kind_of(summary), summary["linkage_id"]),
            *describe_body(summary),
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

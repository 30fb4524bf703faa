"""The options of every command that reads observations or exposures."""

import argparse
import codecs
import dataclasses
import re
from pathlib import Path
from typing import Any

from heliolinc_db.formats.options import AB_ZERO_POINTS, TIME_SCALES, ReadOptions

_OF_DETECTIONS = ("--column-file", "--min-reliability", "--sigma-unit", "--flux-unit", "--names")


def add_reading_options(parser: argparse.ArgumentParser, *, of_exposures: bool = False) -> None:
    group = parser.add_argument_group("reading")

    def add(flag: str, **settings: Any) -> None:
        if not (of_exposures and flag in _OF_DETECTIONS):
            group.add_argument(flag, **settings)

    fields = "obs_id, trksub, designation, mag, band, sigma"
    if of_exposures:
        fields = "exposure_id, band, limiting_mag, radius, width, height, rotation, ra1"
    add("--strict", action="store_true", help="refuse a file on its first bad line")
    add("--station", metavar="CODE", type=_station, help="MPC code for table rows that name none")
    add("--column", dest="columns", metavar="FIELD=NAME", type=_column, action="append",
        default=[],
        help=f"the column, by name or number, that holds time, ra, dec, station, {fields} "
        "or another field; no NAME leaves the field out")  # fmt: skip
    add("--column-file", metavar="FILE", type=Path, help="a heliolinx column file")
    add("--time-scale", type=str.lower, choices=TIME_SCALES, help="of a table's times")
    add("--time-offset", dest="time_offset_seconds", metavar="SECONDS", type=_seconds,
        help="add this to a table's times, to reach mid-exposure")  # fmt: skip
    add("--exposure", dest="exposure_seconds", metavar="SECONDS", type=_seconds,
        help="the exposure time of rows that state none; a trail needs one")  # fmt: skip
    add("--date-order", choices=("dmy", "mdy"), help="for dates such as 01/02/2024")
    add("--spreadsheet-dates", type=int, choices=(1900, 1904),
        help="times are a spreadsheet's day numbers, in this date system")  # fmt: skip
    add("--min-reliability", metavar="SCORE", type=float,
        help="detections with a lower real-bogus score take no part")  # fmt: skip
    add("--ra-unit", choices=("deg", "hour", "rad"), help="of a table's right ascensions")
    add("--dec-unit", choices=("deg", "rad"), help="of a table's declinations")
    add("--sigma-unit", choices=("arcsec", "mas", "deg", "rad"), help="of its position errors")
    add("--flux-unit", choices=tuple(AB_ZERO_POINTS), help="of its fluxes")
    add("--names", type=str.lower, choices=("itf", "mpc"),
        help="an 80-column name that looks like a designation is a trksub (itf) or is one (mpc); "
        "default: as the file suggests")  # fmt: skip
    add_encoding_option(group)
    for flag, text in (
        ("--include", "of a folder's files, read only those that match, such as '*.csv'"),
        ("--exclude", "leave out a folder's files and subfolders that match"),
    ):
        add(flag, metavar="PATTERN", action="append", default=[], help=f"{text}; may be repeated")


def add_encoding_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--encoding", type=_encoding, help="of text that is not Unicode, such as cp1252"
    )


def reading_options(arguments: argparse.Namespace) -> ReadOptions:
    names = {field.name for field in dataclasses.fields(ReadOptions)}
    chosen = {name: value for name, value in vars(arguments).items() if name in names}
    chosen["columns"] = dict(arguments.columns)
    return ReadOptions(**chosen)


def _station(text: str) -> str:
    if not re.fullmatch("[0-9A-Za-z]{3,4}", text):
        raise argparse.ArgumentTypeError("an MPC code has 3 or 4 letters and digits")
    return text


def _column(text: str) -> tuple[str, str]:
    field, equals, name = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError("write FIELD=NAME, such as ra=alpha")
    return field.strip().lower(), name.strip()


def _seconds(text: str) -> float:
    if not abs(seconds := float(text)) <= 86400:
        raise argparse.ArgumentTypeError("it must be within a day")
    return seconds


def _encoding(text: str) -> str:
    try:
        "a".encode(text)
    except LookupError:
        raise argparse.ArgumentTypeError(f"{text!r} is no known encoding") from None
    return codecs.lookup(text).name

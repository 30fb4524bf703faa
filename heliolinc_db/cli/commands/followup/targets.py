"""`targets` and `approaches`."""

import argparse
import dataclasses

from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.times import time
from heliolinc_db.errors import UserError
from heliolinc_db.progress import log
from heliolinc_db.wording import counted

_APPROACH = ("linkage_id", "utc", "distance_au", "sigma_distance_au", "sigma_time_minutes",
             "speed_km_per_s", "is_impact", "impact_probability")  # fmt: skip
_OF_ALERTS = ("alert", "impact_probability", "tracklet_id")  # shown if any row has one
_YEAR_DAYS = 365.25


def register(commands: Commands) -> None:
    summary = "what to observe from a station: linkages and candidates, the most urgent first"
    parser = commands.add("targets", summary, _targets)
    parser.add_argument("--station", metavar="CODE", help="the observatory")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--at", type=time, metavar="TIME", help="in UTC, as ISO 8601 or an MJD (default: now)")
    add("--night", type=time, metavar="DATE",
        help="each at its highest in the night that begins on this local date")  # fmt: skip
    parser.add_argument("--csv", action="store_true", help="print every column, as CSV")
    add = parser.add_argument_group("filters").add_argument
    for flag, field, unit, text in (
        ("--max-mag", "max_mag", "V", "no fainter than this"),
        ("--min-altitude", "min_altitude_deg", "DEG", "at least so high"),
        ("--min-moon-distance", "min_moon_distance_deg", "DEG", "at least so far from the Moon"),
        ("--min-neo-probability", "min_neo_probability", "P", "at least so likely to be an NEO"),
        ("--new-within", "new_within_days", "DAYS", "first seen at most so long before"),
        ("--seen-within", "seen_within_days", "DAYS", "last seen at most so long before"),
    ):
        add(flag, dest=field, type=float, metavar=unit, help=text)
    add("--class", dest="classes", type=str.lower, nargs="+", action="extend", default=[],
        metavar="CLASS", help="of these classes, such as neo or tno")  # fmt: skip
    add("--unknown-only", action="store_true", help="no known object")
    add("--limit", type=int, metavar="N", help="only the first N")

    summary = "when NEO linkages pass within 0.5 au of the Earth, and how close"
    add = commands.add("approaches", summary, _approaches).add_argument
    add("--start", type=time, metavar="TIME", help="in UTC, as ISO 8601 or an MJD (default: now)")
    add("--stop", type=time, metavar="TIME", help="default: a year after --start")
    add("--id", dest="ids", type=int, nargs="+", action="extend", default=[], metavar="ID",
        help="only these linkages")  # fmt: skip
    add("--store", action="store_true", help="also replace their rows in close_approaches")
    add("--csv", action="store_true", help="print CSV with a header row")


def _targets(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect
    from heliolinc_db.cli.ephemeris_output import ELLIPSE, PLACE, print_aligned, print_csv
    from heliolinc_db.jobs.followup.targets import Filters

    if arguments.station is None:
        raise UserError("give the observatory's code, as in --station X05")
    filters = Filters(**{f.name: getattr(arguments, f.name) for f in dataclasses.fields(Filters)})
    at, night = arguments.at, arguments.night
    if at is None and night is None:
        at = time("now")
    with connect(arguments.db, create=False) as client:
        table = client.targets(arguments.station, at=at, night=night, filters=filters)
    log.info(counted(len(table), "target"))
    if arguments.csv:
        print_csv(table)
    else:
        what = ("linkage_id", "priority", "known_object", "orbit_class", "neo_probability")
        where = (*PLACE, "v_mag", *ELLIPSE, "altitude_deg", "moon_distance_deg", "hours_up")
        alerted = [name for name in _OF_ALERTS if any(table[name].tolist())]
        print_aligned(table, (*what, "n_nights", *where, *alerted))


def _approaches(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect
    from heliolinc_db.cli.ephemeris_output import print_aligned, print_csv

    start = time("now") if arguments.start is None else arguments.start
    stop = start + _YEAR_DAYS if arguments.stop is None else arguments.stop
    with connect(arguments.db, create=False) as client:
        table = client.approaches(
            start, stop, linkages=arguments.ids or "all", store=arguments.store
        )
    if arguments.csv:
        print_csv(table)
    else:
        print_aligned(table, _APPROACH)

"""`predict`."""

import argparse
import csv
import math
import re
import sys
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.table import print_table
from heliolinc_db.errors import UserError
from heliolinc_db.progress import log

if TYPE_CHECKING:
    from heliolinc_db.jobs.predict import Ephemeris
    from heliolinc_db.store.core.connection import Connection

_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
_DAYS_IN = {"": 1.0, "d": 1.0, "h": 1 / 24, "m": 1 / 1440, "min": 1 / 1440, "s": 1 / 86_400}
_DECIMALS = {"mjd_utc": 8, "ra_deg": 7, "dec_deg": 7, "ra_rate_deg_per_day": 6,
             "dec_rate_deg_per_day": 6, "delta_au": 8, "r_au": 8}  # fmt: skip
_HEADER = ("UTC", "RA", "Dec", "dRA deg/d", "dDec deg/d", "delta au", "r au", "elong", "V",
           'major "', 'minor "', "PA")  # fmt: skip
_TABLE_DECIMALS = (4, 4, 4, 4, 1, 1, 2, 2, 0)  # of the columns after Dec


def register(commands: Commands) -> None:
    summary = "an ephemeris with its error ellipse, for a linkage or a catalogue object"
    parser = commands.add("predict", summary, _predict)
    add = parser.add_argument
    add("target", metavar="TARGET",
        help="a linkage's id, or an object's designation, number or name")  # fmt: skip
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--linkage", action="store_true", help="TARGET is a linkage's id")
    kind.add_argument("--catalog", action="store_true", help="TARGET is a catalogue object")
    add(
        "--station", default="500", metavar="CODE", help="observatory (default: 500, the geocentre)"
    )
    add("--at", nargs="+", action="extend", type=_time, metavar="TIME",
        help="times in UTC, each ISO 8601 or an MJD (default: now)")  # fmt: skip
    add("--start", type=_time, metavar="TIME",
        help="the first of evenly spaced times (default: now)")  # fmt: skip
    add("--stop", type=_time, metavar="TIME", help="the last of them")
    add("--step", type=_step, metavar="STEP", help="between them, as 30m, 6h or 2d (default: 1d)")
    add("--csv", action="store_true", help="print CSV with a header row, angles in degrees")


def _mjd(moment: datetime) -> float:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _MJD_ZERO) / timedelta(days=1)


def _time(text: str) -> float:
    text = text.strip()
    if re.fullmatch(r"-?\d{1,7}(\.\d*)?", text):
        return float(text)
    try:
        return _mjd(datetime.now(UTC) if text == "now" else datetime.fromisoformat(text))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a time: write 2026-03-14, 2026-03-14T05:30:00 or an MJD"
        ) from None


def _step(text: str) -> float:
    found = re.fullmatch(r"(\d{1,9}\.?\d*|\.\d+) ?(d|h|min|m|s|)", text.strip().lower())
    if not found or not float(found[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a step: write 45s, 30m, 6h or 2d")
    return float(found[1]) * _DAYS_IN[found[2]]


def _times(arguments: argparse.Namespace, most: int) -> list[float]:
    start, stop, step = arguments.start, arguments.stop, arguments.step
    if start is None and stop is None and step is None:
        return arguments.at or [_time("now")]
    if arguments.at or stop is None:
        raise UserError("give either --at, or --stop with --start and --step if wanted")
    start, step = _time("now") if start is None else start, step or 1.0
    count = math.floor((stop - start + 1e-9) / step) + 1
    if not 0 < count <= most:
        many = f"that is {count:,} times, and {most:,} is the most: use a longer --step"
        raise UserError(many if count > 0 else "--stop is before --start")
    return [start + k * step for k in range(count)]


def _predict(arguments: argparse.Namespace) -> None:
    from heliolinc_db.jobs.predict import MOST_TIMES, interpret_number, predict
    from heliolinc_db.jobs.retry import run_job

    times = _times(arguments, MOST_TIMES)
    target = arguments.target.strip()
    is_number = re.fullmatch(r"[1-9][0-9]{0,17}", target) is not None
    if arguments.linkage and not is_number:
        raise UserError(f"{target!r} is not a linkage's id, which is a whole number")

    def job(connection: "Connection") -> "Ephemeris":
        body: str | int = target
        if is_number and not arguments.catalog:
            body = int(target) if arguments.linkage else interpret_number(connection, int(target))
        return predict(connection, body, arguments.station, times)

    ephemeris = run_job(arguments.db, job, create=False)
    log.info("%s from station %s", ephemeris.target, arguments.station)
    rows = ephemeris.rows.tolist()
    names = ephemeris.rows.dtype.names or ()
    if any(math.isnan(row[1]) for row in rows):
        log.warning("blank rows: the orbit hits a planet or the Sun on the way to those times")
    if arguments.csv:
        decimals = [_DECIMALS.get(name, 3) for name in names]
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(["utc", *names])
        writer.writerows(
            [_iso(row[0], "milliseconds") + "Z", *map(_fixed, row, decimals)] for row in rows
        )
    else:
        print_table(_HEADER, map(_table_row, rows))


def _table_row(row: tuple[float, ...]) -> list[str]:
    mjd_utc, ra_deg, dec_deg, *rest = row
    place = ["", ""]
    if not math.isnan(ra_deg):
        sign = "-" if dec_deg < 0 else "+"
        place = [_sexagesimal(ra_deg / 15, 3, 24), sign + _sexagesimal(abs(dec_deg), 2, 360)]
    return [_iso(mjd_utc, "seconds"), *place, *map(_fixed, rest, _TABLE_DECIMALS)]


def _iso(mjd_utc: float, precision: str) -> str:
    half_unit = timedelta(seconds=0.5 if precision == "seconds" else 0.0005)
    moment = _MJD_ZERO + timedelta(days=mjd_utc) + half_unit
    return moment.replace(tzinfo=None).isoformat(timespec=precision)


def _fixed(value: float, decimals: int) -> str:
    return "" if math.isnan(value) else f"{value:.{decimals}f}"


def _sexagesimal(value: float, decimals: int, turn: int) -> str:
    minutes, ticks = divmod(round(value * 3600 * 10**decimals), 60 * 10**decimals)
    seconds = ticks / 10**decimals
    return f"{minutes // 60 % turn:02d} {minutes % 60:02d} {seconds:0{decimals + 3}.{decimals}f}"

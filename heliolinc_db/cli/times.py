"""The options that give times."""

import argparse
import math
import re

from heliolinc_db.errors import UserError
from heliolinc_db.sky.moments import parse_time

_DAYS_IN = {"": 1.0, "d": 1.0, "h": 1 / 24, "m": 1 / 1440, "min": 1 / 1440, "s": 1 / 86_400}


def add_times(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--at", nargs="+", action="extend", type=time, metavar="TIME",
        help="times in UTC, each ISO 8601 or an MJD (default: now)")  # fmt: skip
    add("--start", type=time, metavar="TIME",
        help="the first of evenly spaced times (default: now)")  # fmt: skip
    add("--stop", type=time, metavar="TIME", help="the last of them")
    add("--step", type=_step, metavar="STEP", help="between them, as 30m, 6h or 2d (default: 1d)")


def time(text: str) -> float:
    try:
        return parse_time(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _step(text: str) -> float:
    found = re.fullmatch(r"(\d{1,9}\.?\d*|\.\d+) ?(d|h|min|m|s|)", text.strip().lower())
    if not found or not float(found[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a step: write 45s, 30m, 6h or 2d")
    return float(found[1]) * _DAYS_IN[found[2]]


def chosen_times(arguments: argparse.Namespace, most: int) -> list[float]:
    start, stop, step = arguments.start, arguments.stop, arguments.step
    if start is None and stop is None and step is None:
        return arguments.at or [time("now")]
    if arguments.at or stop is None:
        raise UserError("give either --at, or --stop with --start and --step if wanted")
    start, step = time("now") if start is None else start, step or 1.0
    count = math.floor((stop - start + 1e-9) / step) + 1
    if not 0 < count <= most:
        many = f"that is {count:,} times, and {most:,} is the most: use a longer --step"
        raise UserError(many if count > 0 else "--stop is before --start")
    return [start + k * step for k in range(count)]

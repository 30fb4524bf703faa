"""`predict` and `ephemerides`."""

import argparse
import re
from typing import TYPE_CHECKING

from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.times import add_times, chosen_times
from heliolinc_db.errors import UserError
from heliolinc_db.progress import log
from heliolinc_db.wording import counted

if TYPE_CHECKING:
    from astropy.table import Table


def register(commands: Commands) -> None:
    summary = "an ephemeris with its error ellipse, for a linkage or a catalogue object"
    parser = commands.add("predict", summary, _predict)
    add = parser.add_argument
    add("target", metavar="TARGET",
        help="a linkage's id, or an object's designation, number or name")  # fmt: skip
    add_target_kinds(parser)
    _add_view(parser)

    parser = commands.add("ephemerides", "ephemerides of many bodies at once", _ephemerides)
    add = parser.add_argument_group("bodies (default: every linkage)").add_argument
    add("--id", dest="ids", type=int, nargs="+", action="extend", default=[], metavar="ID",
        help="these linkages or candidates")  # fmt: skip
    add("--class", dest="classes", type=str.lower, nargs="+", action="extend", default=[],
        metavar="CLASS", help="linkages of these classes, such as neo or tno")  # fmt: skip
    add("--unknown-only", action="store_true", help="linkages that are no known object")
    add("--object", dest="objects", nargs="+", action="extend", default=[], metavar="NAME",
        help="these catalogue objects, or `all`")  # fmt: skip
    _add_view(parser)
    parser.add_argument("--store", metavar="NAME",
        help="put the rows in the table ephemerides, in place of any of this name")  # fmt: skip


def add_target_kinds(parser: argparse.ArgumentParser) -> argparse._MutuallyExclusiveGroup:
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--linkage", action="store_true", help="TARGET is a linkage's id")
    kind.add_argument("--catalog", action="store_true", help="TARGET is a catalogue object")
    return kind


def chosen_target(arguments: argparse.Namespace) -> int | str:
    target: str = arguments.target.strip()
    is_number = re.fullmatch(r"[1-9][0-9]{0,17}", target) is not None
    if arguments.linkage and not is_number:
        raise UserError(f"{target!r} is not a linkage's id, which is a whole number")
    return int(target) if is_number and not arguments.catalog else target


def _add_view(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--station", default="500", metavar="CODE", help="observatory (default: 500, the geocentre)"
    )
    add_times(parser)
    add("--csv", action="store_true", help="print CSV with a header row, angles in degrees")


def _predict(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect
    from heliolinc_db.jobs.followup.requests import MOST_TIMES

    times = chosen_times(arguments, MOST_TIMES)
    body = chosen_target(arguments)
    with connect(arguments.db, create=False) as client:
        table = client.predict(body, times, arguments.station, either=not arguments.linkage)
    log.info("%s from station %s", table.meta["target"], arguments.station)
    _print(table, as_csv=arguments.csv)


def _ephemerides(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect
    from heliolinc_db.jobs.followup.requests import MOST_TIMES
    from heliolinc_db.store.linkages.exports import Selection

    times = chosen_times(arguments, MOST_TIMES)
    linkages = Selection(
        linkage_ids=arguments.ids, classes=arguments.classes, unknown_only=arguments.unknown_only
    )
    only_objects = arguments.objects and not (
        arguments.ids or arguments.classes or arguments.unknown_only
    )
    with connect(arguments.db, create=False) as client:
        table = client.ephemerides(
            times,
            station=arguments.station,
            linkages=() if only_objects else linkages,
            objects="all" if arguments.objects == ["all"] else arguments.objects,
            store=arguments.store,
        )
    if arguments.store is not None:
        log.info("%s in the table ephemerides", counted(len(table), "row is", "rows are"))
    if arguments.store is None or arguments.csv:
        _print(table, as_csv=arguments.csv)


def _print(table: "Table", *, as_csv: bool) -> None:
    import numpy as np

    from heliolinc_db.cli.ephemeris_output import EPHEMERIS, print_aligned, print_csv

    if np.ma.is_masked(table["ra_deg"]):
        log.warning("blank rows: the orbit hits a planet or the Sun on the way to those times")
    if as_csv:
        print_csv(table)
    else:
        print_aligned(table, ("linkage_id", "designation", *EPHEMERIS))

"""`simulate`."""

import argparse
import dataclasses
import json

from heliolinc_db.cli import linking_options
from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.table import print_table
from heliolinc_db.errors import UserError

_HEADER = ("class", "injected", "detected", "linkable", "found", "completeness", "+/-", "gathered",
           "mislinked")  # fmt: skip
_AS_GIVEN = ("seed", "efficiency", "field_radius_deg", "window_days")


def register(commands: Commands) -> None:
    summary = "measure completeness by injecting synthetic objects into a copy of your survey"
    parser = commands.add("simulate", summary, _simulate)
    add = parser.add_argument
    add("--class", dest="classes", type=str.lower, nargs="+", action="extend", metavar="CLASS",
        help="main-belt, neo, trojan, centaur, tno, retrograde, interstellar (default: all)",
    )  # fmt: skip
    add("--count", type=int, metavar="N", help="objects of each class (default: 200)")
    add("--efficiency", type=float, metavar="SHARE",
        help="chance that a bright source in an exposure is detected (default: 0.95)")  # fmt: skip
    add("--field-radius", dest="field_radius_deg", type=float, metavar="DEG",
        help="of exposures with too few detections to show their own (default: 0.75)")  # fmt: skip
    add("--window", dest="window_days", type=float, metavar="DAYS",
        help="tracklets on three nights within this are linkable (default: 30)")  # fmt: skip
    add("--preset", default="default", metavar="NAME|FILE", help="as for `link`")
    linking_options.add_copy_options(parser)


def _simulate(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect
    from heliolinc_db.jobs.evaluate.simulate import DEFAULT_COUNT, SimulateOptions
    from heliolinc_db.jobs.link.run import LinkOptions
    from heliolinc_db.simulation.bodies import POPULATIONS

    for name in ("count", "workers", "unit_observations"):
        if (given := getattr(arguments, name)) is not None and given < 1:
            raise UserError(f"--{name.replace('_', '-')} must be at least 1")
    options = SimulateOptions(
        dict.fromkeys(arguments.classes or POPULATIONS, arguments.count or DEFAULT_COUNT),
        linking_options.lunations_of(arguments),
        **{name: value for name in _AS_GIVEN if (value := getattr(arguments, name)) is not None},
    )
    linking = LinkOptions(
        workers=arguments.workers,
        unit_observations=arguments.unit_observations,
    )
    with connect(arguments.db, create=False) as client:
        result = client.simulate(options, arguments.preset, linking, keep=arguments.keep)
    if arguments.json:
        print(json.dumps(dataclasses.asdict(result)))
        return
    rows = (row | {"class": row["class"] or "all"} for row in result.completeness)
    print_table(_HEADER, ([*map(_cell, row.values())] for row in rows))
    print(
        f"\nsimulation {result.simulation_id}: {result.n_injected_observations:,} observations "
        f"injected among {result.n_real_observations:,}, in {result.n_exposures:,} exposures"
    )


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.1%}"
    return f"{value:,}" if isinstance(value, int) else value

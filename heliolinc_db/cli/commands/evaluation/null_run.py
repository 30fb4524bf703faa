"""`null-run`."""

import argparse
import dataclasses
import json

from heliolinc_db.cli import linking_options
from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.table import print_table

_AS_GIVEN = ("seed", "shift_deg", "workers", "unit_observations", "keep")


def register(commands: Commands) -> None:
    summary = "count the linkages that chance alone gives, in a scrambled copy of your nights"
    parser = commands.add("null-run", summary, _null_run)
    parser.add_argument("--shift", dest="shift_deg", type=float, metavar="DEG",
        help="the farthest that a night is turned along the ecliptic (default: 1)")  # fmt: skip
    linking_options.add_copy_options(parser)


def _null_run(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect
    from heliolinc_db.jobs.evaluate.null_run import NullOptions

    given = {name: value for name in _AS_GIVEN if (value := getattr(arguments, name)) is not None}
    options = NullOptions(linking_options.lunations_of(arguments), **given)
    with connect(arguments.db, create=False) as client:
        result = client.null_run(options)
    if arguments.json:
        print(json.dumps(dataclasses.asdict(result)))
        return
    rows = [
        ["real", f"{result.n_real_linkages:,}", f"{result.real_sum_chance:.2f}"],
        ["scrambled", f"{result.n_linkages:,}", f"{result.sum_chance:.2f}"],
    ]
    print_table(["nights", "linkages", "sum of chance"], rows)
    print(
        f"\nnull run {result.null_run_id}: chance alone gave {result.n_linkages:,} from the "
        f"{result.n_observations:,} observations that run {result.run_id} left over.\n"
        f"Compare that with {result.real_sum_chance:.2f}, the number of real linkages that "
        "`chance` expects to be impure."
    )

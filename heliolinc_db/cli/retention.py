"""The options that `db prune` and `nightly` share."""

import argparse
from typing import TYPE_CHECKING

from heliolinc_db.defaults import KEEP_DAYS

if TYPE_CHECKING:
    from heliolinc_db.store.server.pruning import Retention


def add_retention_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--keep-days", type=int, metavar="DAYS",
        help=f"in pruning, spare this many days before the last night of data (default: "
        f"{KEEP_DAYS}); rejected clusters seed later runs")  # fmt: skip
    parser.add_argument("--keep-versions", type=int, metavar="N",
        help="in pruning, keep each linkage's first version and its last N, whatever their dates",
    )  # fmt: skip


def retention_of(arguments: argparse.Namespace) -> "Retention":
    from heliolinc_db.store.server.pruning import Retention

    keep_days = KEEP_DAYS if arguments.keep_days is None else arguments.keep_days
    return Retention(keep_days, arguments.keep_versions)

"""`precover`."""

import argparse

from heliolinc_db.cli.commands.followup.predict import add_target_kinds, chosen_target
from heliolinc_db.cli.registry import Commands
from heliolinc_db.errors import UsageError
from heliolinc_db.progress import log
from heliolinc_db.wording import counted

_SHOWN = (
    "designation", "exposure_id", "utc", "ra_deg", "dec_deg", "sigma_major_arcsec", "band_mag",
    "limiting_mag", "edge_arcsec", "n_detections", "obs_id", "separation_arcsec", "mag",
    "held_by_linkage_id",
)  # fmt: skip


def register(commands: Commands) -> None:
    summary = "list the exposures that may show a body, and the detections near its place"
    parser = commands.add("precover", summary, _precover)
    add = parser.add_argument
    add("target", nargs="?", metavar="TARGET",
        help="a linkage's id, or an object's designation, number or name")  # fmt: skip
    add_target_kinds(parser).add_argument("--orbit", metavar="FILE",
        help="or the output of `fit --json`, or orbits that `catalog load` reads")  # fmt: skip
    add("--sigmas", type=float, default=3.0, metavar="N",
        help="how far from the predicted place to look (default: 3)")  # fmt: skip
    add("--csv", action="store_true", help="print CSV with a header row, angles in degrees")


def _precover(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect
    from heliolinc_db.cli.ephemeris_output import print_aligned, print_csv

    if (arguments.target is None) == (arguments.orbit is None):
        raise UsageError("name a TARGET, or give --orbit FILE")
    with connect(arguments.db, create=False) as client:
        table = client.precover(
            None if arguments.orbit else chosen_target(arguments),
            orbit=arguments.orbit,
            sigmas=arguments.sigmas,
            either=not arguments.linkage,
        )
    n_detected = int((table["n_detections"] > 0).sum())
    log.info(
        "%s: %s, %d with a detection",
        table.meta["target"],
        counted(len(table), "exposure"),
        n_detected,
    )
    if arguments.csv:
        print_csv(table)
    else:
        print_aligned(table, _SHOWN if table["designation"].count() else _SHOWN[1:])

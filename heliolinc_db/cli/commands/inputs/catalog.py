"""`catalog load` and `catalog identify`."""

import argparse

from heliolinc_db.cli.registry import Commands, add_no_wait_option
from heliolinc_db.defaults import IDENTIFY_FITS
from heliolinc_db.progress import log
from heliolinc_db.wording import counted


def register(commands: Commands) -> None:
    group = commands.group("catalog", "the catalogue of known orbits")
    parser = group.add("load", "replace the catalogue, and match what is stored to it", _load)
    add = parser.add_argument
    add("sources", nargs="+", metavar="FILE|URL",
        help="MPCORB.DAT and its kin, CometEls.txt, their JSON forms, mpc_orb JSON, a table with "
        "JPL's, the MPC's, Rubin's or our own columns, or the postgresql:// URL of a replica of "
        "the MPC's database; together they make one catalogue")  # fmt: skip
    add("--add", action="store_true", help="keep the loaded objects that these sources do not list")
    add("--strict", action="store_true", help="refuse the load at the first bad row")
    add("--no-match", action="store_true", help="leave the matching to the next `link`")
    add_no_wait_option(parser)
    summary = "propose which linkages, candidates and other objects its lost objects are"
    parser = group.add("identify", summary, _identify)
    parser.add_argument("--fits", type=int, default=IDENTIFY_FITS, metavar="N",
        help=f"fit at most so many pairs, the likeliest first (default: {IDENTIFY_FITS})",
    )  # fmt: skip
    add_no_wait_option(parser)


def _identify(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db, create=False, wait=not arguments.no_wait) as client:
        found = client.identify(fits=arguments.fits, wait=not arguments.no_wait)
    unnamed = counted(
        found.unnamed, "unnamed linkage or candidate", "unnamed linkages and candidates"
    )
    print(
        f"{counted(found.lost, 'lost object')}, {unnamed}: {counted(found.fitted, 'pair')} fitted"
    )
    print(
        f"{counted(found.proposed, 'identification')} proposed, {found.sure:,} at 99.9%: "
        "see the view proposed_identifications"
    )


def _load(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db, wait=not arguments.no_wait) as client:
        summary = client.load_catalog(
            *arguments.sources,
            add=arguments.add,
            strict=arguments.strict,
            match=not arguments.no_match,
            wait=not arguments.no_wait,
        )
    state = "" if summary.changed else " is unchanged"
    print(
        f"catalogue version {summary.version}{state}: "
        f"{counted(summary.orbits, 'orbit')}, {summary.rejects:,} rejected"
    )
    if summary.attributed or summary.renamed:
        tracklets = counted(summary.attributed, "tracklet")
        print(f"{tracklets} attributed, {counted(summary.renamed, 'linkage')} renamed")
    if summary.rejects:
        log.warning("see the rejects with: heliolinc-db sql 'SELECT * FROM catalog_rejects'")
    if summary.replaced > 2 * summary.orbits:
        log.warning(
            "this replaced a catalogue of %s orbits; --add would have kept them",
            f"{summary.replaced:,}",
        )

"""`neo-scores`."""

import argparse

from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.table import print_table

NEOCP_SCORE = 65.0  # the MPC's threshold for its NEO Confirmation Page
_SHOWN = {
    "tracklet_id": "d", "name": "", "station": "", "night": "d", "ra_deg": ".5f", "dec_deg": ".5f",
    "mag": ".1f", "neo_score": ".0f", "known_object": "", "candidate_id": "d",
    "tracklet_neo_probability": ".3f",
}  # fmt: skip


def register(commands: Commands) -> None:
    summary = "score unlinked tracklets as NEOs, with the MPC's digest2"
    add = commands.add("neo-scores", summary, _neo_scores).add_argument
    add("--nights", type=int, metavar="N", help="only the last N nights of data (default: all)")
    add("--min-score", type=float, default=NEOCP_SCORE, metavar="S",
        help="list those that score at least this; all are stored (default: 65)")  # fmt: skip
    add("--workers", type=int, metavar="N", help="threads (default: every core)")


def _neo_scores(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db, create=False) as client:
        table = client.neo_scores(
            nights=arguments.nights, min_score=arguments.min_score, workers=arguments.workers
        )
    columns = [
        [None if value is None else format(value, form) for value in table[name].tolist()]
        for name, form in _SHOWN.items()
    ]
    print_table(list(_SHOWN), zip(*columns, strict=True))

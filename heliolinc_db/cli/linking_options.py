"""The options and the summary that the commands which link share."""

import argparse
import itertools
from pathlib import Path
from typing import TYPE_CHECKING

from heliolinc_db.cli.registry import add_no_wait_option, add_scheduler_option
from heliolinc_db.errors import UserError
from heliolinc_db.linking.preset import Preset, load_preset, preset_names
from heliolinc_db.terminal import printable
from heliolinc_db.wording import counted

if TYPE_CHECKING:
    from heliolinc_db.jobs.link.run import LinkOptions, LinkSummary
    from heliolinc_db.store.linkages.alerts import Alert

_MOST_PRINTED = 10  # alerts of each kind but impacts, which are all printed


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def _whole(text: str) -> int:
    return 0 if text == "0" else _count(text)


def add_linking_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--preset", metavar="NAME|FILE", help=f"a TOML file, or one of {', '.join(preset_names())}")
    add("--unknown-only", action="store_true",
        help="leave out tracklets attributed to catalogue objects")  # fmt: skip
    add("--skip-main-belt-rates", action="store_true",
        help="leave tracklets with main-belt rates out of the searches for other populations",
    )  # fmt: skip
    add("--store-grid", action="store_true",
        help="store each tracklet's arrow under every hypothesis")  # fmt: skip
    add("--lone-budget", type=_whole, metavar="N",
        help="the most neighbours that a lone detection is tried with, on each side; "
        f"0 turns that search off (default: {Preset.lone_budget})")  # fmt: skip
    add("--workers", type=_count, metavar="N",
        help="threads (default: every core; on Dask, 1 a unit)")  # fmt: skip
    add("--unit-observations", type=_count, metavar="N",
        help="the most observations that a work unit should read, which bounds memory")  # fmt: skip
    add_scheduler_option(parser)
    add_no_wait_option(parser)


def add_copy_options(parser: argparse.ArgumentParser) -> None:
    """For a command that links a scratch copy."""
    add = parser.add_argument
    add("--lunation", type=int, nargs="+", metavar="N",
        help="one lunation, or the first and the last (default: all)")  # fmt: skip
    add("--seed", type=int, metavar="N", help="of the random numbers (default: 1)")
    add("--workers", type=int, metavar="N", help="as for `link`")
    add("--unit-observations", type=int, metavar="N", help="as for `link`")
    add("--keep", type=Path, metavar="FOLDER", help="leave the copy here, to be opened with --db")
    add("--json", action="store_true", help="print JSON")


def lunations_of(arguments: argparse.Namespace) -> tuple[int, int] | None:
    lunations = arguments.lunation
    if lunations and len(lunations) > 2:
        raise UserError("--lunation takes one lunation, or the first and the last")
    return (lunations[0], lunations[-1]) if lunations else None


def linking_arguments(arguments: argparse.Namespace) -> tuple[Preset, "LinkOptions"]:
    from heliolinc_db.jobs.link.run import LinkOptions

    switches: dict[str, int] = {
        key: True for key in ("skip_main_belt_rates", "store_grid") if getattr(arguments, key)
    }
    if arguments.lone_budget is not None:
        switches["lone_budget"] = arguments.lone_budget
    return load_preset(arguments.preset or "default", **switches), LinkOptions(
        unknown_only=arguments.unknown_only,
        everything=getattr(arguments, "all", False),
        workers=arguments.workers,
        unit_observations=arguments.unit_observations,
        scheduler=arguments.scheduler,
        wait=not arguments.no_wait,
    )


def print_alerts(alerts: list["Alert"]) -> None:
    for kind, group in itertools.groupby(alerts, lambda alert: alert.kind):
        of_kind = list(group)
        shown = of_kind if kind == "impact" else of_kind[:_MOST_PRINTED]
        for alert in shown:
            print(f"ALERT {alert.alert_id} ({kind}): {printable(alert.message)}")
        if more := len(of_kind) - len(shown):
            print(f"and {more:,} more ({kind}): `alerts --run {of_kind[0].run_id}` lists them")


def describe_linking(summary: "LinkSummary") -> str:
    changes = [f"{count:,} {event}" for event, count in summary.events.items()]
    changes += [f"{summary.renamed:,} named"] if summary.renamed else []
    what = "nothing new to link" if summary.run_id is None else f"run {summary.run_id}"
    total = counted(summary.linkages, "linkage")
    return f"{what}: {', '.join(changes) or 'no change'}; {total} in all"

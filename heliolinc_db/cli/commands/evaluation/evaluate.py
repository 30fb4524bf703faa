"""`evaluate` and `tune`."""

import argparse
import dataclasses
import itertools
import json
from typing import TYPE_CHECKING

from heliolinc_db.cli.reading import add_reading_options, reading_options
from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.table import print_table
from heliolinc_db.wording import counted

if TYPE_CHECKING:
    from heliolinc_db.jobs.evaluate.tune import Sweep
    from heliolinc_db.simulation.scoring import Totals

BAR_WIDTH = 40


def register(commands: Commands) -> None:
    evaluate = commands.add("evaluate", "score the linkages against known identities", _evaluate)
    _add_labels(evaluate, "designation")
    evaluate.add_argument("--window", type=float, default=30.0, metavar="DAYS",
        help="an object with tracklets on three nights within this is linkable (default: 30)",
    )  # fmt: skip
    tune = commands.add("tune", "try the paper's clustering over radii, dt and grids", _tune)
    _add_labels(tune, None)
    add = tune.add_argument
    add("--lunation", type=int, metavar="N", help="default: that with the most observations")
    add("--radii", dest="radii_rad", type=_numbers, metavar="D,D,...", help="in radians")
    add("--dt", dest="dts_days", type=_numbers, metavar="DT,DT,...", help="in days")
    add("--one-grid", dest="finer_grids", action="store_false", help="skip the finer grids")
    add("--max-tracklets", type=int, metavar="N", help="sample so many (default: 5,000)")
    for parser in (evaluate, tune):
        parser.add_argument("--json", action="store_true", help="print JSON")
        add_reading_options(parser)


def _add_labels(parser: argparse.ArgumentParser, default: str | None) -> None:
    either = parser.add_mutually_exclusive_group()
    either.add_argument("truth", nargs="?", metavar="TRUTH",
        help="a file of observations with a column `object`, and perhaps `class`")  # fmt: skip
    either.add_argument("--label", choices=("designation", "trksub"), default=default,
        help=f"take identities from the input's own names (default: {default or 'none'})",
    )  # fmt: skip


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError("write numbers with commas between them") from None


def _evaluate(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db, create=False) as client:
        truth, label = arguments.truth, arguments.label
        options = reading_options(arguments)
        result = client.evaluate(truth, label=label, window_days=arguments.window, options=options)
    if arguments.json:
        print(json.dumps(dataclasses.asdict(result)))
        return
    totals = result.totals
    classes = result.by_class.items() if len(result.by_class) > 1 else ()
    print_table(
        ["class", "linkable", "found", "completeness", "gathered", "pure", "valid", "erroneous",
         "purity"],
        [[kind, *_cells(counts)] for kind, counts in [*classes, ("all", totals)]],
    )  # fmt: skip
    print(
        f"\nevaluation {result.evaluation_id}: {counted(totals.n_split, 'object')} split, "
        f"{totals.n_sparse_recovered:,} of {counted(totals.n_sparse, 'sparse object')} recovered, "
        f"{counted(result.n_unlabelled, 'linkage')} with no label"
    )


def _cells(totals: "Totals") -> list[str | None]:
    counts = totals.n_linkable, totals.n_found, totals.n_pure, totals.n_valid, totals.n_erroneous
    linkable, found, *verdicts = (f"{count:,}" for count in counts)
    shares = totals.completeness, totals.gathered, totals.purity
    completeness, gathered, purity = map(_percent, shares)
    return [linkable, found, completeness, gathered, *verdicts, purity]


def _percent(share: float | None) -> str | None:
    """Only a perfect score is shown as 100%."""
    return None if share is None else f"{share if share == 1 else min(share, 0.9999):.2%}"


def _tune(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect
    from heliolinc_db.jobs.evaluate.tune import TuneOptions

    given = {
        field.name: getattr(arguments, field.name) for field in dataclasses.fields(TuneOptions)
    }
    chosen = TuneOptions(**{name: value for name, value in given.items() if value is not None})
    with connect(arguments.db, create=False) as client:
        result = client.tune(
            arguments.truth, label=arguments.label, sweep=chosen, options=reading_options(arguments)
        )
    if arguments.json:
        points = [point._asdict() for point in result.points]
        print(json.dumps(dataclasses.asdict(result) | {"points": points}))
        return
    print(
        f"sweep {result.sweep_id}: {result.n_tracklets:,} tracklets of lunation {result.lunation}"
    )
    _print_counts(result, "n_clusters", "Clusters")
    if result.n_available is not None:
        of_all = f", of {result.n_available:,} with three tracklets"
        _print_counts(result, "n_pure_objects", f"Objects with a pure cluster{of_all}")
        _print_counts(result, "n_valid_objects", f"Objects with a pure or valid cluster{of_all}")
        _print_counts(result, "n_erroneous", "Erroneous clusters")
    _print_s_curve(result)


def _print_counts(result: "Sweep", field: str, title: str) -> None:
    curves = {
        f"dt={dt:g}" if grid == "nominal" else grid: [f"{getattr(p, field):,}" for p in points]
        for (grid, dt), points in itertools.groupby(result.points, lambda p: (p.grid, p.dt_days))
    }
    radii = [f"{radius:.1e}" for radius in sorted({point.radius_rad for point in result.points})]
    print(f"\n{title}")
    print_table(["d", *curves], zip(radii, *curves.values(), strict=True))


def _print_s_curve(result: "Sweep") -> None:
    curve = [p for p in result.points if (p.grid, p.dt_days) == ("nominal", result.dt_days)]
    most = max(point.n_clusters for point in curve) or 1
    suggested = result.suggested_radius_rad
    print(f"\nThe S-curve: clusters at dt={result.dt_days:g}")
    for point in curve:
        bar = "#" * round(BAR_WIDTH * point.n_clusters / most)
        mark = "  <- flattest" if point.radius_rad == suggested else ""
        print(f"{point.radius_rad:.1e}  {point.n_clusters:>7,}  {bar}{mark}".rstrip())
    if suggested is None:
        print("\nThe curve does not level off, so no radius is suggested.")
    else:
        print('\nThe suggested radius, as a preset file:\n\nextends = "paper"\n[paper]')
        print(f"radius = {suggested:g}\ndt_days = {result.dt_days:g}")

"""`fit`."""

import argparse
import dataclasses
import json
import math
from typing import TYPE_CHECKING

from heliolinc_db.cli.reading import add_reading_options, reading_options
from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.table import print_fields, print_table
from heliolinc_db.defaults import SYSTEMATIC_ARCSEC

if TYPE_CHECKING:
    from heliolinc_db.jobs.fit import CloseApproach, FittedOrbit

_COLUMNS = {
    "mjd_utc": "{:.6f}", "station": "{}", "ra_deg": "{:.6f}", "dec_deg": "{:.6f}",
    "residual_ra_arcsec": "{:.2f}", "residual_dec_arcsec": "{:.2f}", "sigma_ra_arcsec": "{:.3f}",
    "sigma_dec_arcsec": "{:.3f}", "sigma_corr": "{:.6f}", "clock_s": "{:.2f}", "chi2": "{:.2f}",
}  # fmt: skip


def register(commands: Commands) -> None:
    parser = commands.add("fit", "the orbit and residuals of observations of one object", _fit)
    parser.add_argument("files", nargs="*", metavar="FILE", help="in any format that ingest reads")
    many = {"action": "extend", "nargs": "+", "default": []}
    parser.add_argument("--tracklet", metavar="NAME|ID", help="stored tracklets", **many)  # type: ignore[arg-type]
    parser.add_argument("--linkage", metavar="ID", type=int, help="stored linkages", **many)  # type: ignore[arg-type]
    parser.add_argument(
        "--json", action="store_true", help="print all of it, state and covariance too, as JSON"
    )
    parser.add_argument("--systematic-arcsec", type=float, default=SYSTEMATIC_ARCSEC, metavar="S",
        help="added in quadrature to every sigma (default: %(default)s)")  # fmt: skip
    add_reading_options(parser)


def _fit(arguments: argparse.Namespace) -> None:
    from heliolinc_db.jobs.fit import fit
    from heliolinc_db.jobs.retry import run_job

    given = arguments.files, arguments.tracklet, arguments.linkage
    settings = reading_options(arguments), arguments.systematic_arcsec
    orbit = run_job(arguments.db, lambda connection: fit(connection, *given, *settings))
    (_print_json if arguments.json else _print_text)(orbit)


def _print_json(orbit: "FittedOrbit") -> None:
    numbers = orbit.elements | {f"sigma_{name}": sigma for name, sigma in orbit.sigmas.items()}
    names = orbit.residuals.dtype.names or ()
    approach = orbit.close_approach
    document = {
        "epoch_mjd_tdb": orbit.epoch_mjd_tdb,
        **{name: value if math.isfinite(value) else None for name, value in numbers.items()},
        "state": orbit.state.tolist(),
        "covariance": orbit.covariance.tolist(),
        "n_observations": len(orbit.used),
        "rms_arcsec": orbit.rms_arcsec,
        "chi2": orbit.used["chi2"].sum(),
        "impact_mjd_utc": approach.mjd_utc if approach and approach.is_impact else None,
        "close_approach": approach and dataclasses.asdict(approach),
        "residuals": [dict(zip(names, row, strict=True)) for row in orbit.residuals.tolist()],
    }
    print(json.dumps(document))


def _print_text(orbit: "FittedOrbit") -> None:
    rows = (
        [
            *(form.format(row[name]) for name, form in _COLUMNS.items()),
            "outlier" * int(row["outlier"]),
        ]
        for row in orbit.residuals
    )
    print_table([*_COLUMNS, "note"], rows)
    used = orbit.used
    kind = "bound" if orbit.elements["e"] < 1 else "unbound"
    print(f"\nOrbit ({kind}; heliocentric, ecliptic J2000)")
    sigmas = {name: f" +/- {sigma:.2g}" for name, sigma in orbit.sigmas.items()}
    fields = {"epoch_mjd_tdb": f"{orbit.epoch_mjd_tdb:.6f}"}
    for name, value in orbit.elements.items():
        if math.isfinite(value):
            fields[name] = f"{value:.6f}{sigmas.get(name, '')}"
    fields["observations"] = f"{len(used)} used, {len(orbit.residuals) - len(used)} outliers"
    fields["rms_arcsec"] = f"{orbit.rms_arcsec:.2f}"
    fields["chi2"] = f"{used['chi2'].sum():.1f} for {2 * len(used) - 6} degrees of freedom"
    print_fields(fields.items())
    if orbit.close_approach:
        print(f"\n{_approach_text(orbit.close_approach)}")


def _approach_text(approach: "CloseApproach") -> str:
    from heliolinc_db.formats.tables.dates import mjd_to_iso

    when, sigma = mjd_to_iso(approach.mjd_utc), f"+/- {approach.sigma_km:,.1f} km"
    if approach.is_impact:
        return f"This orbit meets the Earth at {when} (height then {sigma}; air is ignored)."
    return f"This orbit passes {approach.distance_km:,.1f} {sigma} from the geocentre at {when}."

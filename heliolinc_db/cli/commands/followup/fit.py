"""`fit`."""

import argparse
import dataclasses
import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from heliolinc_db.cli.reading import add_reading_options, reading_options
from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.table import print_fields, print_table
from heliolinc_db.defaults import FORCES, SYSTEMATIC_ARCSEC
from heliolinc_db.report.hazards import describe_place
from heliolinc_db.wording import (
    LEAST_PROBABILITY,
    counted,
    not_to_zero,
    probability_text,
    significant,
    with_error,
)

if TYPE_CHECKING:
    from heliolinc_db.jobs.fit import FittedOrbit

_COLUMNS = {
    "mjd_utc": "{:.6f}", "station": "{}", "ra_deg": "{:.6f}", "dec_deg": "{:.6f}",
    "residual_ra_arcsec": "{:z.2f}", "residual_dec_arcsec": "{:z.2f}", "sigma_ra_arcsec": "{:.3f}",
    "sigma_dec_arcsec": "{:.3f}", "sigma_corr": "{:z.6f}", "clock_s": "{:.2f}", "chi2": "{:.2f}",
}  # fmt: skip
_OF_SAMPLES = (
    "impact_probability", "impact_span_mjd_utc", "orbit_class", "class_probabilities",
    "neo_probability", "bound_to", "bound_probability", "is_linear", "impact_place",
)  # fmt: skip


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
    parser.add_argument("--epoch", type=float, metavar="MJD",
        help="state the orbit and its errors at this epoch, in TDB")  # fmt: skip
    parser.add_argument("--forces", choices=FORCES, default="auto",
        help="a comet's A1, A2 and A3, or an asteroid's A2 (default: if significant)")  # fmt: skip
    add_reading_options(parser)


def _fit(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db) as client:
        orbit = client.fit(
            *arguments.files,
            tracklets=arguments.tracklet,
            linkages=arguments.linkage,
            options=reading_options(arguments),
            systematic_arcsec=arguments.systematic_arcsec,
            epoch_mjd_tdb=arguments.epoch,
            forces=arguments.forces,
        )
    (_print_json if arguments.json else _print_text)(orbit)


def _print_json(orbit: "FittedOrbit") -> None:
    numbers = orbit.elements | {f"sigma_{name}": sigma for name, sigma in orbit.sigmas.items()}
    numbers["h_mag"] = orbit.h_mag
    numbers["coma_km"] = orbit.coma_km
    for name in ("a1", "a2", "a3"):
        numbers[name], numbers[f"sigma_{name}"] = orbit.push.get(name, (math.nan, math.nan))
    names = orbit.residuals.dtype.names or ()
    approach = orbit.close_approach
    document = {
        "epoch_mjd_tdb": orbit.epoch_mjd_tdb,
        **_finite(numbers),
        "state": orbit.state.tolist(),
        "covariance": orbit.covariance.tolist(),
        "n_observations": len(orbit.used),
        "rms_arcsec": orbit.rms_arcsec,
        "chi2": orbit.used["chi2"].sum(),
        "impact_mjd_utc": approach.mjd_utc if approach and approach.is_impact else None,
        "close_approach": approach and dataclasses.asdict(approach),
        **{name: getattr(orbit, name) for name in _OF_SAMPLES},
        "residuals": [
            _finite(dict(zip(names, row, strict=True))) for row in orbit.residuals.tolist()
        ],
    }
    print(json.dumps(document))


def _finite(fields: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN."""
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in fields.items()
    }


def _cell(name: str, value: Any) -> str:
    is_error = name in ("sigma_ra_arcsec", "sigma_dec_arcsec")
    return not_to_zero(value, 3) if is_error else _COLUMNS[name].format(value)


def _print_text(orbit: "FittedOrbit") -> None:
    rows = (
        [
            *(_cell(name, row[name]) for name in _COLUMNS),
            "outlier" * int(row["outlier"]),
        ]
        for row in orbit.residuals
    )
    print_table([*_COLUMNS, "note"], rows)
    used = orbit.used
    kind = "bound" if orbit.elements["e"] < 1 else "unbound"
    if orbit.bound_to:
        kind = f"of a satellite of {orbit.bound_to}, so these elements change quickly"
    print(f"\nOrbit ({kind}; heliocentric, ecliptic J2000)")
    sigmas = {name: f" +/- {significant(sigma)}" for name, sigma in orbit.sigmas.items()}
    fields = {"epoch_mjd_tdb": f"{orbit.epoch_mjd_tdb:.6f}"}
    for name, value in orbit.elements.items():
        if math.isfinite(value):
            fields[name] = f"{value:.6f}{sigmas.get(name, '')}"
    for name, (value, sigma) in orbit.push.items():
        fields[name] = f"{with_error(value, sigma)} au/day^2"
    if math.isfinite(orbit.coma_km):
        fields["coma_km"] = f"{orbit.coma_km:.0f}"
    if math.isfinite(orbit.h_mag):
        fields["h_mag"] = f"{orbit.h_mag:.2f}"
    fields["class"] = _class_text(orbit)
    fields["observations"] = (
        f"{len(used):,} used, {counted(len(orbit.residuals) - len(used), 'outlier')}"
    )
    fields["rms_arcsec"] = not_to_zero(orbit.rms_arcsec, 2)
    freedom = 2 * len(used) - 6 - len(orbit.push)
    fields["chi2"] = f"{used['chi2'].sum():.1f} for {counted(freedom, 'degree')} of freedom"
    print_fields(fields.items())
    for sentence in _remarks(orbit):
        print(f"\n{sentence}")


def _class_text(orbit: "FittedOrbit") -> str:
    chances = {f"satellite of {orbit.bound_to or 'a planet'}": orbit.bound_probability}
    chances |= orbit.class_probabilities
    likely = sorted((name for name in chances if chances[name] >= 0.01), key=lambda n: -chances[n])
    return ", ".join(f"{name} ({probability_text(chances[name])})" for name in likely)


def _remarks(orbit: "FittedOrbit") -> Iterator[str]:
    from heliolinc_db.formats.tables.dates import mjd_to_iso

    if not orbit.is_linear:
        yield "Many orbits fit. This is a typical one, and its errors cover the others."
    approach = orbit.close_approach
    if approach:
        when = mjd_to_iso(approach.mjd_utc)
        sigma = f"{significant(approach.sigma_km)} km"
    if approach and approach.is_impact:
        yield (
            f"This orbit meets the Earth at {when}, when its height is uncertain by {sigma} "
            "(air is ignored). "
            f"The probability of an impact is {probability_text(approach.impact_probability)}."
        )
    elif approach:
        distance = with_error(approach.distance_km, approach.sigma_km, 1, grouped=True)
        yield f"This orbit passes {distance} km from the geocentre at {when}."
    if approach or orbit.neo_probability >= LEAST_PROBABILITY or orbit.impact_probability:
        text = "The probability of an impact within 30 days of the last observation is "
        text += probability_text(orbit.impact_probability)
        if orbit.impact_span_mjd_utc and orbit.impact_probability >= LEAST_PROBABILITY:
            text += ", between {} and {}".format(*map(mjd_to_iso, orbit.impact_span_mjd_utc))
        if orbit.impact_place:
            text += f", {describe_place(**orbit.impact_place)}"
        yield f"{text}."

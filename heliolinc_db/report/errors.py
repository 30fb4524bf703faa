"""A station's error model in words, for `status` and the report."""

from typing import Any


def describe_errors(model: dict[str, Any]) -> str:
    """`model` is a row of error_models."""
    text = (
        '{sigma_scale:g} x stated with a floor of {sigma_floor_arcsec:g}", or {sigma_arcsec:g}" '
        "where none is stated; magnitudes {mag_scale:g} x with {mag_floor:g}; "
        "clock {clock_seconds:g} s"
    )
    if model["n_trails"]:
        text += (
            '; trails {trail_scale:g} x with {trail_floor_arcsec:g}", or {sigma_trail_arcsec:g}", '
            'and a blur of {trail_blur_arcsec:g}"'
        )
    if model["n_linkages"]:
        text += (
            "; from {n_linkages:,} linkages of lunation {lunation}, whose reduced chi-square is "
            "{reduced_chi2:.2g}, and {reduced_chi2_stated:.3g} as stated"
        )
    elif model["measured_lunation"] is not None:
        text += "; as measured in lunation {measured_lunation}"
    else:
        text += "; not measured, since too few of its observations link"
    return text.format(**model)

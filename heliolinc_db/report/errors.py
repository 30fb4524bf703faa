"""A station's error model in words, for `status` and the report."""

from typing import Any

from heliolinc_db.sky.lunations import new_moon_mjd
from heliolinc_db.sky.moments import iso
from heliolinc_db.wording import counted, significant


def lunation_text(lunation: int) -> str:
    return f"lunation {lunation} (around {iso(float(new_moon_mjd(lunation)))[:10]})"


def describe_errors(model: dict[str, Any]) -> str:
    """`model` is a row of error_models."""
    floor = model["sigma_floor_arcsec"]
    unstated = significant(max(model["sigma_arcsec"], floor))
    sentences = [
        f"Positions have {_stated(model['sigma_scale'], floor)}, or "
        f'{unstated}" where none is stated.',
        f"Magnitudes have {_stated(model['mag_scale'], model['mag_floor'], ' mag')}.",
        f"Times have an error of {significant(model['clock_seconds'])} s.",
    ]
    if model["n_trails"]:
        sentences.append(
            f"Trails have {_stated(model['trail_scale'], model['trail_floor_arcsec'])}, or "
            f'{significant(model["sigma_trail_arcsec"])}" where none is stated.'
        )
        if blur := model["trail_blur_arcsec"]:
            sentences.append(f'A point source measures {significant(blur)}" long.')
    return " ".join([*sentences, _evidence(model)])


def _stated(scale: float, floor: float, unit: str = '"') -> str:
    if not scale:
        return f"an error of {significant(floor)}{unit}, whatever is stated"
    text = f"{significant(scale)} times " * (scale != 1) + "their stated errors"
    return text + f" plus {significant(floor)}{unit} in quadrature" * (floor > 0)


def _evidence(model: dict[str, Any]) -> str:
    if model["n_linkages"]:
        used, stated = (significant(model[n]) for n in ("reduced_chi2", "reduced_chi2_stated"))
        return (
            f"With these, {counted(model['n_linkages'], 'linkage')} of "
            f"{lunation_text(model['lunation'])} fit with a reduced chi-square of {used}"
            + (f", against {stated} with the errors as stated." if used != stated else ".")
        )
    if model["measured_lunation"] is not None:
        return f"These were measured in {lunation_text(model['measured_lunation'])}."
    return "These are not measured, since too few of its observations link."

"""Impacts and close passes in words. No text states an impact without its probability."""

from typing import Any

from heliolinc_db.sky.moments import iso
from heliolinc_db.wording import LEAST_PROBABILITY, probability_text, significant

_LEAST_MOID_AU = 0.0001  # about the Earth's diameter
Row = dict[str, Any]


def utc_minute(mjd_utc: float) -> str:
    return iso(mjd_utc, "minutes").replace("T", " ")


def moid_text(moid_au: float) -> str:
    return f"under {_LEAST_MOID_AU} au" if moid_au < _LEAST_MOID_AU else f"{moid_au:.4f} au"


def describe_impact(row: Row) -> str:
    """What follows the name of a body, from the columns of earth_encounters."""
    first, last = utc_minute(row["impact_from_mjd_utc"]), utc_minute(row["impact_to_mjd_utc"])
    text = (
        f"may hit the Earth, with probability {probability_text(row['impact_probability_100d'])}, "
    )
    text += f"at {first} UTC" if first == last else f"between {first} and {last} UTC"
    if row["impact_radius_km"] is not None:
        place = (row[f"impact_{name}"] for name in ("lat_deg", "lon_deg", "radius_km"))
        text += f", {describe_place(*place)}"
    return text


def describe_place(lat_deg: float, lon_deg: float, radius_km: float) -> str:
    """The radius allows for the rounding of the place."""
    north = "N" if lat_deg >= 0 else "S"
    east = "E" if lon_deg >= 0 else "W"
    place = f"{abs(lat_deg):.1f} {north}, {abs(lon_deg):.1f} {east}"
    return f"within {round(radius_km + 15, -1):,.0f} km of {place} (air is ignored)"


def describe_pass(row: Row) -> str:
    distance_km = significant(row["pass_distance_km"])
    return (
        "may pass within the Moon's distance, with probability "
        f"{probability_text(row['pass_probability'])}: about {distance_km} km from the "
        f"geocentre, near {utc_minute(row['pass_mjd_utc'])} UTC"
    )


def hazard_of(linkage: Row) -> str:
    """From the columns of linkage_summary."""
    probability = linkage["impact_probability_100d"]
    if probability is None and linkage["impact_mjd_utc"] is not None:
        return "its probability of impact is not known until the next `link`"
    if (probability or 0) >= LEAST_PROBABILITY and linkage["impact_from_mjd_utc"] is not None:
        return describe_impact(linkage)
    return "potentially hazardous (PHA)" if linkage["pha"] else ""

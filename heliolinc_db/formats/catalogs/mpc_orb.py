"""The MPC's `mpc_orb` JSON (versions 0.4 to 0.7), alone or as its `get-orb` service sends it."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from heliolinc_db.formats.catalogs import entries, forces
from heliolinc_db.formats.catalogs.entries import Entry, number
from heliolinc_db.progress import log
from heliolinc_db.sky.constants import MJD_ZERO_JD

_ELEMENTS = ("q", "e", "peri_time", "i", "node", "argperi")


def unwrapped(values: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
    """A reply is `[{"mpc_orb": [orbit]}]`, which its HTTP status may follow."""
    is_reply = False
    for line_number, value in values:
        if isinstance(value, dict) and "mpc_orb" in value:
            is_reply = True
            orbits = value["mpc_orb"]
            yield from (
                (line_number, one) for one in (orbits if type(orbits) is list else [orbits])
            )
        elif not (is_reply and isinstance(value, int)):
            yield line_number, value


def is_mpc_orb(value: Any) -> bool:
    return isinstance(value, dict) and "designation_data" in value


def parse_mpc_orb(value: dict[str, Any]) -> Entry:
    """Raises ValueError with the reason."""
    system, epoch, fit, magnitudes, cometary = (
        _part(value, name)
        for name in ("system_data", "epoch_data", "orbit_fit_statistics", "magnitude_data", "COM")
    )
    plane = system.get("refplane") or system.get("refsys") or "Ecliptic"
    if str(plane).lower() != "ecliptic":
        raise ValueError(f"its elements are {str(plane)[:20]}, not ecliptic")
    if (scale := epoch.get("timesystem", "TDT")) not in ("TDT", "TT", "TDB"):
        raise ValueError(f"its times are in {str(scale)[:20]}, not TDT or TDB")
    names, values = cometary.get("coefficient_names"), cometary.get("coefficient_values")
    if not (isinstance(names, list) and isinstance(values, list) and len(names) == len(values)):
        raise ValueError("it has no cometary elements (COM)")
    given = dict(zip(map(str, names), values, strict=True))
    elements: dict[str, Any] = {name: number(given.get(name), name) for name in _ELEMENTS}
    epoch_mjd = number(epoch.get("epoch"), "the epoch")
    if epoch.get("timeform") == "JD":
        epoch_mjd -= MJD_ZERO_JD
        if elements["peri_time"] > MJD_ZERO_JD / 2:
            elements["peri_time"] -= MJD_ZERO_JD
    known = _part(value, "designation_data")
    identity = entries.identify_by_names(
        str(known.get("permid") or ""),
        str(known.get("packed_primary_provisional_designation") or ""),
        str(known.get("name") or known.get("iau_name") or ""),
    )
    elements |= _forces(value, given, identity.designation)
    arc_days, last_obs_mjd = entries.arc_days(str(fit.get("arc_length_total")), "")
    return Entry(
        *identity,
        epoch_mjd,
        **elements,
        h=number(magnitudes.get("H"), "H", math.nan),
        g=number(magnitudes.get("G"), "G", math.nan),
        not_normalized_rms=number(fit.get("not_normalized_RMS"), "the RMS", math.nan),
        arc_length_total=arc_days,
        last_obs_mjd=last_obs_mjd,
        earth_moid=number(_part(value, "moid_data").get("Earth"), "the MOID", math.nan),
        u_param=entries.count(fit.get("U_param"), "U_param"),
        nopp=entries.count(fit.get("nopp"), "nopp"),
        nobs_total=entries.count(fit.get("nobs_total"), "nobs_total"),
        is_comet=entries.is_comet(identity),
    )


def _forces(value: dict[str, Any], coefficients: dict[str, Any], name: str) -> forces.Columns:
    """Early versions write `yarkovski`, and add `_coeff` to each name."""
    if _part(_part(value, "non_grav_booleans"), "non_grav_model").get("yabushita"):
        log.warning("%s: its outgassing follows Yabushita's law, and is left out", name)
        return {}
    given = {
        key.lower().removesuffix("_coeff").replace("ski", "sky"): coefficient
        for key, coefficient in coefficients.items()
    }
    return forces.of_the_mpc(lambda key, default: number(given.get(key), key, default))


def _part(value: dict[str, Any], name: str) -> dict[str, Any]:
    if not isinstance(part := value.get(name) or {}, dict):
        raise ValueError(f"{name} is not a JSON object")
    return part

"""The nongravitational parameters of a catalogue's orbit, as the columns of mpc_orbits hold them.

Functions here raise ValueError with a reason. No delay DT is read: outgassing peaks at perihelion.
"""

import math
from collections.abc import Callable
from typing import Any

ACCELERATIONS = ("a1_au_per_day2", "a2_au_per_day2", "a3_au_per_day2")
OF_THE_MPC = ("a1", "a2", "a3", "yarkovsky", "srp")
_MPC_UNIT = 1e-10  # au a day squared, by its description of the table mpc_orbits
_PER_M2_PER_TON = 2.265e-10  # au a day squared, from the pressure of 1,361 W/m^2 at 1 au
_LARGEST = 1e-4  # a third of the Sun's pull

Columns = dict[str, Any]
Numbers = Callable[[str, float], float]
"""Gives the number of a name, or else the default."""


def columns(accelerations: list[float], *, is_outgassing: bool) -> Columns:
    """For A1, A2 and A3 in au a day squared, each NaN if it is missing."""
    if not any(abs(value) > 0 for value in accelerations):
        return {}
    for k, value in enumerate(accelerations, 1):
        if abs(value) > _LARGEST:
            raise ValueError(f"A{k} is {value:g} au a day squared, which no small body has")
    model = "outgassing" if is_outgassing else "drift"
    return dict(zip(ACCELERATIONS, accelerations, strict=True), force_model=model)


def of_the_mpc(number: Numbers) -> Columns:
    """It gives a comet a1, a2 and a3, and an asteroid srp and yarkovsky."""
    *of_comet, yarkovsky, srp = (number(name, math.nan) for name in OF_THE_MPC)
    return columns([value * _MPC_UNIT for value in of_comet], is_outgassing=True) or columns(
        [srp * _PER_M2_PER_TON, yarkovsky * _MPC_UNIT, math.nan], is_outgassing=False
    )


def of_our_tables(number: Numbers, force_model: str) -> Columns:
    """From a copy of mpc_orbits, or of linkage_summary."""
    if force_model not in ("gravity", "outgassing", "drift"):
        raise ValueError(f"force_model is {force_model[:20]!r}, not gravity, outgassing or drift")
    values = [number(name, number(name[:2], math.nan)) for name in ACCELERATIONS]
    return columns(values, is_outgassing=force_model == "outgassing")

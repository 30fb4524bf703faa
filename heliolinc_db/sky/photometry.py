"""Magnitudes: from a survey's band to V, and from V to absolute magnitude."""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import helper, kernel
from heliolinc_db.sky.vectors import Vector, dot, norm, vec

Floats = NDArray[np.float64]

# V minus the band for a typical asteroid, to about 0.1 mag. Other bands are taken as V.
_TO_V = {
    "U": -1.3, "B": -0.8, "R": 0.4, "I": 0.8, "J": 1.2, "H": 1.4, "K": 1.7, "C": 0.4, "W": 0.4,
    "Y": 0.7, "G": 0.28, "u": -1.8, "g": -0.3, "r": 0.18, "i": 0.35, "z": 0.3, "y": 0.32,
    "w": 0.1, "c": -0.05, "o": 0.33,
}  # fmt: skip
WILD_MAG = 1.5  # from the median. Our choice: it is more than nearly any light curve strays.
_MEDIAN_HALVINGS = 16
_SYSTEM_PREFIXES = "SPLA"  # ADES writes Sloan, Pan-STARRS, Rubin and ATLAS bands as Sr, Pw, ...


def v_magnitudes(mag: NDArray[np.floating], band: NDArray[np.bytes_]) -> NDArray[np.floating]:
    codes, back = np.unique(band.astype("S2").view(np.uint16), return_inverse=True)
    names = [name.decode("latin-1") for name in codes.view("S2")]
    letters = [n[1] if len(n) == 2 and n[0] in _SYSTEM_PREFIXES else n[:1] for n in names]
    return mag + np.array([_TO_V.get(letter, 0.0) for letter in letters], np.float32)[back]


@helper
def v_minus_h(heliocentric: Vector, from_observer: Vector) -> float:
    """V - H in the H, G system with G = 0.15 (Bowell et al. 1989)."""
    distances = norm(heliocentric) * norm(from_observer)
    cos_phase = max(dot(heliocentric, from_observer) / distances, -0.9)
    log_half = 0.5 * math.log(max((1 - cos_phase) / (1 + cos_phase), 1e-12))  # ln tan(phase / 2)
    lit = 0.85 * math.exp(-3.33 * math.exp(0.63 * log_half))
    lit += 0.15 * math.exp(-1.87 * math.exp(1.22 * log_half))
    return 2.5 * math.log10(distances**2 / lit)


def v_minus_h_each(heliocentric: Floats, from_observer: Floats) -> Floats:
    out = np.empty(len(heliocentric))
    _fill(np.array(heliocentric, order="C"), np.array(from_observer, order="C"), out)
    return out


@kernel
def _fill(heliocentric: Floats, from_observer: Floats, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = v_minus_h(vec(heliocentric[k]), vec(from_observer[k]))


@helper
def _median(values: Floats, low: float, high: float) -> float:
    """By bisection, which needs no room to sort in. NaNs are passed over."""
    for _ in range(_MEDIAN_HALVINGS):
        middle = (low + high) / 2
        excess = 0
        for value in values:
            excess += int(value < middle) - int(value > middle)
        if excess >= 0:
            high = middle
        if excess <= 0:
            low = middle
    return (low + high) / 2


@helper
def mean_of_nights(h_mag: Floats, nights: NDArray[np.int64]) -> float:
    """The mean of the nights' means, without wild values or NaNs. A night's are together."""
    low = math.inf
    high = -math.inf
    for value in h_mag:
        if not math.isnan(value):
            low = min(low, value)
            high = max(high, value)
    median = _median(h_mag, low, high) if high - low > WILD_MAG else low
    nearest = math.inf  # With an even number, all may be far from the median.
    for value in h_mag:
        if abs(value - median) < nearest:
            nearest = abs(value - median)
    total = n_nights = night_total = n_values = 0.0
    for k in range(len(h_mag)):
        if abs(h_mag[k] - median) <= WILD_MAG + nearest:
            night_total += h_mag[k]
            n_values += 1
        if n_values and (k + 1 == len(h_mag) or nights[k + 1] != nights[k]):
            total += night_total / n_values
            n_nights += 1
            night_total = n_values = 0.0
    return total / n_nights if n_nights else math.nan


@kernel
def absolute_magnitude(h_mag: Floats, nights: NDArray[np.int64]) -> float:
    """`mean_of_nights`, for Python."""
    return mean_of_nights(h_mag, nights)

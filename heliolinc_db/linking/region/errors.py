"""The error model: from what a file states to the errors that linking uses.

    sigma = hypot(scale x stated, floor)

for positions, magnitudes and trails, with a clock error beside them, for each station and lunation.
linking/calibration/ measures it, and an analyst may fix any of its values in the stations table.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import lookup, pick, run_starts
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.sky.stations import SIGMA_ARCSEC, UNLISTED_SIGMA_ARCSEC

SEEING_ARCSEC = 1.0  # our choice
AS_STATED = {
    "sigma_scale": 1.0,
    "sigma_floor_arcsec": 0.0,
    "mag_scale": 1.0,
    "mag_floor": 0.3,  # our choice: of one night's magnitude, about the object's mean
    "clock_seconds": 1.0,  # our choice: most observers' clocks are better
    # Trails' stated errors are seldom true, so until they are measured the seeing is their floor.
    "sigma_trail_arcsec": SEEING_ARCSEC,
    "trail_scale": 1.0,
    "trail_floor_arcsec": SEEING_ARCSEC,
    "trail_blur_arcsec": 0.0,
}
VALUES = ("sigma_arcsec", *AS_STATED)
"""`sigma_arcsec` and `sigma_trail_arcsec` are for observations that state no error."""
TRAIL_VALUES = tuple(name for name in VALUES if "trail" in name)
MODEL = np.dtype([("station", "S4"), ("lunation", "i4"), *((name, "f4") for name in VALUES)])
Models = NDArray[np.void]


@dataclass(frozen=True)
class ErrorModel:
    stations: NDArray[np.void]  # rows of the stations table
    # Any other station and lunation has its errors as stated.
    models: Models = field(default_factory=lambda: np.zeros(0, MODEL))

    def station_rows(self, codes: NDArray[np.bytes_]) -> NDArray[np.int64]:
        return lookup(self.stations["code"].view(np.int32), codes.view(np.int32))

    def of(self, stored: NDArray[np.void]) -> Models:
        """The model of each observation, by its station and night."""
        starts = run_starts(stored["station"].view(np.int32), stored["night"])
        first = pick(stored, starts[:-1])
        keys = _keys(first["station"], lunation_of_night(first["night"]))
        distinct, one, back = np.unique(keys, return_index=True, return_inverse=True)
        models = self.as_stated(first["station"][one], lunation_of_night(first["night"][one]))
        place = lookup(_keys(self.models["station"], self.models["lunation"]), distinct)
        models[place >= 0] = self.models[place[place >= 0]]
        return pick(self.with_fixes(models), np.repeat(back, np.diff(starts)))

    def as_stated(self, codes: NDArray[np.bytes_], lunations: NDArray[np.int32]) -> Models:
        models = np.empty(len(codes), MODEL)
        models["station"], models["lunation"] = codes, lunations
        models["sigma_arcsec"] = self.stations["sigma_arcsec"][self.station_rows(codes)]
        for name, value in AS_STATED.items():
            models[name] = value
        return models

    def with_fixes(self, models: Models) -> Models:
        fixes, models = _fixes(self.stations[self.station_rows(models["station"])]), models.copy()
        for name in VALUES:
            models[name] = np.where(np.isnan(fixes[name]), models[name], fixes[name])
        return models

    def are_fixed(self) -> NDArray[np.bool_]:
        """For each station, whether an analyst has set an error of its positions."""
        fixes = _fixes(self.stations)
        names = ("sigma_arcsec", "sigma_scale", "sigma_floor_arcsec")
        return np.logical_or.reduce([~np.isnan(fixes[name]) for name in names])


def _fixes(stations: NDArray[np.void]) -> NDArray[np.void]:
    """NaN where the data decide. A sigma_arcsec is a fix if it is not the one that we ship."""
    fixes = stations.copy()
    shipped = [SIGMA_ARCSEC.get(code.decode(), UNLISTED_SIGMA_ARCSEC) for code in fixes["code"]]
    fixes["sigma_arcsec"][fixes["sigma_arcsec"] == shipped] = np.nan
    return fixes


def sigma_rad(stated_arcsec: NDArray[np.floating], models: Models) -> NDArray[np.floating]:
    scaled = np.hypot(models["sigma_scale"] * stated_arcsec, models["sigma_floor_arcsec"])
    unstated = np.maximum(models["sigma_arcsec"], models["sigma_floor_arcsec"])
    return np.where(stated_arcsec > 0, scaled, unstated) * np.float64(ARCSEC)


def sigma_mag(stated: NDArray[np.floating], models: Models) -> NDArray[np.floating]:
    return np.hypot(models["mag_scale"] * np.nan_to_num(stated), models["mag_floor"])


def unblurred(
    length_arcsec: NDArray[np.floating], blur_arcsec: NDArray[np.floating] | float
) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
    """A trail's length with the blur taken out, and the error that the blur leaves on each axis.

    The *blur* is the length that is measured of a point source. Second moments measure the square
    of a length, to which the PSF and the noise add about blur^2. That is an error of about
    blur^2 / length: all of a short trail, and little of a long one.
    """
    length = np.sqrt(np.maximum(length_arcsec**2 - blur_arcsec**2, 0))
    return length, blur_arcsec**2 / np.sqrt(2 * (length**2 + blur_arcsec**2) + 1e-12)


def trail_arcsec(
    stored: NDArray[np.void], models: Models
) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
    """The length that linking uses, and its error on each axis."""
    length, of_blur = unblurred(stored["trail_length_arcsec"], models["trail_blur_arcsec"])
    stated = stored["sigma_trail_arcsec"]
    scaled = np.hypot(models["trail_scale"] * stated, models["trail_floor_arcsec"])
    return length, np.hypot(np.where(stated > 0, scaled, models["sigma_trail_arcsec"]), of_blur)


def _keys(codes: NDArray[np.bytes_], lunations: NDArray[np.int32]) -> NDArray[np.int64]:
    return lunations.astype(np.int64) << 32 | codes.view(np.uint32)

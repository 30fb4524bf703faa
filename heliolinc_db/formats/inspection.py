"""What a file turned out to hold, and warnings about what in it cannot be true."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import erfa
import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats import batches
from heliolinc_db.formats.batches import Batch, Columns
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.placing import Stations, station_rows
from heliolinc_db.progress import log
from heliolinc_db.ragged import run_starts
from heliolinc_db.sky.constants import DAY_SECONDS, MJD_ZERO_JD
from heliolinc_db.wording import counted

# Steps that times are rounded to, in days, coarsest first. In half of the finest, a main-belt
# asteroid moves 0.3". 1/256 is the step of an MJD in single precision.
_STEPS = {
    "a whole day": 1.0, "0.1 day": 0.1, "an hour": 1 / 24, "0.01 day": 0.01,
    "single precision": 1 / 256, "0.001 day": 0.001, "a minute": 1 / 1440,
}  # fmt: skip
_ON_STEP_DAYS = 0.001 / DAY_SECONDS
_FEWEST_TIMES = 6  # Times to the second fall on whole minutes this often once in 5e10 files.
# Room for refraction, a mountain's view, and the precession that is ignored here.
_HORIZON_MARGIN_DEG = 3.0


@dataclass
class Contents:
    rows: int = 0
    columns: dict[str, str] = field(default_factory=dict)
    """For each field, the column that gave it."""
    unused: list[str] = field(default_factory=list)
    first_mjd_utc: float | None = None
    last_mjd_utc: float | None = None
    negative: int = 0
    unreliable: int = 0
    """Rows, other than negative ones, whose score is below `min_reliability`."""


def excluded(columns: Columns, options: ReadOptions) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The rows that are negative, and the others that are unreliable."""
    negative = batches.column(columns, "is_negative") == 1
    least = -np.inf if options.min_reliability is None else options.min_reliability
    score = batches.column(columns, "reliability").astype(np.float32)  # As it is stored.
    return negative, ~negative & (score < np.float32(least))


class Inspection:
    def __init__(self, name: str, options: ReadOptions, stations: Stations) -> None:
        self.contents = Contents()
        self._name = name
        self._options = options
        self._stations = stations
        self._steps = dict(_STEPS)
        self._times: set[float] = set()
        self._unseen: dict[str, tuple[int, int]] = {}  # By cause: the first line, and a count.

    def of(self, found: Iterable[Batch]) -> Iterator[Batch]:
        """Passes a file's batches on, and warns after the last."""
        for batch in found:
            self.contents.columns |= batch.used
            self.contents.unused = list(dict.fromkeys(self.contents.unused + batch.unused))
            if len(batch):
                self._count(batch.columns)
                written = batch.written_mjd
                self._check_steps(batch.columns["mjd_utc"] if written is None else written)
                self._check_horizon(batch.columns)
            yield batch
        self._warn()

    def _count(self, columns: Columns) -> None:
        contents = self.contents
        mjd = columns["mjd_utc"]
        if contents.rows:
            mjd = np.append(mjd, np.array([contents.first_mjd_utc, contents.last_mjd_utc]))
        contents.first_mjd_utc = float(mjd.min())
        contents.last_mjd_utc = float(mjd.max())
        contents.rows += batches.length(columns)
        negative, unreliable = excluded(columns, self._options)
        contents.negative += int(negative.sum())
        contents.unreliable += int(unreliable.sum())

    def _check_steps(self, mjd: NDArray[np.float64]) -> None:
        if self._steps:
            times = np.unique(mjd)
            self._times.update(times[:_FEWEST_TIMES].tolist())
            self._steps = {
                name: step
                for name, step in self._steps.items()
                if np.abs(times - np.round(times / step) * step).max() < _ON_STEP_DAYS
            }

    def _check_horizon(self, columns: Columns) -> None:
        starts = run_starts(columns["mjd_utc"], columns["station"])  # Of exposures, mostly.
        mjd = columns["mjd_utc"][starts[:-1]]
        places = self._stations[station_rows(self._stations, columns["station"][starts[:-1]])]
        on_ground = np.hypot(places["rho_cos_phi"], places["rho_sin_phi"]) > 0.9
        zenith_ra = erfa.era00(MJD_ZERO_JD, mjd) + np.radians(places["longitude_deg"])
        zenith_dec = np.arctan2(places["rho_sin_phi"], places["rho_cos_phi"])
        zenith = _direction(zenith_ra, np.where(on_ground, zenith_dec, np.nan))
        sizes = np.diff(starts)
        target = _direction(np.radians(columns["ra_deg"]), np.radians(columns["dec_deg"]))
        margin = np.sin(np.radians(_HORIZON_MARGIN_DEG))
        for cause, rows in (
            ("in daylight", np.repeat((zenith * _sun(mjd)).sum(axis=0) > margin, sizes)),
            (
                "below the horizon",
                (np.repeat(zenith, sizes, axis=1) * target).sum(axis=0) < -margin,
            ),
        ):
            if len(lines := columns["line_number"][rows]):
                first, count = self._unseen.get(cause, (int(lines[0]), 0))
                self._unseen[cause] = first, count + len(lines)

    def _warn(self) -> None:
        if self._steps and len(self._times) >= _FEWEST_TIMES:
            name, step = next(iter(self._steps.items()))
            log.warning(
                "%s: every time is rounded to %s (%s s), a precision too coarse to link well: "
                "save the times with 6 decimals of a day, or with their seconds",
                self._name,
                name,
                f"{step * DAY_SECONDS:,.0f}",
            )
        for cause, (line, count) in self._unseen.items():
            log.warning(
                "%s, line %d: the observation was made %s (%s of its %s): "
                "is the time zone, the station or the unit of RA wrong?",
                self._name,
                line,
                cause,
                f"{count:,}",
                counted(self.contents.rows, "row"),
            )


def _direction(ra: NDArray[np.float64], dec: NDArray[np.float64]) -> NDArray[np.float32]:
    """Unit vectors as three rows. Single precision is ample here, and several times faster."""
    angles = np.array([ra, dec], np.float32)
    cos, sin = np.cos(angles), np.sin(angles)
    return np.array([cos[1] * cos[0], cos[1] * sin[0], sin[1]])


def _sun(mjd: NDArray[np.float64]) -> NDArray[np.float64]:
    """The Astronomical Almanac's low-precision formula, less the precession since J2000."""
    days = mjd - 51544.5
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = np.radians(280.460 + 0.9856092 * days + 1.915 * np.sin(anomaly))
    obliquity = np.radians(23.439)
    across = np.sin(longitude)
    return np.array([np.cos(longitude), across * np.cos(obliquity), across * np.sin(obliquity)])

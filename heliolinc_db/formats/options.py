"""What a user can say about a file that the file does not say itself."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from heliolinc_db.errors import UserError

TIME_SCALES = ("utc", "tai", "tt", "tdb")
DEGREES_PER_UNIT = {
    "deg": 1.0, "hour": 15.0, "rad": 57.29577951308232, "arcmin": 1 / 60, "arcsec": 1 / 3600,
    "mas": 1 / 3_600_000,
}  # fmt: skip
AB_ZERO_POINTS = {"nJy": 31.4, "uJy": 23.9, "mJy": 16.4, "Jy": 8.9}
SPREADSHEET_ZERO_MJD = {1900: 15018, 1904: 16480}  # 1899 December 30, and 1904 January 1.
WIDEST_DEG = 60  # Of a footprint's radius or side. One of TESS's cameras is 24 degrees across.


@dataclass(frozen=True)
class ReadOptions:
    columns: Mapping[str, str] = field(default_factory=dict)
    """For a field of ours, the name of its column, its number from 1, or "" for none."""
    column_file: Path | None = None
    """A heliolinx column file."""
    station: str | None = None
    time_scale: str | None = None
    time_offset_seconds: float | None = None
    date_order: str | None = None
    ra_unit: str | None = None
    dec_unit: str | None = None
    sigma_unit: str | None = None
    flux_unit: str | None = None
    encoding: str | None = None
    strict: bool = False
    include: tuple[str, ...] = ()
    """Shell patterns: of a folder's files, only those that match one are read."""
    exclude: tuple[str, ...] = ()
    """Shell patterns for the files and subfolders to leave out."""
    exposure_seconds: float | None = None
    """For the rows of a table that state none."""
    spreadsheet_dates: int | None = None
    """Times that are numbers are a spreadsheet's days, in its date system: 1900 or 1904."""
    min_reliability: float | None = None
    """Detections with a lower real-bogus score are stored, and take no part."""
    names: str | None = None
    """Of 80-column lines. `itf`: all are trksubs. `mpc`: one that looks like a designation is."""

    def __post_init__(self) -> None:
        """From Python, a misspelt choice would otherwise pass for none."""
        for name in ("include", "exclude"):
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))
        for name, choices in (
            ("time_scale", TIME_SCALES),
            ("date_order", ("dmy", "mdy")),
            ("flux_unit", AB_ZERO_POINTS),
            *((name, DEGREES_PER_UNIT) for name in ("ra_unit", "dec_unit", "sigma_unit")),
        ):
            if (value := getattr(self, name)) not in (None, *choices):
                raise UserError(f"{name} is {value!r}, and must be one of {', '.join(choices)}")
        if self.exposure_seconds is not None and not 0 < self.exposure_seconds <= 86400:
            raise UserError(f"an exposure of {self.exposure_seconds} s is not from 0 to a day")
        if self.names not in (None, "itf", "mpc"):
            raise UserError(f"names is {self.names!r}, not itf or mpc")
        if self.spreadsheet_dates not in (None, *SPREADSHEET_ZERO_MJD):
            raise UserError(f"spreadsheet_dates is {self.spreadsheet_dates!r}, not 1900 or 1904")
        if self.min_reliability is not None:
            if not abs(self.min_reliability) < 1e30:
                raise UserError(f"the least reliability, {self.min_reliability}, is no score")
            object.__setattr__(self, "min_reliability", float(self.min_reliability))

    def that_change_values(self) -> dict[str, Any]:
        """The options that were given, for a file's provenance."""
        given = {k: v for k, v in asdict(self).items() if v not in (None, {})}
        return {k: v for k, v in given.items() if k not in ("strict", "include", "exclude")}


@dataclass(frozen=True)
class ExposureOptions(ReadOptions):
    """With these, a table's rows are read as exposures."""

    radius_deg: float | None = None
    """For the rows that state no footprint: a circle."""
    size_deg: tuple[float, float] | None = None
    """Or a rectangle of this width and height."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.radius_deg is not None and self.size_deg is not None:
            raise UserError("a footprint is a circle or a rectangle: give a radius or a size")
        if self.size_deg is not None and len(self.size_deg) != 2:
            raise UserError("a size is a width and a height, in degrees")
        for size in (self.radius_deg, *(self.size_deg or ())):
            if size is not None and not 0 < size <= WIDEST_DEG:
                raise UserError(f"a footprint of {size} degrees is not from 0 to {WIDEST_DEG}")

"""What every reader yields: observations as columns, with the lines that gave none."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Columns = dict[str, NDArray[Any]]
"""Arrays of one length, named as in the observations table. Text is UTF-8 bytes.

A missing value is NaN or empty text, and a column that holds no value at all may be left out.
True and false are 1.0 and 0.0.
"""

OBSERVER = ("observer_x_km", "observer_y_km", "observer_z_km")
REQUIRED = ("line_number", "mjd_utc", "ra_deg", "dec_deg", "station")
TRAIL = ("trail_length_arcsec", "trail_angle_deg", "sigma_trail_arcsec")
NUMBERS = (
    "sigma_ra_arcsec", "sigma_dec_arcsec", "sigma_corr", "mag", "sigma_mag", *OBSERVER, *TRAIL,
    "exposure_s", "reliability", "is_negative",
)  # fmt: skip
TEXTS = ("band", "obs_id", "trksub", "trkid", "designation", "mode", "astcat", "obs80")
LONGEST_QUOTE = 1000


class Reject(NamedTuple):
    line_number: int
    reason: str
    text: str
    values: dict[str, Any] | None = None
    """The observation as it was read, if only its station stood in the way."""


@dataclass
class Batch:
    columns: Columns
    rejects: list[Reject] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    """Lines that rightly hold no position to link, by kind."""
    used: dict[str, str] = field(default_factory=dict)
    """For each field, the column of the table that gave it."""
    unused: list[str] = field(default_factory=list)
    written_mjd: NDArray[np.float64] | None = None
    """The times before any change of scale or offset."""

    def __len__(self) -> int:
        return length(self.columns)


def length(columns: Columns) -> int:
    return len(columns["line_number"]) if columns else 0


def take(columns: Columns, which: NDArray[Any] | slice) -> Columns:
    return {name: values[which] for name, values in columns.items()}


def column(columns: Columns, name: str) -> NDArray[Any]:
    """A column, as missing values if it was left out."""
    if name in columns:
        return columns[name]
    return np.zeros(length(columns), "S1") if name in TEXTS else np.full(length(columns), np.nan)


def concatenate(parts: Iterable[Columns]) -> Columns:
    filled = [part for part in parts if length(part)]
    if len(filled) == 1:
        return filled[0]
    names = dict.fromkeys(name for part in filled for name in part)
    return {name: np.concatenate([column(part, name) for part in filled]) for name in names}


def from_rows(rows: Sequence[Mapping[str, Any]]) -> Columns:
    columns: Columns = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        if name in (*TEXTS, "station", "exposure_id"):
            columns[name] = np.array([row.get(name, "").encode() for row in rows], "S")
        else:
            kind = np.int64 if name == "line_number" else float
            columns[name] = np.array([row.get(name, np.nan) for row in rows], kind)
    return columns


def to_rows(columns: Columns) -> list[dict[str, Any]]:
    """The inverse of `from_rows`. Missing values are left out."""
    return [
        {
            name: value.decode() if isinstance(value, bytes) else value
            for name, value in zip(columns, row, strict=True)
            if value == value and value != b""
        }
        for row in zip(*(values.tolist() for values in columns.values()), strict=True)
    ]


def line_bounds(block: bytes) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Where each line of a block starts, and where its LF is."""
    ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
    return np.concatenate([[0], ends[:-1] + 1])[: len(ends)], ends


def windows(block: bytes, starts: NDArray[np.int64], width: int) -> NDArray[np.uint8]:
    """A matrix whose rows are the `width` bytes from each start."""
    every = np.ndarray((len(block) + 1,), f"V{width}", block + bytes(width), strides=(1,))
    return every[starts].view(np.uint8).reshape(len(starts), width)


def as_text(matrix: NDArray[np.uint8]) -> NDArray[np.bytes_]:
    return np.ascontiguousarray(matrix).view(f"S{matrix.shape[1]}")[:, 0]


def as_matrix(text: NDArray[np.bytes_]) -> NDArray[np.uint8]:
    return np.ascontiguousarray(text).view(np.uint8).reshape(len(text), text.itemsize)

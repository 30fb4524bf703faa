"""Reads a truth file: observations in any supported format, each with the name of its object.

The reader of observations does the work. It is asked to take the object's column for the
tracklet's name and the class's for its id, which are the two fields that it keeps as plain text.
"""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.formats import batches
from heliolinc_db.formats.batches import Columns
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.folders import files_under
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.placing import Stations
from heliolinc_db.formats.reading import read_observations
from heliolinc_db.progress import log
from heliolinc_db.wording import counted

_UNUSED = ("obs_id", "trkid", "mag", "sigma_mag", "flux", "band", "sigma", "sigma_ra", "sigma_dec")


@dataclass(frozen=True)
class Truth:
    """Arrays with a row for each observation. A false detection's `object` is empty."""

    station: NDArray[np.bytes_]
    mjd_utc: NDArray[np.float64]
    ra_deg: NDArray[np.float64]
    dec_deg: NDArray[np.float64]
    object: NDArray[np.bytes_]
    object_class: NDArray[np.bytes_]


def read_truth(path: str | Path, options: ReadOptions, stations: Stations) -> Truth:
    """`options.columns` may name the columns of `object` and `class`.

    A file with no such column is labelled by its designations, or else by its tracklets' names.
    """
    anywhere = stations.copy()  # A spacecraft's position does not matter here.
    anywhere["longitude_deg"] = 0
    columns = batches.concatenate(
        _read(source, options, anywhere)
        for file in files_under(path, options)
        for source in inputs.sources(file)
    )
    designation, name, kind = (
        batches.column(columns, k) for k in ("designation", "trksub", "trkid")
    )
    objects = np.where(designation == b"", name, designation)
    if not (objects != b"").any():
        raise UserError(
            f"{path}: no observation names its object: call that column `object`, "
            "or give --column object=NAME"
        )
    return Truth(
        columns["station"], columns["mjd_utc"], columns["ra_deg"], columns["dec_deg"], objects, kind
    )


def _read(source: inputs.Source, options: ReadOptions, stations: Stations) -> Columns:
    chosen = dict.fromkeys(_UNUSED, "") | dict(options.columns)
    for label, fields in (
        ("class", {"trkid": "class"}),
        ("object", {"trksub": "object", "designation": "", "permid": ""}),
    ):
        named = chosen.pop(label, None)
        wider = chosen | {ours: name and (named or name) for ours, name in fields.items()}
        if named or (named is None and _has_column(source, options, label, stations)):
            chosen = wider
    found = list(
        read_observations(source, dataclasses.replace(options, columns=chosen), stations).batches
    )
    if rejects := [reject for batch in found for reject in batch.rejects]:
        first = source.error(rejects[0].reason, rejects[0].line_number)
        lines = counted(len(rejects), "such line is", "such lines are")
        log.warning("%s; %s left out of the truth", first, lines)
    return batches.concatenate(batch.columns for batch in found)


def _has_column(source: inputs.Source, options: ReadOptions, name: str, stations: Stations) -> bool:
    """Any other fault is left for the real reading to report."""
    columns = {k: v for k, v in options.columns.items() if k not in ("object", "class")}
    asking = dataclasses.replace(options, columns=columns | {"trkid": name})
    try:
        reading = read_observations(source, asking, stations)
        next(reading.batches, None)
    except UserError as error:
        return f"there is no column {name!r}" not in str(error)
    return reading.format != "obs80"

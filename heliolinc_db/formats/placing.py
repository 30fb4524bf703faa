"""Finds each observation's station, and rejects those whose observer is nowhere."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats import batches
from heliolinc_db.formats.batches import OBSERVER, Batch, Columns, Reject

Stations = NDArray[np.void]
"""The stations table, as `read_stations` of the store gives it."""


def station_rows(stations: Stations, codes: NDArray[np.bytes_]) -> NDArray[np.int64]:
    """The row of each code in the stations, or -1."""
    keys, wanted = (
        text.astype("S4").view(">u4").astype(np.uint32) for text in (stations["code"], codes)
    )
    rows = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[rows] == wanted, rows, -1)


def place_at_stations(batch: Batch, stations: Stations) -> None:
    """Reject the observations whose observer is nowhere, keeping their values for another try."""
    if not len(batch):
        return
    columns = batch.columns
    rows = station_rows(stations, columns["station"])
    if (rows < 0).any():
        columns["station"] = np.where(
            rows < 0, np.strings.upper(columns["station"]), columns["station"]
        )
        rows = station_rows(stations, columns["station"])
    adrift = np.isnan(stations["longitude_deg"][rows]) & np.isnan(
        batches.column(columns, OBSERVER[0])
    )
    if (bad := (rows < 0) | adrift).any():
        batch.rejects += _station_rejects(batches.take(columns, bad), rows[bad] < 0)
        batch.columns = batches.take(columns, ~bad)


def _station_rejects(columns: Columns, unknown: NDArray[np.bool_]) -> Iterator[Reject]:
    for values, is_unknown in zip(batches.to_rows(columns), unknown.tolist(), strict=True):
        code = values["station"]
        text = values.get("obs80") or " ".join(f"{k}={values[k]}" for k in batches.REQUIRED[1:])
        if is_unknown:
            reason = f"station {code} is unknown: add it with `stations`, then run `ingest --retry`"
            yield Reject(values["line_number"], reason, text, values)
        else:
            reason = f"station {code} has no fixed place, and the observer's position is not given"
            yield Reject(values["line_number"], reason, text)

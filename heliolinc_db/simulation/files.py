"""Simulated detections as the files that `ingest` reads, and their truth as a file apart."""

import csv
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from heliolinc_db.formats.linked import LinkedObservation
from heliolinc_db.formats.mpc import obs80_writer
from heliolinc_db.formats.mpc.designations import base62
from heliolinc_db.orbits.elements import elements_of
from heliolinc_db.ragged import Ints
from heliolinc_db.simulation.bodies import BodyArray
from heliolinc_db.simulation.survey import FALSE_DETECTION, DetectionArray
from heliolinc_db.sky.constants import MJD_ZERO_JD

BAND = "V"


def write_detections(
    path: Path, detections: DetectionArray, first_obs_id: int = 0, *, named: bool = False
) -> None:
    """As CSV: loose, or `named` as tracklets. Row k has the obs_id `first_obs_id` + k."""
    columns = detections[["mjd_utc", "ra_deg", "dec_deg", "mag", "sigma_arcsec", "station"]]
    header = "obs_id,mjd_utc,ra_deg,dec_deg,mag,sigma_arcsec,band,station"
    rows: Iterable[Sequence[object]] = (
        (obs_id, mjd, *_angles(ra, dec), f"{mag:.2f}", sigma, BAND, station)
        for obs_id, (mjd, ra, dec, mag, sigma, station) in enumerate(columns.tolist(), first_obs_id)
    )
    if named:
        numbers = tracklet_numbers(detections).tolist()
        rows = ((*row, f"t{base62(k, 5)}") for row, k in zip(rows, numbers, strict=True))
    _write_csv(path, f"{header},trksub" if named else header, rows)


def write_tracklets(path: Path, detections: DetectionArray, first_number: int = 0) -> None:
    """80-column records, in which each source has a new, meaningless name on each night."""
    numbers = tracklet_numbers(detections)
    order = np.argsort(numbers, kind="stable")
    columns = detections[order][["night", "mjd_utc", "ra_deg", "dec_deg", "station", "mag"]]
    with path.open("w") as file:
        for number, values in zip(numbers[order].tolist(), columns.tolist(), strict=True):
            fields = dict(zip(columns.dtype.names or (), values, strict=True))
            name = f"t{base62(first_number + number, 5)}"
            row = LinkedObservation(0, 0, "", trksub=name, band=BAND, **fields)
            print(obs80_writer.record(row), file=file)


def write_truth(path: Path, detections: DetectionArray, bodies: BodyArray) -> None:
    """The object and class of each detection, in the same order. A false one has no object."""
    columns = detections[["station", "mjd_utc", "ra_deg", "dec_deg", "body"]]
    labels = [(f"S{body:06d}", name) for body, name in enumerate(bodies["population"])]
    rows = (
        (station, mjd, *_angles(ra, dec), *(labels[body] if body >= 0 else ("", "false")))
        for station, mjd, ra, dec, body in columns.tolist()
    )
    _write_csv(path, "station,mjd_utc,ra_deg,dec_deg,object,class", rows)


def write_catalogue(path: Path, bodies: BodyArray) -> None:
    """Good orbits of bound bodies, as in the MPC's mpcorb_extended.json, under made-up names."""
    elements = elements_of(bodies["state"], bodies["epoch_mjd_tdb"])
    orbits = [
        {"Number": f"({number})", "Principal_desig": f"2026 AA{number}", "U": "0", "rms": 0.3,
         "Epoch": body["epoch_mjd_tdb"] + MJD_ZERO_JD, "H": body["h_mag"], "G": 0.15,
         "a": orbit["a_au"], "e": orbit["e"], "i": orbit["i_deg"], "Node": orbit["node_deg"],
         "Peri": orbit["argperi_deg"], "M": orbit["mean_anomaly_deg"], "Num_obs": 200,
         "Num_opps": 1, "Arc_length": 200, "Last_obs": "2026-08-01"}
        for number, (body, orbit) in enumerate(zip(bodies, elements, strict=True), 1)
    ]  # fmt: skip
    path.write_text(json.dumps(orbits, indent=0))


def tracklet_numbers(detections: DetectionArray) -> Ints:
    """A number for each source's night at a station, in order of first appearance."""
    keys = detections[["station", "night", "body"]].copy()
    lone = keys["body"] == FALSE_DETECTION
    keys["body"][lone] = keys["body"].max(initial=0) + 1 + np.arange(lone.sum())
    _, first, tracklet = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[tracklet]


def _angles(ra_deg: float, dec_deg: float) -> tuple[str, str]:
    return f"{round(ra_deg, 8) % 360:.8f}", f"{dec_deg:.8f}"


def _write_csv(path: Path, header: str, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="") as file:
        file.write(f"{header}\n")
        csv.writer(file, lineterminator="\n").writerows(rows)

"""Precovery: the exposures that may show a body, at any date, and the detections near its place."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.formats.catalogs.reading import read_catalog
from heliolinc_db.formats.files import inputs
from heliolinc_db.jobs.exposures.sightings import Columns, Fields, within_era
from heliolinc_db.jobs.followup.bodies import Candidates, Linkages
from heliolinc_db.jobs.followup.requests import checked_time
from heliolinc_db.jobs.positions.cones import SIGHTING, Sightings, in_cones
from heliolinc_db.jobs.predict import catalog_object, interpret_number, linkage_or_candidate
from heliolinc_db.known.orbits import LISTED, ListedArray
from heliolinc_db.progress import log
from heliolinc_db.ragged import Floats, joined, pick, run_starts
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.directions import east_north, unit_vectors
from heliolinc_db.store.catalog import orbits as catalog
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.exposures import appearances as store
from heliolinc_db.store.linkages.predictions import ORBIT
from heliolinc_db.wording import counted

Target = Linkages | Candidates | ListedArray
WIDEST_DEG = 1.0  # An ellipse is followed no further beyond a footprint, or from its centre.
_WIDEST_SIGMA_ARCSEC = 3.0  # A detection's error is taken for no more, since it widens each cone.
_PIECE_ORBITS = 4096  # It bounds memory only.
_LONGEST_FIT_BYTES = 1 << 26
_SHOWN_REJECTS = 5


def stored_target(connection: Connection, target: int | str, *, either: bool) -> tuple[Target, str]:
    """An int is a linkage's or a candidate's id, and a str a catalogue object. Also its name.

    With `either`, an int may also be a catalogue object's number.
    """
    if not isinstance(target, str):
        target = interpret_number(connection, int(target)) if either else int(target)
    if isinstance(target, int):
        return linkage_or_candidate(connection, target)
    designation, label = catalog_object(connection, target)
    return catalog.read_designated(connection, [designation], LISTED), label


def orbits_in(path: str | Path) -> Target:
    """The output of `fit --json`, or any file of orbits that `catalog load` reads."""
    parts = []
    for source in inputs.sources(path):
        if (fitted := _fitted_orbit(source)) is not None:
            return fitted
        listing = read_catalog(source)
        for reject in listing.rejects[:_SHOWN_REJECTS]:
            log.warning("%s, line %d: %s", reject.source, reject.line_number, reject.reason)
        if listing.rejects:
            log.warning(
                "%s: %s no orbit",
                source.name,
                counted(len(listing.rejects), "line gives", "lines give"),
            )
        listed = np.empty(len(listing.orbits), LISTED)
        for name in LISTED.names or ():
            listed[name] = listing.orbits[name]
        parts.append(listed)
    return joined(parts, LISTED)


def _fitted_orbit(source: inputs.Source) -> Linkages | None:
    with inputs.open_bytes(source) as stream:
        text = stream.read(_LONGEST_FIT_BYTES)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        return None
    if not (isinstance(document, dict) and "state" in document and "covariance" in document):
        return None
    try:
        return Linkages(_orbit_row(document))
    except (KeyError, TypeError, ValueError):
        raise source.error("it has a state, but is not what `fit --json` prints") from None


def _orbit_row(fit: dict[str, Any]) -> NDArray[np.void]:
    """The errors of A1, A2 and A3 are taken as independent of the state's, which widens them."""
    row = np.zeros(1, ORBIT)
    for name in ("state", "covariance", "epoch_mjd_tdb", "h_mag", "q_au", "sigma_q_au"):
        row[name] = np.array(fit[name], float).reshape(ORBIT[name].shape)
    if not np.isfinite(row["state"].sum() + row["covariance"].sum() + row["epoch_mjd_tdb"]):
        raise ValueError
    checked_time(float(row["epoch_mjd_tdb"][0]))
    row["bound_probability"] = bool(fit.get("bound_to"))
    names = ("a1", "a2", "a3")
    is_outgassing = fit.get("a1") is not None
    row["push"] = [*(fit.get(name) or 0 for name in names), is_outgassing]
    row["push_covariance"][0, :, 6:] = (
        np.diag([fit.get(f"sigma_{name}") or 0 for name in names]) ** 2
    )
    return row


def precover(connection: Connection, target: Target, sigmas: float) -> Columns:
    """A row for each body and each exposure whose footprint is within `sigmas` of its place."""
    if not 0 <= sigmas <= 100:
        raise UserError(f"{sigmas} sigmas is not from 0 to 100")
    if not len(stored := store.read_exposures(connection)):
        raise UserError("no exposures are stored: run `exposures load`")
    pieces: list[Target] = [target]
    if isinstance(target, np.ndarray):
        pieces = list(np.split(target, range(_PIECE_ORBITS, len(target), _PIECE_ORBITS)))
        stored = within_era(stored, stored["mjd_utc"][len(stored) // 2])
    fields = Fields(stored)
    found = [in_cones(connection, piece, fields.cones, sigmas, WIDEST_DEG) for piece in pieces]
    sightings = joined(found, SIGHTING)
    beyond_arcsec = -fields.describe(sightings)["edge_arcsec"]
    sightings = pick(sightings, beyond_arcsec <= sigmas * sightings["sigma_major_arcsec"])
    sightings = pick(sightings, np.lexsort((sightings["mjd_utc"], sightings["designation"])))
    exposures = pick(fields.exposures, sightings["cone"])
    keys, back = np.unique(exposures["exposure_key"], return_inverse=True)
    names = store.exposure_names(connection, keys)
    columns: Columns = {
        "designation": sightings["designation"].astype("U"),
        "exposure_id": np.array([name for name, _, _ in names], "U")[back],
        "station": exposures["station"].astype("U"),
        "mjd_utc": sightings["mjd_utc"],
        "band": np.array([band or "" for _, band, _ in names], "U")[back],
        "limiting_mag": np.array([limit for _, _, limit in names], float)[back],
        **fields.describe(sightings),
        "ra_rate_deg_per_day": sightings["ra_rate_deg_per_day"],
        "dec_rate_deg_per_day": sightings["dec_rate_deg_per_day"],
    }
    return columns | _detections(connection, fields, sightings, sigmas)


def _detections(
    connection: Connection, fields: Fields, sightings: Sightings, sigmas: float
) -> Columns:
    """How many stored detections are within `sigmas` of each place, and the nearest in sigmas."""
    exposures = pick(fields.exposures, sightings["cone"])
    asked = np.flatnonzero(np.isin(exposures["night"], list(store.read_nights_counts(connection))))
    radius_deg = sigmas * np.hypot(sightings["sigma_major_arcsec"], _WIDEST_SIGMA_ARCSEC) / 3600
    cones = {name: sightings[name] for name in ("ra_deg", "dec_deg", "mjd_utc")} | {
        "radius_deg": np.fmin(radius_deg, WIDEST_DEG),
        "window_days": fields.window_days[sightings["cone"]],
        "station": exposures["station"].astype("U"),
        "night": exposures["night"],
    }
    near = store.read_nearby(connection, {name: values[asked] for name, values in cones.items()})
    row = asked[near["place"]]
    separation, distance = _offsets(pick(sightings, row), near)
    order = np.lexsort((distance, row))
    order = order[distance[order] <= sigmas]
    best = order[run_starts(row[order])[:-1]]
    columns: Columns = {"n_detections": np.bincount(row[order], minlength=len(sightings))}
    for name, values in (
        ("observation_id", near["observation_id"]),
        ("obs_id", np.strings.decode(near["obs_id"], errors="replace")),
        ("separation_arcsec", separation),
        ("separation_sigmas", distance),
        ("mag", near["mag"]),
        ("held_by_linkage_id", np.ma.masked_less(near["linkage_id"], 0)),
    ):
        blank = np.nan if values.dtype.kind == "f" else np.zeros((), values.dtype)
        columns[name] = np.ma.masked_array(np.full(len(sightings), blank), True)
        columns[name][row[best]] = values[best]
    return columns


def _offsets(sightings: Sightings, near: NDArray[np.void]) -> tuple[Floats, Floats]:
    """Each detection's distance from its prediction in arcseconds, and in sigmas of both."""
    east, north = east_north(unit_vectors(sightings["ra_deg"], sightings["dec_deg"]))
    seen = unit_vectors(near["ra_deg"], near["dec_deg"]) / ARCSEC
    angle = np.radians(sightings["position_angle_deg"])[:, None]
    along = np.vecdot(seen, np.sin(angle) * east + np.cos(angle) * north)
    across = np.vecdot(seen, np.cos(angle) * east - np.sin(angle) * north)
    sigma = np.minimum(near["sigma_arcsec"], _WIDEST_SIGMA_ARCSEC)
    return np.hypot(along, across), np.hypot(
        along / np.hypot(sightings["sigma_major_arcsec"], sigma),
        across / np.hypot(sightings["sigma_minor_arcsec"], sigma),
    )

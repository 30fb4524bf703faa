"""One-night NEO scores for unlinked tracklets: the MPC's digest2, and our own probability.

digest2 ships no list of observatories and would download one, so it is given our stations. It takes
V magnitudes, and holds each error between one and five times its own figure for the station.
"""

import importlib
import importlib.metadata
import re
import tempfile
import threading
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.linking.region.errors import ErrorModel
from heliolinc_db.linking.region.observations import Observations, arrange_observations
from heliolinc_db.orbits.ranging.estimate import neo_probability
from heliolinc_db.orbits.ranging.sampling import sample_orbits
from heliolinc_db.progress import Progress, log
from heliolinc_db.ragged import Ints, lookup, pick
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.planets import Planets, earth_states
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations import neo_scores as store
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.regions import read_observations
from heliolinc_db.store.observations.tracklets import read_members
from heliolinc_db.wording import counted
from heliolinc_db.workers import Workers

BATCH_TRACKLETS = 200  # An interrupted job loses at most these.
_CLASSES = ["Int", "NEO", "N22", "N18"]
_CODE = re.compile(r"[0-9A-Z]\d\d")  # the only codes that digest2 can parse
_GEOCENTRE = "500"
_IN_USE = threading.Lock()  # digest2 keeps its model and stations in globals.


def score_tracklets(connection: Connection, nights: int | None, workers: int | None) -> None:
    """Store the scores that are missing, for the last so many nights of data or for all."""
    try:
        digest2 = importlib.import_module("digest2")
    except ImportError:
        raise UserError(
            "one-night NEO scores need the MPC's digest2: pip install 'heliolinc-db[digest2]'"
        ) from None
    if nights is not None and nights < 1:
        raise UserError("--nights must be 1 or more")
    if workers is not None and workers < 1:
        raise UserError("--workers must be 1 or more")
    version = importlib.metadata.version("digest2")
    wanted = store.unscored(connection, version, nights)
    if not len(wanted):
        return
    errors = read_error_model(connection)
    n_refused = 0
    with (
        _IN_USE,
        _classifier(digest2, errors.stations) as classifier,
        Workers(workers) as threads,
        Progress(f"scoring {counted(len(wanted), 'tracklet')}", len(wanted)) as progress,
    ):
        for start in range(0, len(wanted), BATCH_TRACKLETS):
            batch = wanted[start : start + BATCH_TRACKLETS]
            seen, planets, members = _read(connection, batch, errors)
            scores = threads.map(partial(_scores, digest2, classifier, seen, planets), members)
            n_refused += sum(row[0] is None for row in scores)
            ours = threads.map(partial(_neo_probability, seen, planets), members)
            rows = zip(batch[["tracklet_id", "lunation"]].tolist(), scores, ours, strict=True)
            store.store_scores(connection, [(*key, *row, version, p) for key, row, p in rows])
            progress.advance(len(batch))
    if n_refused:
        log.warning("digest2 refused %s, so some scores are NULL", counted(n_refused, "tracklet"))


def _classifier(digest2: Any, stations: NDArray[np.void]) -> Any:
    """The stations go in the columns of the MPC's ObsCodes.html."""
    places = stations[["code", "longitude_deg", "rho_cos_phi", "rho_sin_phi"]].tolist()
    lines = [
        f"{code.decode()} {longitude % 360:9.5f}{rho_cos:8.6f}{rho_sin:+9.6f}\n"
        for code, longitude, rho_cos, rho_sin in places
        if _CODE.fullmatch(code.decode()) and np.isfinite(longitude)
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "obscodes")
        path.write_text("".join(["<pre>\n", "Code  Long.   cos      sin    Name\n", *lines]))
        return digest2.Digest2(obscodes_path=str(path), repeatable=True)


def _read(
    connection: Connection, batch: NDArray[np.void], errors: ErrorModel
) -> tuple[Observations, Planets, list[Ints]]:
    """With the rows of each tracklet, in order of time."""
    members = read_members(connection, batch["tracklet_id"])
    places = lookup(batch["tracklet_id"], members["tracklet_id"])
    stored = read_observations(connection, members["observation_id"], batch["lunation"][places])
    planets = planets_around(np.append(stored["mjd_utc"], batch["mjd_utc"]))
    seen = arrange_observations(stored, errors, planets)
    rows = seen.rows_of(members["observation_id"])
    return seen, planets, [np.sort(rows[(places == k) & (rows >= 0)]) for k in range(len(batch))]


def _neo_probability(seen: Observations, planets: Planets, rows: Ints) -> float | None:
    astrometry = pick(seen.astrometry, rows)
    if len(np.unique(astrometry["mjd_tdb"])) < 2:
        return None
    samples = sample_orbits(astrometry, planets)
    return None if samples is None else neo_probability(samples)


def _observation(digest2: Any, seen: Observations, planets: Planets, row: int) -> Any:
    stored, measured = seen.stored[row], seen.astrometry[row]
    earth = earth_states(planets, np.array([measured["mjd_tdb"]]))[0, :3]
    code = stored["station"].decode()
    is_listed = bool(_CODE.fullmatch(code))
    return digest2.Observation(
        mjd=float(stored["mjd_utc"]),
        ra=float(stored["ra_deg"]),
        dec=float(stored["dec_deg"]),
        mag=float(np.nan_to_num(measured["v_mag"])),
        obscode=code if is_listed else _GEOCENTRE,
        rms_ra=float(measured["sigma_east"] / ARCSEC),
        rms_dec=float(measured["sigma_north"] / ARCSEC),
        spacebased=not is_listed or bool(np.isfinite(stored["observer_x_km"])),
        earth_obs=(measured["observer"] - earth).tolist(),
    )


def _scores(
    digest2: Any, classifier: Any, seen: Observations, planets: Planets, rows: Ints
) -> tuple[float | None, ...]:
    """As the columns of tracklet_scores."""
    tracklet = [_observation(digest2, seen, planets, row) for row in rows]
    try:
        result = classifier.classify_tracklet(tracklet, classes=_CLASSES, is_ades=True)
    except (RuntimeError, ValueError):  # too few observations, or no motion
        return (None,) * 6
    noid = result.noid
    return noid.NEO, result.raw.NEO, noid.N22, noid.N18, noid.Int, result.rms

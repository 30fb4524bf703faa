"""Compiling every kernel ahead of its first use, by using it once on a small sky."""

import logging
import tempfile
from pathlib import Path

import numpy as np

from heliolinc_db import kernel_cache
from heliolinc_db.errors import UserError
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.jobs.catalog.load import load_catalog
from heliolinc_db.jobs.fit import fit
from heliolinc_db.jobs.followup.targets import Filters, list_targets
from heliolinc_db.jobs.ingest.run import ingest
from heliolinc_db.jobs.link.run import LinkOptions, link
from heliolinc_db.jobs.predict import predict
from heliolinc_db.linking.preset import load_preset
from heliolinc_db.progress import Progress, log
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import Patch, draw_bodies, opposition
from heliolinc_db.simulation.files import write_catalogue, write_detections
from heliolinc_db.store.server.database import Database, open_database

_EARLY_NIGHT, _NIGHTS, _LAST_NIGHT = 60920, (60992, 60994, 60997), 61000
_STATION = "X05"


def precompile() -> None:
    """In a database of its own, which is gone afterwards."""
    with tempfile.TemporaryDirectory() as scratch, Progress("compiling"):
        folder, level = Path(scratch), log.level
        log.setLevel(logging.ERROR)
        try:
            with open_database(folder / "db") as database:
                _rehearse(database, folder)
        finally:
            log.setLevel(level)
    if kernel_cache.unsaved:
        raise UserError(kernel_cache.unsaved[0])


def _rehearse(database: Database, folder: Path) -> None:
    """An early night and the later ones' span make the last run read along tracks."""
    rng, patch = np.random.default_rng(0), opposition(_NIGHTS[1], 1.0)
    bodies = draw_bodies(rng, patch, {"main-belt": 12, "neo": 3})
    early, visits = (
        survey.nightly_visits([_EARLY_NIGHT], per_night=5),
        survey.nightly_visits(_NIGHTS),
    )
    first = [
        survey.false_tracklets(rng, Patch(0, 0, 20, _EARLY_NIGHT), early, 100),
        survey.observe_bodies(rng, bodies[2:], visits),
        survey.observe_bodies(rng, bodies[:2], visits[2:]),  # two-night candidates
        _fast_tracklets(rng, patch, visits),
    ]
    last = [survey.observe_bodies(rng, bodies[1:], survey.nightly_visits([_LAST_NIGHT]))]
    write_catalogue(folder / "orbits.json", bodies[2:6])
    with database.connect() as connection:
        for name, parts in (("first.csv", first), ("last.csv", last)):
            write_detections(folder / name, survey.as_observed(*parts))
            ingest(connection, [folder / name])
            link(database, load_preset("default"), LinkOptions())
        load_catalog(connection, [folder / "orbits.json"])
        list_targets(connection, _STATION, Filters(), at=_LAST_NIGHT + 30.0)
        fit(connection, [], [], [1], ReadOptions(), 0.0)
        predict(connection, "2026 AA1", _STATION, [_LAST_NIGHT + 1.0])


def _fast_tracklets(
    rng: np.random.Generator, patch: Patch, visits: survey.VisitArray
) -> survey.DetectionArray:
    """Of five degrees a day, so that they are tried as flybys."""
    detections = survey.false_tracklets(rng, patch._replace(dec_deg=-40), visits, 1)
    detections["dec_deg"] += 5 * (detections["mjd_utc"] % 1)
    return detections

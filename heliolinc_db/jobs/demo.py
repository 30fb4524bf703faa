"""The demo's sky: simulate it, and store it where it cannot mix with real data."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.jobs.ingest.run import ingest
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import draw_bodies, opposition
from heliolinc_db.simulation.files import write_catalogue, write_detections, write_truth
from heliolinc_db.store.core.connection import Connection, sole_writer
from heliolinc_db.store.linkages.alerts import read_current
from heliolinc_db.store.linkages.reports import Row
from heliolinc_db.store.queries.status import sample_linkages, stored_sources

FILE_NAME = "heliolinc-db-demo.csv"
SEED = 1
BODIES = {
    "main-belt": 240, "neo": 12, "trojan": 20, "centaur": 6, "tno": 18, "retrograde": 3,
    "interstellar": 1,
}  # fmt: skip
NIGHTS = (60992, 60994, 60997, 61000, 61003, 61006)  # around the new moon of 2025 November 20
LATER = 61008
KNOWN_BODIES = 100  # in the catalogue of the tutorial
RADIUS_DEG = 2.0
FALSE_PER_VISIT = 150
EFFICIENCY = 0.95


class Demo(NamedTuple):
    columns: list[str]
    classes: list[tuple[Any, ...]]  # each class of orbit: its size, and its best determined linkage
    alerts: list[Row]  # the current ones, the gravest first


def summarise(connection: Connection) -> Demo:
    return Demo(*sample_linkages(connection), read_current(connection))


def demo_sky() -> tuple[NDArray[np.void], NDArray[np.void]]:
    """The bodies, and their detections among false ones."""
    rng = np.random.default_rng(SEED)
    patch = opposition(float(np.mean(NIGHTS)), RADIUS_DEG)
    visits = survey.nightly_visits(NIGHTS)
    bodies = draw_bodies(rng, patch, BODIES)
    real = survey.observe_bodies(rng, bodies, visits, efficiency=EFFICIENCY)
    return bodies, survey.as_observed(
        real, survey.false_detections(rng, patch, visits, FALSE_PER_VISIT)
    )


def write_demo_files(folder: Path) -> list[str]:
    """The files of the tutorial, whose names are returned. None that exists is overwritten."""
    bodies, detections = demo_sky()
    later = survey.observe_bodies(
        np.random.default_rng(SEED), bodies, survey.nightly_visits([LATER])
    )
    writers: dict[str, Callable[[Path], None]] = {
        "my-survey.csv": lambda path: _write_bare(path, detections),
        "next-night.csv": lambda path: write_detections(path, later, len(detections)),
        "orbits.json": lambda path: write_catalogue(path, bodies[:KNOWN_BODIES]),
        "exposures.csv": _write_exposures,
        "truth.csv": lambda path: write_truth(path, detections, bodies),
    }
    for name in writers:
        if (folder / name).exists():
            raise UserError(f"{folder / name} exists, and was left as it is: name a new folder")
    folder.mkdir(parents=True, exist_ok=True)
    for name, write in writers.items():
        write(folder / name)
    return list(writers)


def _write_bare(path: Path, detections: NDArray[np.void]) -> None:
    """As a home-made pipeline might: with names of its own, and no station or errors."""
    rows = detections[["mjd_utc", "ra_deg", "dec_deg", "mag"]].tolist()
    lines = (f"{k},{t},{ra:.8f},{dec:.8f},{mag:.2f}\n" for k, (t, ra, dec, mag) in enumerate(rows))
    path.write_text("id,t,alpha,delta,mag\n" + "".join(lines))


def _write_exposures(path: Path) -> None:
    """Each visit as a circle that holds most of the bodies. Those outside it are detected too."""
    patch = opposition(float(np.mean(NIGHTS)), RADIUS_DEG)
    times = survey.nightly_visits([*NIGHTS, LATER])["mjd_utc"]
    place = f"X05,{patch.ra_deg:.5f},{patch.dec_deg:.5f},{RADIUS_DEG}"
    lines = (f"{k},{mjd},{place},V,26\n" for k, mjd in enumerate(times, 1))
    header = "exposure_id,mjd_utc,station,ra_deg,dec_deg,radius_deg,band,limiting_mag\n"
    path.write_text(header + "".join(lines))


def store_demo_sky(connection: Connection) -> None:
    """Do nothing if an earlier demo has stored it, and refuse a database that has other data."""
    with sole_writer(connection):
        names = {Path(source).name for source in stored_sources(connection)}
        if names - {FILE_NAME}:
            raise UserError(
                "this database holds data of yours, which the demo will not mix with simulated "
                "data: give --db a new folder"
            )
        if not names:
            with tempfile.TemporaryDirectory() as folder:
                write_detections(Path(folder) / FILE_NAME, demo_sky()[1])
                ingest(connection, [Path(folder) / FILE_NAME])

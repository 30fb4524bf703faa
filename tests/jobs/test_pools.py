"""Files, tracklets and the catalogue give the same on Dask workers as in one process."""

import shutil

import numpy as np
import psycopg
import pytest

from heliolinc_db.formats.mpc.designations import pack
from heliolinc_db.jobs import dask_pool
from heliolinc_db.jobs.ingest import shared
from heliolinc_db.progress import log
from heliolinc_db.simulation import survey
from heliolinc_db.store.core.connection import connect
from heliolinc_db.store.server.database import Database
from tests.catalogs import elements_at, orbit_line, write_lines
from tests.skies import NIGHTS, partition, rows, simulate, value

STATE = [
    "SELECT mjd_utc, ra_deg, reason FROM observations LEFT JOIN set_aside USING (observation_id)",
    "SELECT mjd_utc, ra_deg, n_observations FROM tracklets",
    "SELECT night, n_observations, n_tracklets, tracklets_formed FROM nights",
    "SELECT mjd_utc, designation FROM attributions JOIN tracklets USING (tracklet_id)",
    "SELECT known_object, first_mjd_utc FROM linkages",
]


@pytest.fixture(scope="module")
def sky():
    """With stars, whose flags one night's unit raises for another's."""
    sky, visits = simulate(20), survey.nightly_visits(NIGHTS)
    stars = np.repeat(sky.detections[sky.detections["body"] < 0][:4], len(visits))
    for name in ("mjd_utc", "night"):
        stars[name] = np.tile(visits[name], 4)
    return sky.plus(stars)


def state(url):
    return partition(url), [sorted(rows(url, query), key=repr) for query in STATE]


def test_workers_end_as_one_process_does(cli, url, new_database, tmp_path, sky, scheduler):
    """Files overlap, one is there twice, one is bad, and one night came earlier."""
    first, folder = sky.on(NIGHTS[2]).write(tmp_path / "first.csv"), tmp_path / "inbox"
    folder.mkdir()
    for k in range(len(NIGHTS) - 1):
        sky.on(*NIGHTS[k : k + 2]).write(folder / f"{k}.csv")
    shutil.copy(folder / "0.csv", folder / "0-again.csv")
    (folder / "2-bad.csv").write_text("no,observations\n")
    lines = [
        orbit_line(pack(str(k + 1)), **one) for k, one in enumerate(elements_at(sky.bodies, 61000))
    ]
    here, said = new_database(), []
    for db, words in ((here, []), (url, ["--scheduler", scheduler])):
        cli("catalog", "load", write_lines(tmp_path / "orbits", lines), db=db)
        cli("ingest", first, *words, db=db)
        said.append(cli("nightly", folder, "--settle-seconds", 0, *words, db=db, check=False))
    assert state(url) == state(here)
    assert value(url, "SELECT count(known_object) FROM linkages") == 20
    assert value(url, "SELECT count(*) FROM set_aside") == 40
    for one in said:
        assert one.status == 3
        assert one.out.count("already ingested") == 1 and one.out.count("refused") == 1
    assert "storing files" in said[1].err


def test_a_file_that_a_worker_does_not_see_is_stored_here(
    cli, url, tmp_path, sky, scheduler, monkeypatch
):
    monkeypatch.setattr(shared, "stamp_of", lambda path: (1, 1))  # in this process only
    said = cli("ingest", sky.write(tmp_path / "sky.csv"), "--scheduler", scheduler)
    assert f"reading {tmp_path / 'sky.csv'}" in said.err
    assert value(url, "SELECT count(*) FROM observations") == len(sky.detections) - 4  # duplicates


def test_a_unit_that_collides_is_done_here_and_warnings_come_back(url, scheduler, caplog):
    def task(connection, workers, item):
        if item == 1 and connection.info.backend_pid != own_pid:
            raise psycopg.errors.DeadlockDetected
        log.warning("unit %d", item)
        return item, connection.info.backend_pid == own_pid

    with connect(url) as own, dask_pool.open_pool(own, Database(url), scheduler, 1) as pool:
        own_pid = own.info.backend_pid
        assert list(pool.map(task, range(3))) == [(0, False), (1, True), (2, False)]
    assert [text for text in caplog.messages if "unit" in text] == ["unit 0", "unit 1", "unit 2"]

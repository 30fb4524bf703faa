"""Chains of versions at one path, and what follows their observations."""

import re

import numpy as np
import pytest

from heliolinc_db.jobs.ingest import corrections
from heliolinc_db.jobs.ingest.run import ingest
from heliolinc_db.store.core.connection import scalar
from tests.skies import NIGHTS, partition, rows, simulate, value

X05 = ("--longitude", -70.74942, "--latitude", -30.24463, "--height", 2647)
IN_PLAY = "FROM observations o WHERE observation_id NOT IN (SELECT observation_id FROM set_aside)"
SKY = simulate(6, false_per_visit=0)


def version(text, *changes):
    """A table of the columns id, time, RA, Dec and so on, with station X05."""
    header, *lines = text.splitlines()
    cells = [line.split(",") for line in lines[: 1 if "first row" in changes else None]]
    for row in cells if "nudged" in changes else ():
        row[3] = f"{float(row[3]) + 1e-7:.7f}"
    text = "\n".join([header, *map(",".join, cells), ""])
    return text.replace("X05", "ZZ96") if "ZZ96" in changes else text


CHAINS = [
    [("wrong_date",), ("right", "first row"), ("right",)],
    [("wrong_date",), ("right", "nudged")],
    [("right", "nudged"), ("wrong_date",), ("right",)],
    [("wrong_date", "ZZ96"), ("right", "ZZ96")],
]


@pytest.mark.parametrize("chain", CHAINS, ids=lambda chain: ", ".join(map(" ".join, chain)))
def test_the_last_version_counts(cli, url, data, tmp_path, chain):
    case = data.parent / "cases" / "night"
    (tmp_path / "a.csv").write_text((case / "others.csv").read_text())
    for name, *changes in chain:
        (tmp_path / "b.csv").write_text(version((case / f"{name}.csv").read_text(), *changes))
        said = cli("nightly", tmp_path, "--settle-seconds", 0).err
    assert "withdraw" not in said
    if "ZZ96" in chain[0]:
        cli("stations", "add", "ZZ96", *X05), cli("nightly", tmp_path)
        assert value(url, "SELECT count(*) FROM observations") == 64
    assert sorted(map(len, partition(url))) == [8] * 8
    assert value(url, f"SELECT count(*) {IN_PLAY}") == 64


def test_rejects_that_an_earlier_release_left_waiting_are_not_stored(cli, connection, tmp_path):
    path = tmp_path / "a.csv"
    for days in (1, 0):
        path.write_text(altered(SKY, days=days).write(path).read_text().replace("X05", "ZZ96"))
        cli("ingest", path)
        if days:
            connection.execute("CREATE TEMPORARY TABLE waiting AS TABLE rejects")
    connection.execute("DELETE FROM rejects WHERE file_id = 1; INSERT INTO rejects TABLE waiting")
    cli("stations", "add", "ZZ96", *X05), cli("ingest", "--retry")
    assert connection.execute("SELECT DISTINCT file_id FROM observations").fetchall() == [(2,)]


def altered(sky, days=0.0, arcsec=0.0):
    sky = sky.where(np.ones(len(sky.detections), bool))
    sky.detections["mjd_utc"] += days
    sky.detections["dec_deg"] += arcsec / 3600
    return sky


def settle(cli, said):
    (file_id,) = re.findall(r"`heliolinc-db withdraw (\d+)`", said)
    cli("withdraw", file_id)


def read_as_tai(cli, path):
    cli("ingest", "--again", "--time-scale", "tai", path)


def withdraw_and_read_as_tai(cli, path):
    cli("withdraw", path), read_as_tai(cli, path)


def cut_short_and_reduce_again(cli, path):
    cli("ingest", SKY.where(SKY.detections["body"] == 0).write(path))
    cli("ingest", altered(SKY, arcsec=3).write(path))


def retime_and_reduce_again(cli, path):
    said = cli("ingest", altered(SKY, days=0.005, arcsec=1).write(path)).err
    assert "60 observations of an earlier version are within" in said
    settle(cli, said)


def move_to_a_new_station(cli, path):
    path.write_text(path.read_text().replace("X05", "ZZ96"))
    cli("ingest", path), cli("stations", "add", "ZZ96", *X05), cli("ingest", "--retry")


def spoil_for_a_night(cli, path):
    out_of_order = 100 + 9 * (SKY.detections["night"] % 2)  # One shift for all fits some orbit.
    cli("ingest", altered(SKY, days=out_of_order).write(path))
    assert "retracted" in cli("link").out
    cli("ingest", SKY.write(path))


def withdraw_and_rename(cli, path):
    cli("withdraw", path), cli("ingest", altered(SKY, arcsec=1).write(path.with_stem("b")))


def rename_and_withdraw(cli, path):
    cli("ingest", altered(SKY, arcsec=1).write(path.with_stem("b"))), cli("withdraw", path)


@pytest.mark.parametrize(
    "correct",
    [
        withdraw_and_read_as_tai,
        cut_short_and_reduce_again,
        retime_and_reduce_again,
        move_to_a_new_station,
        spoil_for_a_night,
        withdraw_and_rename,
        rename_and_withdraw,
    ],
)
def test_ids_and_rejections_follow_a_correction(cli, url, tmp_path, correct):
    path = SKY.write(tmp_path / "a.csv")
    path.write_text(path.read_text().replace("mjd_utc", "mjd"))
    cli("ingest", path), cli("link")
    ids = SKY.found(url)
    cli("reject", ids.pop(2), "--reason", "a ghost")
    correct(cli, path)
    cli("link")
    assert SKY.found(url) == ids and value(url, f"SELECT count(*) {IN_PLAY}") == 60


def test_reading_again_as_tai_keeps_the_ids_of_real_linkages(cli, url, data, tmp_path):
    text = (data.parent / "cases" / "ztf.csv").read_text()
    (path := tmp_path / "a.csv").write_text(text.replace("mjd_utc", "mjd"))
    cli("ingest", path), cli("link"), cli("reject", 3, "--reason", "a ghost")
    query = "SELECT linkage_id, array_agg(obs_id ORDER BY obs_id) FROM linkage_observations"
    before = rows(url, f"{query} GROUP BY 1 ORDER BY 1")
    read_as_tai(cli, path), cli("link")
    assert len(before) == 7 and rows(url, f"{query} GROUP BY 1 ORDER BY 1") == before


def test_a_version_that_is_cut_short_is_named_and_a_rolling_window_is_not(cli, url, tmp_path):
    path = tmp_path / "a.csv"
    cli("ingest", SKY.on(*NIGHTS[:3]).write(path))
    assert "withdraw" not in cli("ingest", SKY.on(*NIGHTS[1:]).write(path)).err
    said = cli("ingest", SKY.on(*NIGHTS[1:3]).write(path)).err
    assert "24 observations of an earlier version are not in this one" in said
    assert value(url, f"SELECT count(*) {IN_PLAY}") == 60
    settle(cli, said)
    assert rows(url, f"SELECT DISTINCT night {IN_PLAY} ORDER BY 1") == [(k,) for k in NIGHTS[:3]]


@pytest.mark.parametrize(("n_stars", "is_doubtful"), [(2, False), (30, True)])
def test_a_new_night_with_the_same_stars_replaces_nothing(cli, url, tmp_path, n_stars, is_doubtful):
    stars = simulate(1, false_per_visit=n_stars).on(NIGHTS[0])
    stars = stars.where(stars.detections["body"] < 0)
    for night in NIGHTS[:2]:
        tonight = SKY.on(night).plus(altered(stars, days=night - NIGHTS[0]).detections)
        done = cli("ingest", tonight.write(tmp_path / "tonight.csv"))
    assert "replaced" not in done.out and "a new night" in done.err
    assert ("withdraw 1" in done.err) == is_doubtful
    assert value(url, f"SELECT count(*) {IN_PLAY}") == 24


def test_a_repeated_row_is_compared_as_the_new_version_has_it(connection, tmp_path):
    """The first version is so nearly right that the last stores nothing."""
    for sky in (altered(SKY, arcsec=0.1), altered(SKY, days=100), SKY):
        (summary,) = ingest(connection, [sky.write(tmp_path / "a.csv")])
    assert (summary.stored, summary.replaced, summary.doubtful_file_ids) == (0, 60, [])


def test_an_old_version_is_found_from_its_sample(connection, tmp_path, monkeypatch):
    monkeypatch.setattr(corrections, "SAMPLED_ROWS", 0)
    sky, path = simulate(1, false_per_visit=200), tmp_path / "tonight.csv"
    for night in NIGHTS[:3]:
        ingest(connection, [sky.on(night).write(path)])
    (summary,) = ingest(connection, [altered(sky.on(NIGHTS[0]), days=-365).write(path)])
    assert summary.replaced == summary.stored > 400
    assert scalar(connection, f"SELECT count(*) {IN_PLAY} AND file_id = 1") == 0


def test_replaced_bytes_under_another_name_are_not_passed_over_in_silence(cli, tmp_path):
    for arcsec in (0, 3):
        cli("ingest", altered(SKY, arcsec=arcsec).write(tmp_path / "a.csv"))
    assert "a later version has replaced" in cli("ingest", SKY.write(tmp_path / "b.csv")).err

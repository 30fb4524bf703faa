import hashlib

import numpy as np
import psycopg
import pytest

from heliolinc_db.jobs.demo import demo_sky
from heliolinc_db.simulation.files import write_detections
from heliolinc_db.store.core.connection import connect, scalar, sole_writer
from heliolinc_db.store.observations.nights import set_aside

FIRST_TRACKLET = "SELECT min(tracklet_id) FROM linkage_members WHERE linkage_id = 1"


def verdicts(connection, tracklet):
    return [v for (v,) in connection.execute("SELECT verdict FROM why_not_linked(%s)", [tracklet])]


def test_the_views_agree_with_each_other_under_any_search_path(linked):
    linked.execute("SET search_path = ''")
    rows = linked.execute(
        """
        SELECT s.n_observations, count(*), s.stations, s.rms_arcsec,
               sqrt(avg(residual_arcsec ^ 2) / 2)
        FROM heliolinc.linkage_summary s JOIN heliolinc.linkage_observations USING (linkage_id)
        WHERE NOT outlier GROUP BY linkage_id, s.n_observations, s.stations, s.rms_arcsec
        """
    ).fetchall()
    assert len(rows) == scalar(linked, "SELECT count(*) FROM heliolinc.linkages")
    for stated, counted, stations, rms_arcsec, recomputed in rows:
        assert (stated, stations, rms_arcsec) == (
            counted,
            ["X05"],
            pytest.approx(recomputed, rel=1e-3),
        )
    assert scalar(linked, "SELECT verdict FROM heliolinc.why_not_linked('none')") == "unknown"
    assert scalar(linked, "SELECT heliolinc.reject_linkage(1, 'a test')") > 0


def test_provenance_leads_to_the_line_of_the_file(linked, tmp_path):
    write_detections(tmp_path / "same.csv", demo_sky()[1])
    content = (tmp_path / "same.csv").read_bytes()
    lines, checksum = content.decode().splitlines(), hashlib.sha256(content).hexdigest()
    rows = linked.execute(
        "SELECT obs_id, sha256, line_number, r_au FROM linkage_provenance"
    ).fetchall()
    assert len(rows) == scalar(linked, "SELECT count(*) FROM linkage_members")
    for obs_id, sha256, line_number, r_au in rows:
        assert sha256 == checksum and lines[line_number - 1].startswith(f"{obs_id},") and r_au > 0


def test_the_funnel_narrows_and_adds_up(linked):
    (row,) = linked.execute(
        "SELECT n_tracklets, n_pairs, n_fitted, n_accepted, n_new_linkages, n_rejected, rejections"
        " FROM run_funnel"
    )
    tracklets, pairs, fitted, accepted, new, rejected, rejections = row
    assert tracklets == scalar(linked, "SELECT count(*) FROM tracklets")
    assert pairs >= fitted >= accepted >= new == scalar(linked, "SELECT count(*) FROM linkages")
    assert rejected == sum((rejections or {}).values())


def test_one_linkages_summary_and_observations_use_indexes(linked, store_positions):
    mjd_utc = scalar(linked, "SELECT min(mjd_utc) FROM observations")
    store_positions(linked, np.linspace(0, 359, 30_000), 0.0, mjd_utc)
    linked.execute("ANALYZE")

    def scans(view):
        rows = linked.execute(f"EXPLAIN SELECT * FROM {view} WHERE linkage_id = 7")
        return [line for (line,) in rows if " on observations" in line]

    assert not scans("linkage_summary")
    assert scans("linkage_observations")
    assert not any("Seq Scan" in line for line in scans("linkage_observations"))


def test_an_old_id_leads_to_its_heir(linked):
    linked.execute("INSERT INTO linkage_aliases VALUES (9000, 2)")
    ids = linked.execute("SELECT current_linkage_id(id) FROM unnest(ARRAY[1, 9000, 9001]) id")
    assert ids.fetchall() == [(1,), (2,), (None,)]
    with pytest.raises(psycopg.errors.NoDataFound, match="merged into 2"):
        linked.execute("SELECT reject_linkage(9000, 'which?')")


def test_why_a_tracklet_is_not_linked(cli, demo_url, linked, tmp_path):
    assert verdicts(linked, scalar(linked, FIRST_TRACKLET)) == ["linked"]
    assert verdicts(linked, 10**12) == verdicts(linked, "nobody") == ["unknown"]
    (tmp_path / "lone.csv").write_text(
        "trksub,mjd_utc,ra_deg,dec_deg,station\nlone,60997.3,200.5,5.5,F51\nlone,60997.32,200.504,5.5,F51\n"
    )
    cli("ingest", tmp_path / "lone.csv", db=demo_url)
    assert verdicts(linked, "lone") == ["not searched"]
    cli("link", db=demo_url)
    assert verdicts(linked, "lone") == ["no cluster"]
    set_aside(linked, [scalar(linked, "SELECT max(observation_id) FROM observations")], "withdrawn")
    assert verdicts(linked, "lone") == ["set aside"]


def test_a_rejected_cluster_is_explained_and_counted(cli, url, tmp_path):
    detections = demo_sky()[1]
    pair = detections[(detections["body"] == 0) & np.isin(detections["night"], [60992, 60994])]
    with connect(url) as connection:
        write_detections(tmp_path / "two nights.csv", pair)
        cli("ingest", tmp_path / "two nights.csv"), cli("link")
        why = (
            "SELECT verdict || ': ' || explanation FROM tracklets t, why_not_linked(t.tracklet_id)"
        )
        assert scalar(connection, why).startswith("candidate: candidate 1000000001 holds it")
        connection.execute("UPDATE two_night_candidates SET status = 'expired'")
        assert "2 nights, which was rejected: a linkage needs 3 nights" in scalar(connection, why)
        connection.execute("UPDATE validations SET statistic = 3")
        assert "fewer than 3 of them have a tracklet" in scalar(connection, why)
        assert scalar(connection, "SELECT rejections FROM run_funnel") == {"nights": 1}
        connection.execute(
            "UPDATE validations SET test = 'chance', statistic = 0.123456, threshold = 1e-5"
        )
        assert "with probability 0.123, and the limit is 0.00001" in scalar(connection, why)


def test_a_rejected_linkage_does_not_come_back(cli, demo_url, linked):
    tracklet, members = scalar(linked, FIRST_TRACKLET), "SELECT observation_id FROM linkage_members"
    held = set(linked.execute(f"{members} WHERE linkage_id = 1"))
    cli("reject", 1, "--reason", "it's a ghost; --", db=demo_url)
    assert set(linked.execute("SELECT observation_id FROM vetoes")) == held
    assert (
        scalar(linked, "SELECT reason FROM linkage_history WHERE event = 'rejected'")
        == "it's a ghost; --"
    )
    assert "run 2" in cli("link", db=demo_url).out
    assert not held & set(linked.execute(members))
    assert verdicts(linked, tracklet) == ["vetoed"]
    for linkage_id, cause in ((1, "no linkage 1"), (10**30, "out of range")):
        assert cause in cli("reject", linkage_id, db=demo_url, check=False).err


def test_a_rejection_waits_for_the_writer(demo_url, linked):
    with connect(demo_url) as job, sole_writer(job), pytest.raises(psycopg.errors.LockNotAvailable):
        linked.execute("SET lock_timeout = '50ms'; SELECT reject_linkage(1, 'too soon')")

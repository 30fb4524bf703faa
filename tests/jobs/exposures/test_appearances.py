"""The demo's sky, in exposures that cover a part of it. The simulation knows where each body is."""

import csv
import io

import numpy as np
import pytest

import heliolinc_db
from heliolinc_db.jobs import demo
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.files import write_catalogue, write_detections
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.sky.footprints import angle_deg
from heliolinc_db.store.core.connection import scalar

RADIUS_DEG = 1.5
EVERYTHING = """
SELECT exposure_id, linkage_id, designation, observation_id, round(ra_deg::numeric, 6)
FROM appearances ORDER BY 1, 2, 3
"""


@pytest.fixture(scope="module")
def sky():
    return demo.demo_sky()


def write_exposures(path, sky, nights=demo.NIGHTS, radius_deg=RADIUS_DEG, shift_days=0.0):
    """Each one's id is its time."""
    ra, dec = centre_of(sky)
    lines = [
        f"{mjd},{mjd + shift_days},X05,{ra},{dec},{radius_deg},V,30\n"
        for mjd in survey.nightly_visits(nights)["mjd_utc"]
    ]
    header = "exposure_id,mjd_utc,station,ra_deg,dec_deg,radius_deg,band,limiting_mag\n"
    path.write_text(header + "".join(lines))
    return path


def centre_of(sky):
    return np.median(sky[1]["ra_deg"]), np.median(sky[1]["dec_deg"])


def true_places(bodies, nights):
    visits = survey.nightly_visits(nights, sigma_arcsec=0)
    return survey.observe_bodies(np.random.default_rng(0), bodies, visits)


def distance_deg(rows, ra_deg, dec_deg):
    return angle_deg(unit_vectors(rows["ra_deg"], rows["dec_deg"]), unit_vectors(ra_deg, dec_deg))


@pytest.fixture
def db(demo_url):
    with heliolinc_db.connect(demo_url) as client:
        yield client


def test_appearances_are_where_the_bodies_were(db, linked, sky, tmp_path):
    bodies, detections = sky
    write_catalogue(tmp_path / "orbits.json", bodies[:100])
    db.load_exposures(write_exposures(tmp_path / "exposures.csv", sky))
    db.load_catalog(tmp_path / "orbits.json")
    db.link()
    rows = db.query("""
        SELECT a.*, o.obs_id FROM appearances a LEFT JOIN observations o USING (observation_id)
        WHERE a.designation IS NOT NULL""")
    truth = true_places(bodies[:100], demo.NIGHTS)
    truth = truth[distance_deg(truth, *centre_of(sky)) < RADIUS_DEG]
    places = {(f"{row['body'] + 1:05d}", str(row["mjd_utc"])): row for row in truth}
    assert sorted(zip(rows["designation"], rows["exposure_id"], strict=True)) == sorted(places)
    seen = {(row["body"], row["mjd_utc"]): str(k) for k, row in enumerate(detections)}
    stationary = db.query("SELECT obs_id FROM observations JOIN set_aside USING (observation_id)")
    seen = {key: name for key, name in seen.items() if name not in stationary["obs_id"].tolist()}
    for row in rows.filled():
        place = places[row["designation"], row["exposure_id"]]
        assert distance_deg(place, row["ra_deg"], row["dec_deg"]) * 3600 < 0.5
        assert row["v_mag"] == pytest.approx(place["mag"], abs=5 * survey.MAG_SIGMA)
        assert row["obs_id"] == seen.get((place["body"], place["mjd_utc"]), "N/A")
    expected, detected = linked.execute(
        "SELECT sum(n_expected), sum(n_detected) FROM detection_efficiency"
    ).fetchone()
    assert expected > 0.98 * len(places)
    assert float(detected / expected) == pytest.approx(demo.EFFICIENCY, abs=0.025)
    strays = linked.execute("""
        SELECT FROM linkage_observations o JOIN exposures e USING (mjd_utc)
        WHERE separation_deg(o.ra_deg, o.dec_deg, e.ra_deg, e.dec_deg) < radius_deg - 0.001
          AND (linkage_id, observation_id) NOT IN (
              SELECT linkage_id, observation_id FROM appearances
              WHERE observation_id IS NOT NULL)""")
    assert strays.rowcount == 0
    assert scalar(linked, "SELECT count(*) FROM doubted_linkages") == 0


def test_appearances_that_are_kept_current_equal_those_found_anew(db, linked, sky, tmp_path):
    bodies, detections = sky
    nights = (*demo.NIGHTS, demo.LATER)
    path = write_exposures(tmp_path / "exposures.csv", sky, nights, radius_deg=1)
    db.load_exposures(path)
    db.link()
    later = "SELECT count(*), count(observation_id) FROM appearances WHERE night = %s"
    assert linked.execute(later, [demo.LATER]).fetchone()[1] == 0
    write_catalogue(tmp_path / "orbits.json", bodies[:60])
    db.load_catalog(tmp_path / "orbits.json")
    db.load_exposures(write_exposures(path, sky, nights))
    db.link()
    rng = np.random.default_rng(2)
    night = survey.observe_bodies(rng, bodies[::2], survey.nightly_visits([demo.LATER]))
    write_detections(tmp_path / "later.csv", night, len(detections))
    db.ingest(tmp_path / "later.csv")
    db.reject(
        scalar(linked, "SELECT min(linkage_id) FROM appearances WHERE designation > ''"), "no"
    )
    changed = bodies[:80].copy()
    changed[:5] = bodies[100:105]
    write_catalogue(tmp_path / "orbits.json", changed)
    db.load_catalog(tmp_path / "orbits.json", match=False)
    db.link()
    expected, detected = linked.execute(later, [demo.LATER]).fetchone()
    assert 0.35 < detected / expected < 0.65
    kept = linked.execute(EVERYTHING).fetchall()
    db.withdraw(path)
    assert linked.execute(EVERYTHING).fetchall() == []
    db.load_exposures(path, again=True)
    db.link()
    assert linked.execute(EVERYTHING).fetchall() == kept


def test_a_linkage_that_exposures_lack_is_doubted_unless_all_are(db, linked, sky, tmp_path, caplog):
    """One body is absent on four more nights. Then all are, as if there had been clouds."""
    bodies, detections = sky
    nights = (60993, 60995, 60998, 61001)
    rng = np.random.default_rng(3)
    visits = survey.nightly_visits(nights)
    absent = int(np.argmin(distance_deg(true_places(bodies[:240], [60997])[::2], *centre_of(sky))))
    seen = survey.observe_bodies(rng, np.delete(bodies, absent), visits)
    write_detections(tmp_path / "more.csv", seen, len(detections))
    db.ingest(tmp_path / "more.csv")
    db.load_exposures(write_exposures(tmp_path / "all.csv", sky, demo.NIGHTS + nights, 4))
    db.link()
    its_id = str(np.flatnonzero(detections["body"] == absent)[0])
    query = "SELECT linkage_id FROM linkage_observations WHERE obs_id = %s"
    doubted = linked.execute(
        "SELECT linkage_id, test, v.reason FROM validations v JOIN linkages USING (cluster_id)"
        " WHERE NOT passed"
    ).fetchall()
    reason = "it is missing on 4 of the 10 nights that should show it"
    assert doubted == [(scalar(linked, query, [its_id]), "exposures", reason)]
    assert "1 linkage is missing" in caplog.text
    db.withdraw(tmp_path / "more.csv")
    write_detections(tmp_path / "cloudy.csv", seen[seen["body"] < 3], 2 * len(detections))
    db.ingest(tmp_path / "cloudy.csv")
    db.link()
    assert scalar(linked, "SELECT count(*) FROM doubted_linkages") == 0


def test_wrong_times_are_noticed_and_stop_nothing(db, linked, sky, tmp_path, caplog):
    db.load_exposures(write_exposures(tmp_path / "tai.csv", sky, shift_days=37 / 86400))
    db.load_exposures(write_exposures(tmp_path / "years.csv", sky, (-90_000, 124_000)))
    write_catalogue(tmp_path / "orbits.json", sky[0][:2])
    db.load_catalog(tmp_path / "orbits.json")
    db.link()
    assert "no observation has the time of any exposure" in caplog.text
    assert "4 exposures are over 80 years" in caplog.text
    assert scalar(linked, "SELECT count(*) FROM detection_efficiency") == 0
    assert scalar(linked, "SELECT count(*) FROM doubted_linkages") == 0


def test_a_backup_keeps_them_and_takes_more(cli, db, demo_url, linked, connection, sky, tmp_path):
    db.load_exposures(write_exposures(tmp_path / "first.csv", sky, radius_deg=1))
    db.load_exposures(write_exposures(tmp_path / "second.csv", sky, demo.NIGHTS[:2]))
    db.link()
    cli("db", "backup", tmp_path / "all.dump", db=demo_url)
    cli("db", "restore", tmp_path / "all.dump")
    assert connection.execute(EVERYTHING).fetchall() == linked.execute(EVERYTHING).fetchall() != []
    cli("exposures", "load", write_exposures(tmp_path / "third.csv", sky, [demo.LATER]))
    cli("withdraw", tmp_path / "second.csv")
    radii = connection.execute("SELECT radius_deg FROM exposures ORDER BY mjd_utc").fetchall()
    assert radii == [(1,)] * 12 + [(RADIUS_DEG,)] * 2


def test_precovery_finds_a_lone_detection_a_year_before(cli, demo_url, linked, sky, tmp_path):
    bodies, detections = sky
    body = int(np.flatnonzero(bodies["population"] == "tno")[0])
    (old,) = true_places(bodies[[body]], [60630])[:1]
    decoy = old.copy()
    decoy["dec_deg"] += 0.3
    write_detections(tmp_path / "old.csv", np.array([old, decoy]), 900_000)
    lines = [
        f"{k},{old['mjd_utc']},X05,{old['ra_deg'] + 20 * k},{old['dec_deg']},2" for k in (0, 1)
    ]
    header = "exposure_id,mjd_utc,station,ra_deg,dec_deg,radius_deg"
    (tmp_path / "log.csv").write_text("\n".join([header, *lines]))
    query = "SELECT linkage_id FROM linkage_observations WHERE obs_id = %s"
    linkage = scalar(linked, query, [str(np.flatnonzero(detections["body"] == body)[0])])
    assert "no exposures" in cli("precover", linkage, db=demo_url, check=False).err
    cli("ingest", tmp_path / "old.csv", tmp_path / "log.csv", db=demo_url)
    write_catalogue(tmp_path / "orbit.json", bodies[[body]])
    fitted = cli("fit", "--linkage", linkage, "--json", db=demo_url).out
    (tmp_path / "fit.json").write_text(fitted)
    for target in (
        [linkage],
        ["--orbit", tmp_path / "orbit.json"],
        ["--orbit", tmp_path / "fit.json"],
    ):
        (row,) = csv.DictReader(io.StringIO(cli("precover", *target, "--csv", db=demo_url).out))
        assert (row["exposure_id"], row["obs_id"], row["n_detections"]) == ("0", "900000", "1")
        assert float(row["separation_sigmas"]) < 3 and not row["held_by_linkage_id"]
    assert "900000" in cli("precover", linkage, db=demo_url).out
    (tmp_path / "fit.json").write_text(fitted.replace('"state": [', '"state": [1, '))
    refused = cli("precover", "--orbit", tmp_path / "fit.json", db=demo_url, check=False)
    assert "fit.json" in refused.err and refused.status == 1

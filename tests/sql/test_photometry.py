"""What a scientist reads of linked observations: geometry, phase curves and colours."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord

import heliolinc_db
from heliolinc_db.jobs.followup.geometry import describe_upgraded
from heliolinc_db.store.core.connection import scalar

SBPY = [
    (0.1, 0.5, 0.01135), (0.7, 0, 0.2014), (5, 1, 0.34113), (7.5, 0.2, 0.6159), (16, 0.8, 0.86491),
    (45, 0.5, 1.68705), (100, 0.1, 3.41965), (140, 0.9, 4.887),
]  # fmt: skip
STORED = """
SELECT observation_id, predicted_delta_au, predicted_r_au, phase_angle_deg,
       predicted_ra_rate_deg_per_day, photometric_residual_mag, fit_sigma_ra_arcsec
FROM linkage_observations ORDER BY 1
"""


def test_the_phase_function_is_sbpys(connection):
    """From sbpy's HG12_Pen16."""
    for phase_deg, g12, expected in SBPY:
        found = scalar(connection, "SELECT hg12_mag(%s, %s)", [phase_deg, g12])
        assert found == pytest.approx(expected, abs=1e-4)


def test_rubins_columns_agree_with_ephemerides_and_astropy(demo_url):
    with heliolinc_db.connect(demo_url) as db:
        linkage = int(db.query("SELECT linkage_id FROM orbits ORDER BY q_au")["linkage_id"][0])
        rows = db.query(
            "SELECT s.*, mjd_utc, ra_deg, dec_deg, obs_id FROM SSSource s"
            " JOIN observations USING (observation_id) WHERE ssObjectId = %s ORDER BY mjd_utc",
            [linkage],
        )
        rows = {name: np.asarray(rows[name]) for name in rows.colnames}
        places = db.predict(linkage, rows["mjd_utc"], "X05")
        ahead = db.predict(linkage, rows["mjd_utc"] + 1e-4, "X05")
        scatter = db.query(
            "SELECT stddev(photometric_residual_mag) AS mag, avg(fit_sigma_ra_arcsec) AS sigma,"
            " stddev(along_track_arcsec) AS along FROM linkage_observations"
        )[0]
    for theirs, ours, tolerance in (
        ("toporange", "delta_au", 1e-6), ("heliorange", "r_au", 1e-6), ("ephvmag", "v_mag", 1e-3),
        ("elongation", "elongation_deg", 1e-3), ("ephra", "ra_deg", 1e-6),
        ("ephdec", "dec_deg", 1e-6), ("ephratera", "ra_rate_deg_per_day", 1e-3),
        ("ephratedec", "dec_rate_deg_per_day", 1e-3),
    ):  # fmt: skip
        assert rows[theirs] == pytest.approx(np.asarray(places[ours]), abs=tolerance), theirs
    seen = SkyCoord(rows["ra_deg"], rows["dec_deg"], unit="deg")
    ecliptic = seen.transform_to(BarycentricMeanEcliptic)
    assert rows["ecllambda"] == pytest.approx(ecliptic.lon.deg, abs=1e-4)
    assert rows["eclbeta"] == pytest.approx(ecliptic.lat.deg, abs=1e-4)
    assert rows["gallon"] == pytest.approx(seen.galactic.l.deg, abs=1e-4)
    assert rows["gallat"] == pytest.approx(seen.galactic.b.deg, abs=1e-4)
    here, next_ = (SkyCoord(one["ra_deg"], one["dec_deg"]) for one in (places, ahead))
    turn = here.position_angle(next_) - here.position_angle(seen)
    offset = here.separation(seen).to_value(u.arcsec)
    assert rows["ephoffsetalongtrack"] == pytest.approx(offset * np.cos(turn).value, abs=0.005)
    assert rows["ephoffsetcrosstrack"] == pytest.approx(offset * np.sin(turn).value, abs=0.005)
    assert rows["diasourceid"].astype(str).tolist() == rows["obs_id"].tolist()
    assert list(scatter) == pytest.approx([0.1, 0.1, 0.09], abs=0.015)


def test_phase_curves_and_colours_give_back_what_was_put_in(linked):
    """One linkage is given wide phase angles, two bands, G12 = 0.8, and one wild magnitude."""
    linkage = scalar(linked, "SELECT min(linkage_id) FROM linkages WHERE n_observations = 12")
    linked.execute("UPDATE error_models SET mag_floor = 0.02")
    members = (
        "SELECT observation_id FROM linkage_observations WHERE linkage_id = %s ORDER BY mjd_utc"
    )
    for k, (one,) in enumerate(linked.execute(members, [linkage]).fetchall()):
        given = {"id": one, "phase": 1 + 4 * k, "h": (17.5, 17.0)[k % 2] + 9 * (k == 11)}
        linked.execute(
            "UPDATE member_geometry SET phase_angle_deg = %(phase)s, r_au = 2, delta_au = 5,"
            " residual_mag = %(h)s - 17 WHERE observation_id = %(id)s",
            given,
        )
        linked.execute(
            "UPDATE observations SET band = %(band)s, mag = %(h)s + 5 + hg12_mag(%(phase)s, 0.8)"
            " WHERE observation_id = %(id)s",
            given | {"band": ("g", "Lr")[k % 2]},
        )
    row = linked.execute(
        "SELECT g_H, r_H, g_G12, r_G12, r_nObs, r_nObsUsed, r_slope_fit_failed, r_phaseAngleMax,"
        " i_H FROM SSObject WHERE ssObjectId = %s",
        [linkage],
    ).fetchone()
    assert row[:4] == pytest.approx((17.5, 17.0, 0.8, 0.8), abs=0.03)
    assert row[4:] == (6, 5, False, 45, None)
    flag = "SELECT n_wild_nights, anomalous FROM linkage_brightness WHERE linkage_id = %s"
    assert linked.execute(flag, [linkage]).fetchone() == (1, False)
    query = "SELECT colour, colour_mag FROM linkage_colours WHERE linkage_id = %s"
    assert linked.execute(query, [linkage]).fetchall() == [("g-r", pytest.approx(0.5, abs=0.03))]
    linked.execute("UPDATE member_geometry SET residual_mag = -2 WHERE phase_angle_deg = 1")
    assert linked.execute(flag, [linkage]).fetchone() == (2, True)


def test_a_short_arc_gives_h_but_no_g12(linked):
    fitted, worst, anomalous = linked.execute("""
        SELECT avg(g12_fitted::integer), max(abs(p.h_mag - o.h_mag)),
               count(*) FILTER (WHERE anomalous)
        FROM phase_curves p JOIN linkage_brightness USING (linkage_id)
        JOIN orbits o USING (linkage_id)""").fetchone()
    assert fitted < 0.02 and worst < 0.3 and anomalous == 0


def test_an_upgraded_linkage_is_described_like_a_new_one(linked):
    before = np.array(linked.execute(STORED).fetchall(), float)
    linked.execute("""
        DELETE FROM member_geometry;
        INSERT INTO undescribed_clusters SELECT cluster_id FROM linkages""")
    describe_upgraded(linked)
    assert np.array(linked.execute(STORED).fetchall(), float) == pytest.approx(before, nan_ok=True)
    assert scalar(linked, "SELECT count(*) FROM undescribed_clusters") == 0

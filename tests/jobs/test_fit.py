"""`fit`, on real observations and on stored tracklets."""

import json
import re

import erfa
import numpy as np
import pytest

from heliolinc_db.orbits.propagate import carry_covariance, propagate
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import draw_bodies, opposition
from heliolinc_db.sky.constants import AU_KM, MJD_ZERO_JD
from heliolinc_db.sky.planets import earth_states, planets_between
from tests.flybys import Flyby, write_psv
from tests.skies import Sky, observe_comet, rows, simulate, value

THROUGH_THE_ENCOUNTER = [-1, -0.5, -0.2, -0.1, -0.05, -0.015, 0.02, 0.1, 0.4, 1]


def test_3i_atlas_is_unbound_and_agrees_with_jpl(cli, data):
    ours = json.loads(cli("fit", data / "formats/3I_ATLAS_ades.csv", "--json").out)
    jpl = json.loads((data / "formats/3I_ATLAS_state.json").read_text())
    mjd = jpl["epoch_jd_tdb"] - MJD_ZERO_JD
    heliocentric, barycentric = erfa.epv00(MJD_ZERO_JD, mjd)  # the Earth, from each origin
    sun = np.concatenate([barycentric[k] - heliocentric[k] for k in "pv"])
    planets, state = planets_between(mjd - 30, mjd + 30), np.array([ours["state"]])
    moved, partials = propagate(planets, state, ours["epoch_mjd_tdb"], [mjd], partials=True)
    miss = moved[0] + sun - jpl["state_au_au_per_day"]
    covariance = carry_covariance(partials[0], np.array(ours["covariance"]))
    assert len(ours["residuals"]) == 48 and ours["e"] - 10 * ours["sigma_e"] > 1
    assert (abs(miss) < 3 * np.sqrt(np.diag(covariance))).all()
    assert miss @ np.linalg.solve(covariance, miss) < 22.5  # 99.9% for six degrees of freedom


def test_a_spacecrafts_position_is_used(cli, data, tmp_path):
    lines = (data / "formats/03666.txt").read_text().splitlines(True)
    path = tmp_path / "2023.txt"
    path.write_text("".join(line for line in lines if "2022 11" <= line[15:22] <= "2023 08"))
    residuals = json.loads(cli("fit", path, "--json").out)["residuals"]
    wise = [
        (row["residual_ra_arcsec"], row["residual_dec_arcsec"])
        for row in residuals
        if row["station"] == "C51"
    ]
    assert len(wise) == 23 < len(residuals) / 4 and np.sqrt(np.mean(np.square(wise))) < 1


def test_stored_tracklets_and_linkages(cli, url, tmp_path):
    sky = simulate(2, false_per_visit=0)
    cli("ingest", sky.write(tmp_path / "sky.obs")), cli("link")
    named = """
        SELECT DISTINCT name FROM linkages JOIN cluster_members USING (cluster_id)
        JOIN tracklets USING (tracklet_id) WHERE linkage_id = 1
    """
    by_name = json.loads(cli("fit", "--json", "--tracklet", *sum(rows(url, named), ())).out)
    assert by_name == json.loads(cli("fit", "--json", "--linkage", 1).out)
    stored = value(url, "SELECT q_au FROM orbits WHERE linkage_id = 1")
    assert by_name["q_au"] == pytest.approx(stored, abs=0.2 * by_name["sigma_q_au"])
    assert "10 used, 0 outliers" in cli("fit", "--linkage", 1).out
    assert "no linkage 9" in cli("fit", "--linkage", 9, check=False).err


def test_a_failure_says_what_was_tried(cli, tmp_path):
    done = cli("fit", simulate(8).write(tmp_path / "many.csv"), check=False)
    assert done.status == 1 and re.search(
        r"Tried: \d+ starting orbits.* on \d+ stretches", done.err
    )
    assert "may have missed the orbit" in done.err and "probably" not in done.err


def fitted(cli, path):
    return json.loads(cli("fit", path, "--json", "--systematic-arcsec", 0).out)


@pytest.mark.parametrize(
    ("perigee_km", "station", "starts_days"),
    [
        (6700, "500", [-0.1, -0.05, -0.01, 0.05]),
        (10_400, "G96", THROUGH_THE_ENCOUNTER),
        (40_000, "G96", [-1, -0.01, 1]),
        (400_000, "500", THROUGH_THE_ENCOUNTER),
    ],
)
def test_a_flyby_is_fitted_and_quoted_outside_it(cli, tmp_path, perigee_km, station, starts_days):
    body = Flyby(9, perigee_km)
    ours = fitted(
        cli, write_psv(tmp_path / "a.psv", body.tracklets("a", starts_days, station=station))
    )
    approach = ours["close_approach"]
    assert ours["rms_arcsec"] < 0.3 and ours["n_observations"] == 4 * len(starts_days)
    assert ours["impact_mjd_utc"] is None and not approach["is_impact"]
    assert approach["distance_km"] == pytest.approx(perigee_km, abs=4 * approach["sigma_km"] + 0.05)
    epoch = np.array([ours["epoch_mjd_tdb"]])
    planets = planets_between(body.mjd_tdb - 30, body.mjd_tdb + 30)
    assert np.linalg.norm((ours["state"] - earth_states(planets, epoch)[0])[:3]) > 0.03
    back = propagate(planets, np.array([ours["state"]]), epoch, body.mjd_tdb)[0]
    back -= earth_states(planets, np.array([body.mjd_tdb]))
    assert np.linalg.norm(back[0, :3]) * AU_KM == pytest.approx(perigee_km, rel=1e-3)


@pytest.mark.parametrize(
    ("station", "starts_days"),
    [("G96", [-0.12, -0.08, -0.04, -0.018]), ("500", [-2.05, -1.05, -0.05])],
)
def test_an_impactor_meets_the_earth(cli, tmp_path, station, starts_days):
    body = Flyby(1, 500)
    path = write_psv(tmp_path / "a.psv", body.tracklets("a", starts_days, station=station))
    ours = fitted(cli, path)
    assert ours["impact_mjd_utc"] == pytest.approx(body.mjd_utc, abs=60 / 86400)
    assert ours["epoch_mjd_tdb"] < body.mjd_utc - 1
    assert "meets the Earth at 2025-11-21T07:1" in cli("fit", path).out


@pytest.mark.parametrize("clock_s", [0, 0.2, 10])
def test_the_clock_is_measured_and_chi2_follows_from_what_is_printed(cli, tmp_path, clock_s):
    lines = Flyby(3, 100_000).tracklets("a", THROUGH_THE_ENCOUNTER, clock_s=clock_s)
    path = write_psv(tmp_path / "a.psv", lines)
    ours = fitted(cli, path)
    assert ours["n_observations"] == 40 and 45 < ours["chi2"] < 110  # for 74 degrees of freedom
    assert ours["residuals"][0]["clock_s"] == pytest.approx(clock_s, rel=0.4, abs=0.02)
    text = cli("fit", path, "--systematic-arcsec", 0).out
    table = np.array([line.split()[4:9] for line in text.splitlines() if " G96 " in line], float)
    (x, y), c = (table[:, :2] / table[:, 2:4]).T, table[:, 4]
    if clock_s < 1:  # Beyond, the correlation is too near 1 for the digits that are printed.
        assert sum((x * x - 2 * c * x * y + y * y) / (1 - c * c)) == pytest.approx(
            ours["chi2"], rel=0.03
        )


def test_the_flyby_at_40000_km(cli, data):
    ours = json.loads(cli("fit", data.parent / "cases/flyby.psv", "--json").out)
    assert ours["rms_arcsec"] < 0.3 and ours["n_observations"] == 40
    assert ours["close_approach"]["distance_km"] == pytest.approx(40_000, abs=1)


def test_2008_tc3_falls_on_october_7(cli, data):
    ours = json.loads(cli("fit", data.parent / "cases/2008TC3.obs", "--json").out)
    assert ours["n_observations"] > 850 and 0.3 < ours["chi2"] / (2 * ours["n_observations"]) < 1.5
    assert ours["impact_mjd_utc"] == pytest.approx(54746 + (2 + 46 / 60) / 24, abs=30 / 86400)
    assert max(row["clock_s"] for row in ours["residuals"]) > 3


def case(cli, data, name, *options):
    return json.loads(cli("fit", data.parent / "cases/orbits" / name, "--json", *options).out)


@pytest.mark.parametrize(
    ("name", "jpl"),
    [
        ("2008EK68.obs", {"e": 0.397, "i_deg": 3.96}),
        ("2022AC7_one_tracklet.psv", {"e": 0.195, "i_deg": 5.17}),
        ("2007VV7_one_night.obs", {"q_au": 0.998, "e": 0.438}),
    ],
)
def test_one_night_of_a_body_that_missed(cli, data, name, jpl):
    ours = case(cli, data, name)
    assert all(abs(ours[key] - due) < 3 * ours[f"sigma_{key}"] for key, due in jpl.items())
    assert ours["impact_probability"] < 0.01 and ours["impact_mjd_utc"] is None
    assert ours["neo_probability"] > 0.99 and not ours["is_linear"]


def test_seven_observations_foretell_an_impact(cli, data, tmp_path):
    ours = case(cli, data, "2014AA.obs")
    first, last = ours["impact_span_mjd_utc"]
    assert ours["impact_probability"] > 0.9 and first < 56659.13 < last  # as infrasound timed it
    lines = (data.parent / "cases/2008TC3.obs").read_text().splitlines(True)
    (path := tmp_path / "first.obs").write_text("".join(lines[:7]))
    assert re.search(r"meets the Earth at 2008-10-0.*probability.* is 0\.9", cli("fit", path).out)
    assert "earlier --epoch" in cli("fit", path, "--epoch", 54750, check=False).err


def test_four_observations_of_an_impactor_leave_the_impact_open(cli, data):
    assert 0 < case(cli, data, "2019MO.obs")["impact_probability"] < 0.1  # kete gives 0.001.


def test_an_epoch_moves_the_state_and_its_errors(cli, data):
    for name, epoch in (("h_outlier.csv", 59200), ("mistyped_year.obs", 50000)):
        own = case(cli, data, name)
        moved = case(cli, data, name, "--epoch", epoch)
        times = own["epoch_mjd_tdb"], epoch
        planets = planets_between(min(times), max(times))
        states, partials = propagate(planets, np.array([own["state"]]), *times, partials=True)
        covariance = carry_covariance(partials[0], np.array(own["covariance"]))
        assert moved["epoch_mjd_tdb"] == epoch
        assert moved["state"] == pytest.approx(states[0], abs=1e-7)
        ratios = np.sqrt(np.diag(moved["covariance"]) / np.diag(covariance))
        assert ratios == pytest.approx(1, rel=0.3)
    path = data.parent / "cases/orbits/h_outlier.csv"
    assert "subtract 2400000.5" in cli("fit", path, "--epoch", 2459200.5, check=False).err


def test_a_mistyped_year_is_one_outlier(cli, data):
    ours = case(cli, data, "mistyped_year.obs")
    assert [row["outlier"] for row in ours["residuals"]] == [True] + [False] * 12
    assert (ours["q_au"], ours["e"]) == pytest.approx((1.175, 0.463), abs=0.002)


@pytest.mark.parametrize(("row", "days"), [(0, -365), (4, 1), (5, 30), (9, 200), (3, 1 / 24)])
def test_any_one_wrong_date_is_one_outlier(cli, tmp_path, row, days):
    sky = simulate({"neo": 1}, false_per_visit=0, seed=row)
    sky.detections["mjd_utc"][row] += days
    ours = fitted(cli, sky.write(tmp_path / "one.csv"))
    (outlier,) = [one["mjd_utc"] for one in ours["residuals"] if one["outlier"]]
    assert outlier == pytest.approx(sky.detections["mjd_utc"][row], abs=1e-5)


def test_one_wild_magnitude_does_not_move_h(cli, url, data):
    assert case(cli, data, "h_outlier.csv")["h_mag"] == pytest.approx(20.03, abs=0.05)
    cli("ingest", data.parent / "cases/orbits/h_outlier.csv")
    cli("link")
    assert value(url, "SELECT h_mag FROM linkage_summary") == pytest.approx(20.03, abs=0.05)


def test_a_comet_is_fitted_with_outgassing(cli, data):
    ours = case(cli, data, "comet_1998P1.obs")
    assert ours["n_observations"] >= 53 and ours["a1"] > 10 * ours["sigma_a1"]
    assert 500 < ours["coma_km"] < 10_000
    done = cli(
        "fit", data.parent / "cases/orbits/comet_1998P1.obs", "--json", "--forces", "gravity"
    )
    assert json.loads(done.out)["a1"] is None and "does not hold" in done.err
    assert case(cli, data, "comet_k2_2017.csv")["a1"] is None


def test_a_known_push_is_recovered(cli, tmp_path):
    pushes = np.array([4e-8, -1e-8, 0.6e-8])
    rng = np.random.default_rng(0)
    (body,) = draw_bodies(rng, opposition(61000, 2), {"neo": 1})
    visits = survey.nightly_visits(range(61001, 61200, 9))
    sky = Sky(body[None], observe_comet(rng, body, visits, pushes))
    ours = fitted(cli, sky.write(tmp_path / "comet.csv"))
    for name, due in zip(("a1", "a2", "a3"), pushes, strict=True):
        assert abs(ours[name] - due) < 3.5 * ours[f"sigma_{name}"] < abs(due)


def test_the_drift_of_apophis_is_jpls(cli, data, tmp_path):
    lines = (data / "jpl/99942.obs").read_text().splitlines(True)
    (path := tmp_path / "apophis.obs").write_text("".join(lines[::4]))
    ours = json.loads(cli("fit", path, "--json").out)
    assert ours["a1"] is None and abs(ours["a2"] + 2.90e-14) < 2 * ours["sigma_a2"] < 1.2e-14

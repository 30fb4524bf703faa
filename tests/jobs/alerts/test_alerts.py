"""Alerts through `link` and `nightly`, for bodies that scipy integrates."""

import csv
import io
import json
import shlex
import sys

import erfa
import numpy as np
import pytest

import heliolinc_db
from heliolinc_db.jobs.alerts import delivery
from heliolinc_db.sky.constants import MJD_ZERO_JD
from tests.flybys import Flyby, write_psv
from tests.skies import rows, value

SAVE = "import sys; open(sys.argv[1], 'a').write(sys.stdin.read()); print('sent')"


@pytest.fixture(scope="module")
def impactor():
    return Flyby(4, 4000)


def night(body, name, start_days):
    """Six observations in two hours."""
    return body.lines(name, start_days + np.linspace(0, 0.08, 6))


def link(cli, tmp_path, lines):
    cli("ingest", write_psv(tmp_path / f"{len(list(tmp_path.iterdir()))}.psv", lines))
    return cli("link").out


def ground_place(body):
    """Geodetic latitude and longitude, by ERFA."""
    day, fraction = MJD_ZERO_JD + body.mjd_utc // 1, body.mjd_utc % 1
    fixed = erfa.c2t06a(day, fraction, day, fraction, 0, 0) @ body._before(0)[:3]
    return np.degrees(erfa.gc2gd(1, fixed * 1000)[1::-1])


def test_an_impact_alert_follows_its_body_from_the_first_night(cli, url, tmp_path, impactor):
    assert "ALERT 1 (impact): tracklet 1 may hit" in link(
        cli, tmp_path, night(impactor, "a", -2.05)
    )
    (target,) = csv.DictReader(
        io.StringIO(cli("targets", "--station", "G96", "--at", 60998.5, "--csv").out)
    )
    assert (target["kind"], target["tracklet_id"], target["alert"]) == ("tracklet", "1", "impact")
    said = link(cli, tmp_path, night(impactor, "b", -1.05))
    assert "it takes in tracklet 1, so this updates alert 1" in said
    assert value(url, "SELECT impact_probability FROM candidates") > 0.9
    assert "it takes in candidate 1000000001" in link(cli, tmp_path, night(impactor, "c", -0.35))
    query = """SELECT impact_probability, impact_from_mjd_utc, impact_to_mjd_utc, impact_lat_deg,
                      impact_lon_deg FROM linkage_summary"""
    ((probability, first, last, *place),) = rows(url, query)
    assert probability > 0.99 and first - 1e-4 < impactor.mjd_utc < last + 1e-4
    assert place == pytest.approx(ground_place(impactor), abs=0.2)
    assert rows(url, "SELECT kind, linkage_id FROM current_alerts ORDER BY 1") == [
        ("impact", 1),
        ("neo", 1),
    ]
    assert "ALERT" not in link(cli, tmp_path, impactor.lines("d", [-0.2, -0.19, -0.18]))
    assert value(url, "SELECT n_observations FROM linkages") == 21

    cli("report", "--output", tmp_path / "report.html")
    for text in (cli("show", 1).out, cli("alerts").out, (tmp_path / "report.html").read_text()):
        assert "may hit the Earth, with probability over 0.999" in text
    assert cli("approaches", "--start", 61000, "--csv").out.endswith(",true,1.0000\n")

    cli("reject", 1, "--reason", "a \x1b[2J test")
    assert not rows(url, "TABLE current_alerts")
    assert "(impact) is withdrawn: linkage 1 was rejected (a \\x1b[2J test)" in cli("link").out
    assert not rows(url, "TABLE standing_alerts") and "ALERT" not in cli("link", "--all").out


def test_a_near_miss_is_a_close_pass_and_stays_so_when_it_is_over(cli, url, tmp_path):
    body = Flyby(2, 100_000)
    link(cli, tmp_path, body.tracklets("a", [-3.05, -2.05, -1.05]))
    query = "SELECT distance_km, from_mjd_utc FROM alerts WHERE kind = 'close_pass'"
    assert rows(url, query) == [
        (pytest.approx(100_000, rel=0.01), pytest.approx(body.mjd_utc, abs=0.01))
    ]
    assert "ALERT" not in link(cli, tmp_path, body.tracklets("b", [1.02, 2.02]))
    assert rows(url, "SELECT n_nights, impact_probability FROM linkage_summary") == [(5, 0)]
    assert rows(url, "SELECT kind FROM standing_alerts ORDER BY 1") == [("close_pass",), ("neo",)]


def test_an_impact_that_is_ruled_out_is_withdrawn(cli, url, tmp_path):
    body = Flyby(4, 9000)
    assert "(impact): tracklet 1" in link(
        cli, tmp_path, body.lines("a", np.linspace(-1.05, -1.0, 6))
    )
    out = link(cli, tmp_path, body.tracklets("b", [-2.05, -0.3]))
    assert "(impact) is withdrawn: tracklet 1 is part of linkage 1, which has a probability" in out
    assert "(close_pass): linkage 1" in out


def test_a_bad_measurement_is_no_impactor(cli, url, tmp_path):
    """Three points fit some near body exactly, however far the middle one is out of line."""
    lines = [
        f"t{k}|CCD|G96|2025-11-20T07:{20 * step:02d}:00Z|{40 + k + rate * step / 72:.7f}"
        f"|{20 + (step == 1) * arcsec / 3600:.7f}|0.2|0.2"
        for k, (rate, arcsec) in enumerate(
            [(0.2, 3), (0.2, -10), (1, -3), (1, 30), (3, 2), (-2, -8)]
        )
        for step in range(3)
    ]
    assert "ALERT" not in link(cli, tmp_path, lines)
    assert value(url, "SELECT count(*) FROM tracklets") == 6


def test_nightly_delivers_each_alert_until_the_command_takes_it(
    cli, url, tmp_path, impactor, monkeypatch
):
    (folder := tmp_path / "in").mkdir()
    write_psv(folder / "a.psv", impactor.tracklets("a", [-2.05, -1.05, -0.35]))
    got = tmp_path / "$HOME; got.json"
    saving = shlex.join([sys.executable, "-c", SAVE, str(got)])

    def nightly(command):
        outcome = cli("nightly", folder, "--settle-seconds", 0, "--json", "--on-alert", command)
        return json.loads(outcome.out), outcome.err

    first, err = nightly("false")
    assert [(one["kind"], one["linkage_id"]) for one in first["alerts"]] == [
        ("impact", 1),
        ("neo", 1),
    ]
    assert first["undelivered_alerts"] == 2 and "exited with status 1" in err
    assert "could not be started" in nightly(str(tmp_path / "absent"))[1]
    with monkeypatch.context() as patch:
        patch.setattr(delivery, "ON_ALERT_SECONDS", 0.2)
        assert "was stopped after 0.2 seconds" in nightly("sleep 600")[1]
    for _ in range(2):
        later, _ = nightly(saving)
        assert (later["alerts"], later["undelivered_alerts"]) == ([], 0)
        assert json.loads(got.read_text()) == first["alerts"]
    assert cli("nightly", folder, "--on-alert", "'open", check=False).status == 2
    with heliolinc_db.connect(url) as client:
        assert list(client.alerts()["kind"]) == ["impact", "neo"] and not len(client.alerts(run=9))


def test_an_upgraded_database_raises_only_what_is_ahead(cli, url, connection, tmp_path, impactor):
    link(cli, tmp_path, impactor.tracklets("a", [-2.05, -1.05, -0.35]))
    connection.execute(
        """DELETE FROM alerts; DELETE FROM earth_encounters; INSERT INTO former_neos VALUES (1);
        UPDATE orbits SET (bound_probability, neo_probability, unbound_probability,
                           impact_probability) = (NULL, NULL, NULL, NULL)"""
    )
    assert "not known until the next `link`" in cli("show", 1).out
    cli("link")
    link(cli, tmp_path, impactor.lines("b", [-0.2, -0.19, -0.18]))
    assert rows(url, "SELECT kind, run_id FROM alerts") == [("impact", 1)]


@pytest.mark.parametrize("name", ["2008TC3.obs", "orbits/2014AA.obs"])
def test_seven_real_observations_raise_an_impact_alert(cli, url, data, tmp_path, name):
    lines = (data.parent / "cases" / name).read_text().splitlines(keepends=True)
    (tmp_path / "seven.obs").write_text("".join(lines[:7]))
    cli("ingest", tmp_path / "seven.obs")
    cli("link")
    assert value(url, "SELECT max(probability) FROM alerts WHERE kind = 'impact'") > 0.1


def test_loose_detections_among_false_ones_raise_an_impact_alert(cli, url, tmp_path, impactor):
    rng = np.random.default_rng(1)
    lines = []
    for line in impactor.lines("", -1.05 + np.linspace(0, 0.04, 7)):
        *start, ra, dec, _, _ = line.split("|")
        places = np.array([ra, dec], float) + rng.uniform(-0.3, 0.3, (30, 2))
        lines += [line, *("|".join([*start, f"{x:.6f}|{y:.6f}|0.2|0.2"]) for x, y in places)]
    assert "(impact): tracklet" in link(cli, tmp_path, lines)
    assert value(url, "SELECT count(*) FROM alerts") == 1

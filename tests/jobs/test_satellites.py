"""Bodies that orbit a planet, and those that only seem to, through `link` and `fit`."""

import json

import numpy as np
import pytest

from heliolinc_db.orbits.satellites import GM_SYSTEMS, HILL_SHARES, NAMES, planet_states
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import BODY, Patch, draw_bodies
from heliolinc_db.sky.constants import AU_KM, DAY_SECONDS
from heliolinc_db.sky.directions import ra_dec_deg
from heliolinc_db.sky.planets import planets_between
from tests.skies import Sky, rows, value

EPOCH = 61000.3
PLANETS = planet_states(planets_between(EPOCH, EPOCH), EPOCH)[0]
GIANTS = ("Jupiter", "Saturn", "Uranus", "Neptune")
JSON = ("export", "--format", "mpc-json", "--name", "A. Observer", "--email", "a@example.org")


def near(rng, planet, hill_radii, circular_speeds, h_mag):
    """A body so far from a planet, which moves across the line to it at so many circular speeds."""
    number = NAMES.index(planet)
    distance = hill_radii * HILL_SHARES[number] * np.linalg.norm(PLANETS[number, :3])
    outward, ahead = np.linalg.qr(rng.normal(size=(3, 3)))[0].T[:2]
    speed = circular_speeds * np.sqrt(GM_SYSTEMS[number] / distance)
    state = PLANETS[number] + np.append(distance * outward, speed * ahead)
    return np.array([(planet, EPOCH, state, h_mag)], BODY)


def seen(rng, bodies, days):
    visits = survey.nightly_visits(61000 + np.array(days))
    return Sky(bodies, survey.as_observed(survey.observe_bodies(rng, bodies, visits)))


def fitted(cli, sky, path):
    return json.loads(cli("fit", sky.write(path), "--json").out)


def test_sinope_is_no_trojan(cli, url, data, tmp_path):
    path = data.parent / "cases/orbits/sinope.obs"
    ours = json.loads(cli("fit", path, "--json").out)
    assert (ours["bound_to"], ours["orbit_class"]) == ("Jupiter", None)
    assert "satellite of Jupiter (over 0.999)" in cli("fit", path).out
    cli("ingest", path)
    cli("link")
    query = "SELECT bound_to, orbit_class, tisserand_jupiter, pha FROM linkage_summary"
    assert rows(url, query) == [("Jupiter", None, None, False)]
    assert "satellite of Jupiter" in value(url, "SELECT reason FROM mpc_acceptance")
    assert not cli(*JSON).out and "1 satellite," in cli("export", "--format", "mpcorb").err
    cli("report", "--output", tmp_path / "report.html")
    texts = [cli("show", 1).out, cli("targets", "--station", "500", "--at", 48720, "--csv").out]
    assert all("satellite of Jupiter" in text and "trojan" not in text for text in texts)
    assert "satellite of Jupiter" in (tmp_path / "report.html").read_text()
    exported = cli("export", "--format", "orbits-csv").out
    assert ",Jupiter," in exported and "trojan" not in exported


def test_moons_of_every_giant_are_told_from_the_asteroids_before_them(
    cli, url, connection, tmp_path
):
    rng = np.random.default_rng(2)
    parts = []
    for planet, h_mag in zip(GIANTS, (15, 13, 10, 9), strict=True):
        ra_deg, dec_deg = ra_dec_deg(PLANETS[NAMES.index(planet), :3] - PLANETS[0, :3])
        parts.append(near(rng, planet, rng.uniform(0.15, 0.4), rng.uniform(0.7, 1.1), h_mag))
        parts.append(
            draw_bodies(rng, Patch(ra_deg, dec_deg, 0.5, EPOCH), {"main-belt": 2, "tno": 1})
        )
    sky = seen(rng, np.concatenate(parts), [0, 3, 7, 28, 30, 32, 60])
    cli("ingest", sky.write(tmp_path / "sky.obs"))
    cli("link")
    due = {
        linkage_id: kind if (kind := sky.bodies["population"][body]) in GIANTS else None
        for body, linkage_id in sky.found(url).items()
    }
    query = "SELECT linkage_id, bound_to FROM linkage_summary"
    assert sorted(sky.found(url)) == list(range(16))
    assert dict(rows(url, query)) == due
    assert value(url, "SELECT count(*) FROM alerts WHERE kind = 'earth_satellite'") == 0
    # An upgrade leaves them unjudged.
    connection.execute("UPDATE orbits SET bound_to = NULL, bound_probability = NULL")
    cli("link")
    assert dict(rows(url, query)) == due


@pytest.mark.parametrize("planet", GIANTS)
def test_a_year_of_a_moon_is_fitted_with_its_planets_pull(cli, tmp_path, planet):
    rng = np.random.default_rng(5)
    sky = seen(rng, near(rng, planet, 0.15, 0.9, 11), [0, 2, 30, 33, 62, 350, 353, 380])
    ours = fitted(cli, sky, tmp_path / "moon.obs")
    assert ours["bound_to"] == planet and ours["n_observations"] == 16 and ours["rms_arcsec"] < 0.15


@pytest.mark.parametrize(("circular_speeds", "due"), [(0.9, "Earth"), (1.3, "Earth"), (1.55, None)])
def test_a_minimoon_is_told_from_a_slow_flyby(cli, tmp_path, circular_speeds, due):
    """The last leaves at 0.35 km/s."""
    rng = np.random.default_rng(1)
    body = near(rng, "Earth", 0.4, circular_speeds, 31)
    ours = fitted(cli, seen(rng, body, [-2, 0, 3]), tmp_path / "near.obs")
    assert ours["bound_to"] == due and (ours["orbit_class"] is None) == bool(due)
    if due:
        assert abs(ours["epoch_mjd_tdb"] - EPOCH) < 3
        speed = np.linalg.norm((ours["state"] - PLANETS[0])[3:]) * AU_KM / DAY_SECONDS
        assert speed < 2.5


def test_one_night_beside_jupiter_gives_a_probability_and_no_more(cli, tmp_path):
    rng = np.random.default_rng(3)
    moon = near(rng, "Jupiter", 0.35, 1.0, 15)
    visits = survey.nightly_visits([61000], per_night=3, gap_minutes=3, sigma_arcsec=0.3)
    ours = fitted(cli, Sky(moon, survey.observe_bodies(rng, moon, visits)), tmp_path / "one.obs")
    assert ours["bound_to"] is None and 0 < ours["bound_probability"] < 0.5


def test_a_body_that_orbits_the_earth_raises_an_alert(cli, url, tmp_path):
    rng = np.random.default_rng(1)
    sky = seen(rng, near(rng, "Earth", 0.5, 0.9, 30), [0, 1, 2, 3, 5])
    cli("ingest", sky.write(tmp_path / "sky.obs"))
    assert "orbits the Earth" in cli("link").out
    assert rows(url, "SELECT kind, linkage_id FROM alerts") == [("earth_satellite", 1)]

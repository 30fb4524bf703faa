"""MOID, Tisserand parameter and close approaches, against JPL and against brute force."""

import csv

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial import KDTree

from heliolinc_db.jobs.followup.hazards import linkage_moids
from heliolinc_db.orbits.approaches import close_approaches
from heliolinc_db.orbits.elements import ELEMENTS, elements_of, states_of
from heliolinc_db.orbits.encounters import Orbits
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.sky.constants import GM_SUN, MJD_ZERO_JD
from heliolinc_db.sky.planets import earth_states, planets_between
from tests.catalogs import orbit_line, write_lines

EPOCH = 59000.0


def columns_of(path):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    return {
        name: np.array([row[name] for row in rows]) if name in ("designation", "pha")
        else np.array([float(row[name] or "nan") for row in rows])
        for name in rows[0]
    }  # fmt: skip


@pytest.fixture(scope="module")
def jpl(data):
    neos = columns_of(data / "neos/orbits.csv")
    elements = np.zeros(len(neos["e"]), ELEMENTS)
    for name in ELEMENTS.names[:5]:
        elements[name] = neos[name]
    anomaly = np.radians((neos["mean_anomaly_deg"] + 180) % 360 - 180)
    elements["peri_mjd_tdb"] = EPOCH - anomaly * np.sqrt(neos["a_au"] ** 3 / GM_SUN)
    return neos | {"state": states_of(elements, EPOCH)}


def test_a_loaded_catalogue_has_jpls_hazards(cli, connection, jpl, tmp_path):
    fields = {"mean": "mean_anomaly_deg", "peri": "argperi_deg", "node": "node_deg", "i": "i_deg",
              "e": "e", "a": "a_au", "h": "h_mag"}  # fmt: skip
    known = np.flatnonzero(np.isfinite(jpl["h_mag"]))
    lines = [
        orbit_line(f"{k + 1:05d}", epoch=int(EPOCH), **{n: jpl[f][k] for n, f in fields.items()})
        for k in known
    ]
    cli("catalog", "load", write_lines(tmp_path / "orbits", lines))
    query = "SELECT earth_moid_au, tisserand_jupiter, pha FROM catalog_summary ORDER BY designation"
    moid, tisserand, pha = np.array(stored := connection.execute(query).fetchall(), float).T
    assert moid == pytest.approx(jpl["earth_moid_au"][known], abs=1e-5)
    assert tisserand == pytest.approx(jpl["tisserand_jupiter"][known], abs=0.002)
    assert np.mean(pha == (jpl["pha"][known] == "Y")) > 0.995 and pha.sum() > 50
    connection.execute("UPDATE mpc_orbits SET earth_moid = NULL")
    cli("link")
    assert connection.execute(query).fetchall() == stored


def test_linkages_moids_and_approaches_are_jpls(data, jpl):
    epochs = np.full(len(jpl["e"]), EPOCH)
    assert linkage_moids(epochs, jpl["state"]) == pytest.approx(jpl["earth_moid_au"], abs=1e-5)
    orbits = Orbits(epochs, jpl["state"], np.zeros((len(epochs), 6, 6)))
    found = close_approaches(orbits, epochs - 152, epochs + 216)
    listed = columns_of(data / "neos/close_approaches.csv")
    agrees = jpl["designation"][found["orbit"], None] == listed["designation"]
    agrees &= abs(found["mjd_tdb"][:, None] + MJD_ZERO_JD - listed["jd_tdb"]) < 10 / 1440
    agrees &= abs(found["distance_au"][:, None] / listed["distance_au"] - 1) < 0.01
    assert agrees.any(axis=0).mean() >= 0.98


def conic(orbit, anomaly):
    """Places in the ecliptic frame, from the textbook rotation."""
    node, tilt = np.radians(orbit["node_deg"]), np.radians(orbit["i_deg"])
    u = anomaly + np.radians(orbit["argperi_deg"])
    r = orbit["q_au"] * (1 + orbit["e"]) / np.maximum(1 + orbit["e"] * np.cos(anomaly), 1e-6)
    plane = (np.cos(u) + 1j * np.sin(u) * np.cos(tilt)) * np.exp(1j * node)
    return (r * np.array([plane.real, plane.imag, np.sin(u) * np.sin(tilt)])).T


def test_no_search_finds_less_than_the_moid_of_an_awkward_orbit():
    rng = np.random.default_rng(1)
    orbits = np.zeros(40, ELEMENTS)
    orbits["q_au"] = rng.choice([0.01, 0.5, 0.98, 1.0, 1.01, 2.5, 40], 40)
    orbits["e"] = rng.choice([0, 0.02, 0.5, 0.999, 1, 3], 40)
    orbits["i_deg"] = rng.choice([0, 0.05, 10, 90, 179.9], 40)
    orbits["node_deg"], orbits["argperi_deg"] = rng.uniform(0, 360, (2, 40))
    moids = linkage_moids(np.full(40, EPOCH), states_of(orbits, 0.0))
    earth = elements_of(earth_states(planets_between(EPOCH, EPOCH), np.array([EPOCH])), EPOCH)[0]
    grid = np.linspace(-np.pi, np.pi, 1000)
    tree = KDTree(conic(earth, grid))
    for orbit, moid in zip(orbits, moids, strict=True):
        distances, nearest = tree.query(conic(orbit, grid))
        searched = minimize(
            lambda at, orbit=orbit: np.sum((conic(orbit, at[0]) - conic(earth, at[1])) ** 2),
            grid[[distances.argmin(), nearest[distances.argmin()]]],
            tol=1e-12,
        )
        assert searched.fun**0.5 - 0.004 < moid < searched.fun**0.5 + 1e-6


def test_an_approachs_errors_are_the_scatter_of_its_clones():
    planets = planets_between(EPOCH - 60, EPOCH)
    passing = earth_states(planets, np.array([EPOCH])) + np.array([0, 0, 0.02, 0.005, 0.002, 0])
    state = propagate(planets, passing, EPOCH, EPOCH - 60)[0]
    sigmas = np.array([1e-5, 2e-5, 1e-5, 1e-7, 3e-7, 2e-7])
    clones = state + sigmas * np.random.default_rng(2).normal(size=(400, 6))
    epochs = np.full(400, EPOCH - 60)
    orbits = Orbits(epochs, clones, np.tile(np.diag(sigmas**2), (400, 1, 1)))
    found = close_approaches(orbits, epochs + 50, epochs + 70)
    assert found["distance_au"] == pytest.approx(np.full(400, 0.02), rel=0.01)
    assert found["sigma_distance_au"][0] == pytest.approx(found["distance_au"].std(), rel=0.15)
    assert found["sigma_days"][0] == pytest.approx(found["mjd_tdb"].std(), rel=0.15)


def test_link_gives_older_linkages_the_hazards_of_new_ones(cli, demo_url, linked):
    queries = ("SELECT earth_moid_au, approaches_to_mjd_utc FROM orbits ORDER BY linkage_id",
               "SELECT * FROM close_approaches ORDER BY 1, 2")  # fmt: skip
    published = [linked.execute(query).fetchall() for query in queries]
    assert published[1] and all(moid > 0 for moid, _ in published[0])
    linked.execute("UPDATE orbits SET earth_moid_au = NULL, approaches_to_mjd_utc = NULL")
    linked.execute("DELETE FROM close_approaches")
    cli("link", db=demo_url)
    assert [linked.execute(query).fetchall() for query in queries] == published

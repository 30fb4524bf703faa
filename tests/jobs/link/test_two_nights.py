"""Two-night candidates: their orbits against the truth, and what becomes of their ids."""

import csv
import io

import numpy as np
import pytest

from heliolinc_db.orbits.kepler import kepler_states
from heliolinc_db.simulation import survey
from heliolinc_db.store.core.connection import connect
from heliolinc_db.store.linkages.targets import read_candidates
from tests.flybys import Flyby, write_psv
from tests.skies import NIGHTS, rows, simulate, value

STATUSES = "SELECT status, count(*) FROM two_night_candidates GROUP BY 1"


@pytest.fixture
def add(cli, tmp_path):
    def add(sky, name):
        cli("ingest", sky.write(tmp_path / name)), cli("link")

    return add


def exported(cli, *options):
    return list(csv.DictReader(io.StringIO(cli("export", *options).out)))


def candidate_bodies(cli, sky):
    """The true body of each candidate. None may be impure."""
    known, found = sky.detections, {}
    for row in exported(cli, "--candidates"):
        apart = sum(
            abs(known[name] - float(row[name])) for name in ("mjd_utc", "ra_deg", "dec_deg")
        )
        body = int(known["body"][apart.argmin()])
        assert found.setdefault(int(row["linkage_id"]), body) == body >= 0
    return found


def test_the_samples_hold_the_true_orbit_and_the_id_leads_to_the_linkage(add, cli, url):
    sky = simulate({"main-belt": 20, "neo": 4, "tno": 3})
    add(sky.on(*NIGHTS[:2]), "two.csv")
    bodies = candidate_bodies(cli, sky)
    assert len(set(bodies.values())) == len(bodies) >= 25 and exported(cli) == []
    with connect(url) as connection:
        sampled = read_candidates(connection)
    true = sky.bodies[[bodies[key] for key in sampled["candidate_id"]]]
    states = kepler_states(true["state"], sampled["epoch_mjd_tdb"] - true["epoch_mjd_tdb"])
    mean = np.einsum("ks,ksi->ki", sampled["weight"], sampled["state"])
    spread = np.einsum("ks,ksi->ki", sampled["weight"], (sampled["state"] - mean[:, None]) ** 2)
    sigmas = abs(states - mean) / np.sqrt(spread)
    assert np.mean(sigmas < 3.5) > 0.95 and np.median(sigmas) > 0.2
    assert np.median(sampled["neo_probability"]) < 0.01 and sampled["neo_probability"].max() > 0.9

    orbits = exported(cli, "--candidates", "--format", "orbits-csv", "--id", min(bodies))
    assert sum(float(row["weight"]) for row in orbits) == pytest.approx(1)
    assert len(cli("export", "--candidates", "--format", "obs80").out.splitlines()) == 4 * len(
        bodies
    )
    submit = ["--format", "mpc-json", "--name", "A. Name", "--email", "a@example.org"]
    assert "never submitted" in cli("export", "--candidates", *submit, check=False).err

    cli("db", "prune", "--keep-days", "0")
    assert candidate_bodies(cli, sky) == bodies
    add(sky.on(NIGHTS[2]), "third.csv")
    linkages = sky.found(url)
    assert max(linkages.values()) == len(linkages)
    led = dict(rows(url, "SELECT id, current_linkage_id(id) FROM unnest(%s) id", list(bodies)))
    assert led == {key: linkages[body] for key, body in bodies.items()}
    assert rows(url, STATUSES) == [("linked", len(bodies))]

    cli("reject", linkages[0], "--reason", "a ghost"), cli("link")
    assert exported(cli, "--candidates") == []


def test_candidates_follow_withdrawals_and_expire_by_the_dates_of_the_data(add, cli, url):
    late = NIGHTS[1] + 31
    sky = simulate(8, survey.nightly_visits([*NIGHTS[:3], late]), false_per_visit=0)
    add(sky.on(NIGHTS[1]), "second.csv"), add(sky.on(NIGHTS[0]), "first.csv")
    bodies = candidate_bodies(cli, sky)
    assert len(bodies) == 8

    def withdraw_last():
        value(url, "SELECT withdraw_file(max(file_id)) FROM files WHERE withdrawn_at IS NULL")
        cli("link")

    add(sky.on(NIGHTS[2]), "third.csv"), withdraw_last()
    assert candidate_bodies(cli, sky) == bodies

    others = simulate(3, survey.nightly_visits([late]), seed=1, false_per_visit=0)
    add(others, "late.csv")
    assert rows(url, STATUSES) == [("expired", 8)]
    assert value(url, "SELECT count(*) FROM candidate_orbits") == 0
    withdraw_last()
    assert candidate_bodies(cli, sky) == bodies

    withdraw_last()
    assert rows(url, STATUSES) == [("dropped", 8)]
    corrected = sky.on(NIGHTS[0])
    corrected.detections["dec_deg"] += 0.05 / 3600
    add(corrected, "corrected.csv")
    assert candidate_bodies(cli, sky) == bodies


def test_a_flyby_seen_on_two_nights_is_a_candidate_and_an_neo(cli, url, tmp_path):
    lines = Flyby(1, 30_000).tracklets("a", [-0.9, 0.1])
    cli("ingest", write_psv(tmp_path / "sky.psv", lines)), cli("link")
    query = "SELECT n_observations, neo_probability > 0.99, distance_au < 0.01 FROM candidates"
    assert rows(url, query) == [(8, True, True)]

"""The linkages depend on which observations are live, and not on how they came."""

import os
import shutil

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from heliolinc_db.simulation import survey
from heliolinc_db.simulation.files import tracklet_numbers
from tests.skies import NIGHTS, members, partition, rows, simulate, value

LIVE = """
    SELECT mjd_utc, ra_deg, dec_deg, reason IS NOT NULL FROM observations
    LEFT JOIN set_aside USING (observation_id) WHERE coalesce(reason = 'stationary', true)
"""
TRACKLETS = """
    SELECT array_agg(o.ra_deg ORDER BY o.ra_deg) FROM tracklet_observations
    JOIN observations o USING (observation_id) GROUP BY tracklet_id ORDER BY 1
"""
DANGLING = """
    SELECT count(*) FROM linkage_members m
    WHERE observation_id IN (SELECT observation_id FROM set_aside) OR tracklet_id IS NOT NULL
      AND tracklet_id NOT IN (SELECT tracklet_id FROM tracklets)
"""


def sky_with_stars():
    sky = simulate(8, survey.nightly_visits(NIGHTS, per_night=3), false_per_visit=3)
    visits = survey.nightly_visits(NIGHTS[:3], per_night=1)
    stars = np.repeat(sky.detections[sky.detections["body"] < 0][:4], len(visits))
    for name in ("mjd_utc", "night"):
        stars[name] = np.tile(visits[name], 4)
    stars["ra_deg"] += 0.01
    return sky.plus(stars)


SKY = sky_with_stars().detections
NAMES = np.where(SKY["body"] % 2, "", np.strings.add("t", tracklet_numbers(SKY).astype("U")))


def write(path, places, error_arcsec=0.0):
    """Half of the bodies come as named tracklets. Returns the rows' positions."""
    found = {
        k: (*SKY[k][["mjd_utc", "ra_deg"]], SKY[k]["dec_deg"] + error_arcsec / 3600) for k in places
    }
    lines = [f"{k},{t},{ra},{dec},{NAMES[k]},X05" for k, (t, ra, dec) in found.items()]
    path.write_text(
        "\n".join([f"# {path.name}", "id,mjd_utc,ra_deg,dec_deg,trksub,station", *lines])
    )
    os.utime(path, (0, path.stat().st_mtime - 100))
    return found


def test_any_history_ends_as_one_batch_would(cli, new_database, tmp_path_factory):
    class Folder(RuleBasedStateMachine):
        """Each piece of the sky is a file. The model is what each file in use now says."""

        @initialize(seed=st.integers(0, 999), scattered=st.booleans())
        def cut(self, seed, scattered):
            rng, self.url = np.random.default_rng(seed), new_database()
            self.folder, self.said, self.withdrawn = tmp_path_factory.mktemp("inbox"), {}, {}
            piece = np.searchsorted(np.sort(rng.choice(len(SKY), 4)), np.arange(len(SKY)))
            piece = rng.permutation(piece) if scattered else piece
            self.waiting = [np.flatnonzero(piece == k) for k in rng.permutation(np.unique(piece))]

        def run(self, *words):
            cli(*words, db=self.url)

        def save(self, path, places, error_arcsec):
            self.said[path] = write(path, places, error_arcsec)
            self.run("nightly", self.folder, "--settle-seconds", 0)

        @precondition(lambda self: self.waiting)
        @rule(error_arcsec=st.sampled_from([0, 0, 0.1, 3]))
        def deliver(self, error_arcsec):
            self.save(self.folder / f"{len(self.waiting)}.csv", self.waiting.pop(), error_arcsec)

        @precondition(lambda self: self.said)
        @rule(draw=st.data(), error_arcsec=st.sampled_from([0, 0.1, 3]), append=st.booleans())
        def correct(self, draw, error_arcsec, append):
            path = draw.draw(st.sampled_from(sorted(self.said)))
            more = self.waiting.pop() if append and self.waiting else []
            self.save(path, [*self.said[path], *more], error_arcsec)

        @precondition(lambda self: self.said)
        @rule(draw=st.data())
        def withdraw(self, draw):
            path = draw.draw(st.sampled_from(sorted(self.said)))
            self.withdrawn[path] = self.said.pop(path)
            self.run("withdraw", path)

        @precondition(lambda self: self.withdrawn)
        @rule()
        def ingest_again(self):
            path, said = self.withdrawn.popitem()
            self.said[path] = said
            self.run("ingest", "--again", path)

        @rule()
        def link(self):
            self.run("link")
            assert value(self.url, DANGLING) == 0
            counted = value(self.url, "SELECT coalesce(sum(n_tracklets), 0) FROM nights")
            assert counted == value(self.url, "SELECT count(*) FROM tracklets")

        def teardown(self):
            while self.waiting:
                self.deliver(0)
            for path, said in list(self.said.items()):
                self.save(path, said, 0)
            self.link()
            live = {k: place for said in self.said.values() for k, place in said.items()}
            assert sorted(row[:3] for row in rows(self.url, LIVE)) == sorted(live.values())
            held = [row for (row,) in rows(self.url, "SELECT observation_id FROM linkage_members")]
            assert len(held) == len(set(held))
            if live:
                batch = new_database()
                write(whole := self.folder / "whole", sorted(live))
                cli("ingest", whole, db=batch), cli("link", db=batch)
                assert sorted(rows(self.url, LIVE)) == sorted(rows(batch, LIVE))
                assert rows(self.url, TRACKLETS) == rows(batch, TRACKLETS)
                assert partition(self.url) == partition(batch)

    budget = settings(
        max_examples=int(os.environ.get("HELIOLINC_TEST_HISTORIES", 5)),
        stateful_step_count=10,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(Folder, settings=budget)


@pytest.fixture
def case(data):
    return data.parent / "cases" / "night"


def sizes(url):
    return sorted(map(len, partition(url)))


def test_the_rest_of_a_tracklet_comes_later(cli, url, case):
    for name in ("first_half.obs", "second_half.obs"):
        cli("ingest", case / name), cli("link")
    assert sizes(url) == [15]


def test_a_withdrawn_file_makes_nothing_stationary(cli, url, case):
    cli("ingest", case / "others.csv", case / "wrong_date.csv"), cli("link")
    cli("withdraw", case / "wrong_date.csv"), cli("link")
    cli("ingest", case / "right.csv"), cli("link")
    assert sizes(url) == [8] * 8


def test_withdrawing_a_file_lifts_the_flags_that_it_raised(cli, url, case):
    cli("ingest", case / "others.csv", case / "right.csv"), cli("link")
    cli("ingest", case / "wrong_date.csv"), cli("link")
    assert value(url, "SELECT count(*) FROM set_aside WHERE reason = 'stationary'") == 32
    cli("withdraw", case / "wrong_date.csv"), cli("link")
    assert sizes(url) == [8] * 8


@pytest.mark.parametrize("command", ["nightly", "ingest"])
@pytest.mark.parametrize("wrong", ["wrong_astrometry.csv", "wrong_date.csv"])
def test_a_corrected_file_replaces_its_first_version(cli, url, case, tmp_path, command, wrong):
    options = ["--settle-seconds", 0] * (command == "nightly")
    shutil.copyfile(case / "others.csv", tmp_path / "a.csv")
    for name in (wrong, "right.csv"):
        shutil.copyfile(case / name, tmp_path / "b.csv")
        said = cli(command, tmp_path, *options).out
        cli("link")
    assert "16 of its earlier version replaced" in said
    assert sizes(url) == [8] * 8 and len(rows(url, LIVE)) == 64
    assert "16 observations set aside" in cli("withdraw", tmp_path / "b.csv").out


def test_a_file_that_is_overwritten_each_night_loses_nothing(cli, url, tmp_path):
    sky = simulate(6)
    for night in NIGHTS:  # Its ids start again each time.
        path = sky.on(night).write(tmp_path / "tonight.csv")
        assert "replaced" not in cli("nightly", tmp_path, "--settle-seconds", 0).out
    assert len(rows(url, LIVE)) == len(sky.detections) and sizes(url) == [10] * 6
    assert cli("withdraw", path).out.count("an earlier version stays in use") == 4
    cli("withdraw", tmp_path)
    assert rows(url, LIVE) == []


def test_ingest_keeps_the_pieces_of_an_exposure_that_pass_through_one_path(cli, url, tmp_path):
    sky = simulate(6)
    for half in (0, 1):
        cli(
            "ingest",
            sky.where(np.arange(len(sky.detections)) % 2 == half).write(tmp_path / "a.csv"),
        )
    assert len(rows(url, LIVE)) == len(sky.detections)


def test_ids_and_vetoes_outlast_the_correction_of_every_observation(cli, url, tmp_path):
    sky = simulate(6)
    cli("ingest", sky.write(tmp_path / "a.csv")), cli("link")
    ids = sky.found(url)
    cli("reject", ids.pop(2), "--reason", "a ghost")
    sky.detections["dec_deg"] += 1 / 3600
    cli("ingest", sky.write(tmp_path / "a.csv"))
    assert "5 revised" in cli("link").out and sky.found(url) == ids
    cli("withdraw", tmp_path / "a.csv"), cli("ingest", "--again", tmp_path / "a.csv"), cli("link")
    assert sky.found(url) == ids


def test_a_stations_sigma_reaches_its_linkages(cli, url, tmp_path):
    cli("ingest", simulate(6).write(tmp_path / "a.obs")), cli("link")
    before, chi2 = members(url), value(url, "SELECT sum(chi2) FROM linkages")
    cli("sql", "UPDATE stations SET sigma_arcsec = 0.4 WHERE code = 'X05'")
    assert "6 revised" in cli("link").out and members(url) == before
    assert value(url, "SELECT sum(chi2) FROM linkages") == pytest.approx(chi2 / 16, rel=0.1)
    assert "nothing new" in cli("link").out


@pytest.mark.parametrize("order", [1, -1])
def test_a_copy_brings_its_uncertainties_and_takes_them_away(cli, url, tmp_path, order):
    sky = simulate(6, survey.nightly_visits(NIGHTS, sigma_arcsec=0.05), false_per_visit=0)
    plain, stated = sky.write(tmp_path / "a.obs"), sky.write(tmp_path / "a.csv")
    for path in (plain, stated)[::order]:
        said = cli("ingest", path).out
        cli("link")
    assert "0 stored, 60 duplicates" in said and "60 updated" in said
    query = (
        "SELECT DISTINCT sigma_ra_arcsec, obs80 IS NOT NULL, trksub IS NOT NULL FROM observations"
    )
    assert rows(url, query) == [(pytest.approx(0.05), True, True)]
    before, chi2 = set(members(url)), value(url, "SELECT sum(chi2) FROM linkages")
    cli("withdraw", stated), cli("link")
    assert rows(url, query) == [(None, True, True)] and set(members(url)) == before
    assert value(url, "SELECT sum(chi2) FROM linkages") == pytest.approx(chi2 / 4, rel=0.1)


@pytest.mark.parametrize("table", ["clusters", "linkages"])
def test_a_candidate_that_cannot_be_stored_stops_nothing(cli, url, connection, tmp_path, table):
    sky = simulate(6)
    cli("ingest", sky.on(*NIGHTS[:4]).write(tmp_path / "a.csv")), cli("link")
    ids = sky.found(url)
    connection.execute(f"ALTER TABLE {table} ADD CHECK (n_observations <> 9)")
    last = sky.on(NIGHTS[4])
    missed = np.flatnonzero(last.detections["body"] == 3)[0]
    cli("ingest", last.where(np.arange(len(last.detections)) != missed).write(tmp_path / "b.csv"))
    assert "went on without a candidate of 9 observations" in cli("link").err
    assert sky.found(url) == ids and sizes(url) == [8, 10, 10, 10, 10, 10]
    ((reason,),) = connection.execute("DELETE FROM failures RETURNING reason")
    assert "check constraint" in reason

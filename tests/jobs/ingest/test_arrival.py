"""The linkages depend on which observations are live and on edits, and not on how those came."""

import os
import re
import shutil
from typing import NamedTuple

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
# Each observation of a curated linkage or of a removal, or its correction, if that is in play.
CURATED = """
    SELECT linkage_id, id, is_member FROM (
        SELECT linkage_id, observation_id, true
        FROM curated_linkages JOIN memberships USING (linkage_id)
        UNION ALL
        SELECT linkage_id, unnest(observation_ids), false FROM edits e
        WHERE (status, action) = ('applied', 'remove') AND NOT EXISTS (
            SELECT FROM edits WHERE (edit_id, status, action) = (e.edit_id + 1, 'applied', 'add'))
    ) AS decided (linkage_id, observation_id, is_member)
    LEFT JOIN set_aside USING (observation_id), coalesce(successor_id, observation_id) AS id
    WHERE id NOT IN (SELECT observation_id FROM set_aside)
"""
FIRST_NIGHT = """
    SELECT observation_id FROM linkage_observations WHERE (linkage_id, night) IN (
        SELECT linkage_id, min(night) FROM linkage_observations WHERE linkage_id = %s GROUP BY 1)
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


LATE_STATION = ("ZZ96", "--longitude", -70.74942, "--latitude", -30.24463, "--height", 2647)


class Flaws(NamedTuple):
    days: int = 0
    arcsec: float = 0.0
    share: float = 1.0  # of the lines, that were written
    wrong_station: bool = False


FLAWS = st.builds(
    Flaws,
    st.sampled_from([0, 0, 1, 2, -365]),
    st.sampled_from([0, 0, 0.0004, 0.1, 3]),
    st.sampled_from([1, 1, 0.6, 0]),
    st.sampled_from([False, False, False, True]),
)


def write(path, places, is_late, flaws):
    """Half of the bodies come as named tracklets. `is_late` marks the rows of the late station."""
    lines = [f"# {path.name}", "id,mjd,ra_deg,dec_deg,trksub,station"]
    for k in places[: max(round(flaws.share * len(places)), 1)]:
        mjd, ra, dec = SKY[k][["mjd_utc", "ra_deg", "dec_deg"]]
        station = "ZZ96" if is_late[k] != flaws.wrong_station else "X05"
        lines.append(
            f"{k},{mjd + flaws.days},{ra},{dec + flaws.arcsec / 3600},{NAMES[k]},{station}"
        )
    path.write_text("\n".join(lines))
    os.utime(path, (0, path.stat().st_mtime - 100))
    return path


def test_any_history_ends_as_one_batch_would(cli, new_database, tmp_path_factory):
    applied = []  # the actions of the edits that were made

    class Folder(RuleBasedStateMachine):
        """The sky is cut in pieces. One is published as snapshots, and each other is a path.

        A path has up to four versions. The last is right, and the teardown brings it if need be.
        """

        @initialize(seed=st.integers(0, 999), scattered=st.booleans(), by_cron=st.booleans())
        def cut(self, seed, scattered, by_cron):
            self.rng = np.random.default_rng(seed)
            self.url = new_database()
            self.folder = tmp_path_factory.mktemp("inbox")
            self.elsewhere = tmp_path_factory.mktemp("elsewhere")
            self.command = ["nightly", "--settle-seconds", 0] if by_cron else ["ingest"]
            cuts = np.sort(self.rng.choice(np.arange(1, len(SKY)), 3, replace=False))
            piece = np.searchsorted(cuts, np.arange(len(SKY)), side="right")
            piece = self.rng.permutation(piece) if scattered else piece
            self.is_late = piece == self.rng.integers(8)
            self.published, *own = (np.flatnonzero(piece == k) for k in self.rng.permutation(4))
            self.places = {self.folder / f"{k}.csv": places for k, places in enumerate(own)}
            self.chains = {path: [] for path in self.places}
            self.withdrawn = set()
            self.misread = set()
            self.doubted = set()
            self.edited = set()  # bodies

        def run(self, *words):
            said = cli(*words, db=self.url).err
            self.doubted |= set(re.findall(r"earlier version.*`heliolinc-db withdraw (\d+)`", said))
            return said

        def save(self, path, flaws):
            self.chains[path].append(flaws)
            write(path, self.places[path], self.is_late, flaws)
            if "`ingest --again`" in self.run(*self.command, self.folder):
                self.run("ingest", "--again", path)

        def in_use(self):
            return [
                path for path in self.chains if self.chains[path] and path not in self.withdrawn
            ]

        @rule(draw=st.data(), chain=st.lists(FLAWS, min_size=1, max_size=3), back=st.booleans())
        def deliver(self, draw, chain, back):
            path = draw.draw(st.sampled_from(sorted(self.chains)))
            if back:  # The last is rolled back.
                chain.append([*self.chains[path], *chain][0])
            for flaws in chain[: 3 - len(self.chains[path])] if path not in self.withdrawn else ():
                self.save(path, flaws)

        @precondition(lambda self: self.in_use())
        @rule(draw=st.data(), scale=st.sampled_from(["tai", "tt", "utc"]))
        def read_again(self, draw, scale):
            self.misread.add(path := draw.draw(st.sampled_from(self.in_use())))
            self.run("ingest", "--again", path, "--time-scale", scale)

        @precondition(lambda self: self.in_use())
        @rule(draw=st.data())
        def withdraw(self, draw):
            self.withdrawn.add(path := draw.draw(st.sampled_from(self.in_use())))
            self.run("withdraw", path)

        @precondition(lambda self: self.withdrawn)
        @rule()
        def restore(self):
            self.withdrawn.remove(path := min(self.withdrawn))
            self.run("ingest", "--again", path)

        @rule(flaws=FLAWS, share=st.sampled_from([0.3, 0.9, 1]))
        def publish(self, flaws, share):
            places = self.rng.permutation(self.published)[: int(share * len(self.published)) + 1]
            path = self.elsewhere / f"{len(list(self.elsewhere.iterdir()))}.csv"
            write(path, places, self.is_late, flaws)
            self.run("ingest", "--snapshot", "theirs", path, "--allow-shrink")

        @rule()
        def add_the_station(self):
            self.run("stations", "add", *LATE_STATION)
            self.run("ingest", "--retry")

        @rule(action=st.sampled_from(["remove", "remove", "check", "undo"]), put_back=st.booleans())
        def edit(self, action, put_back):
            """So that there is something to edit, the paths that are still empty get their rows."""
            for path in (path for path, chain in self.chains.items() if not chain):
                self.save(path, Flaws(arcsec=0.1))
            self.link_and_prune(None)
            if not (linkages := rows(self.url, "SELECT linkage_id FROM linkages ORDER BY 1")):
                return
            (linkage_id,) = linkages[self.rng.integers(len(linkages))]
            query = "SELECT obs_id::int FROM linkage_observations WHERE linkage_id = %s"
            self.edited |= {SKY["body"][k] for (k,) in rows(self.url, query, linkage_id)}
            night = ["--observation", *(one for (one,) in rows(self.url, FIRST_NIGHT, linkage_id))]
            steps = [["check", linkage_id] if action == "check" else ["remove", linkage_id, *night]]
            if action == "undo":
                steps.append(["undo", value(self.url, "SELECT count(*) + 1 FROM edits")])
            elif put_back:
                steps.append(["add", linkage_id, *night])
            for words in steps:
                outcome = cli("edit", *words, db=self.url, check=False)
                assert "was applied" in outcome.out or "was refused" in outcome.err
                applied.extend(words[:1] if outcome.status == 0 else [])

        def link_within_edits(self):
            """A curated linkage keeps what it has, and never regains what it was relieved of."""
            decided = rows(self.url, CURATED)
            self.run("link")
            holders = dict(rows(self.url, "SELECT observation_id, linkage_id FROM memberships"))
            aside = {one for (one,) in rows(self.url, "SELECT observation_id FROM set_aside")}
            for linkage_id, observation_id, _ in decided:
                if linkage_id in holders.values() and observation_id not in aside:
                    is_member = (linkage_id, observation_id, True) in decided
                    assert (holders.get(observation_id) == linkage_id) == is_member

        def unedited(self, url):
            theirs = SKY[np.isin(SKY["body"], list(self.edited))][["mjd_utc", "ra_deg", "dec_deg"]]
            return {observed for observed in partition(url) if not observed & {*theirs.tolist()}}

        @rule(keep_days=st.sampled_from([None, 0, 120]))
        def link_and_prune(self, keep_days):
            self.link_within_edits()
            if keep_days is not None:
                self.run("db", "prune", "--keep-days", keep_days)
            assert value(self.url, DANGLING) == 0
            counted = value(self.url, "SELECT coalesce(sum(n_tracklets), 0) FROM nights")
            assert counted == value(self.url, "SELECT count(*) FROM tracklets")
            counted = value(self.url, "SELECT coalesce(sum(n_live), 0) FROM nights")
            assert counted == len(rows(self.url, LIVE))

        def put_right(self):
            """Returns the rows that should be live. A file that held no more may stay withdrawn."""
            gone = {
                path
                for path in self.withdrawn - self.misread
                if all(flaws == Flaws(arcsec=flaws.arcsec) for flaws in self.chains[path])
            }
            for path in sorted(self.chains.keys() - gone):
                self.save(path, Flaws())
                if path in self.misread | self.withdrawn:
                    self.run("ingest", "--again", path)
            self.publish(Flaws(), 1)
            self.add_the_station()
            kept = [places for path, places in self.places.items() if path not in gone]
            return np.sort(np.concatenate([self.published, *kept]))

        def settle_doubts(self):
            """Only a version that was both misplaced and measured again may need that."""
            latest = (
                "SELECT DISTINCT ON (path) file_id FROM file_versions ORDER BY path, version DESC"
            )
            for file_id in self.doubted - {str(one) for (one,) in rows(self.url, latest)}:
                path = value(self.url, "SELECT path FROM files WHERE file_id = %s", int(file_id))
                chain = self.chains[self.folder / os.path.basename(path)]
                if any(f.arcsec > 0.01 and (f.days or f.wrong_station) for f in chain):
                    self.run("withdraw", file_id)

        def teardown(self):
            live = self.put_right()
            self.settle_doubts()
            self.link_and_prune(None)
            right = SKY[live][["mjd_utc", "ra_deg", "dec_deg"]].tolist()
            assert sorted(row[:3] for row in rows(self.url, LIVE)) == sorted(right)
            held = [row for (row,) in rows(self.url, "SELECT observation_id FROM linkage_members")]
            assert len(held) == len(set(held))
            batch = new_database()
            whole = write(self.elsewhere / "whole", live, self.is_late, Flaws())
            for words in (["stations", "add", *LATE_STATION], ["ingest", whole], ["link"]):
                cli(*words, db=batch)
            assert sorted(rows(self.url, LIVE)) == sorted(rows(batch, LIVE))
            assert rows(self.url, TRACKLETS) == rows(batch, TRACKLETS)
            assert self.unedited(self.url) == self.unedited(batch)

    n_histories = os.environ.get("HELIOLINC_TEST_HISTORIES")  # With it, --hypothesis-seed counts.
    budget = settings(
        max_examples=int(n_histories or 4),
        derandomize=not n_histories,
        stateful_step_count=8,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(Folder, settings=budget)
    assert applied or n_histories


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
def test_a_cluster_that_cannot_be_stored_stops_nothing(cli, url, connection, tmp_path, table):
    sky = simulate(6)
    cli("ingest", sky.on(*NIGHTS[:4]).write(tmp_path / "a.csv")), cli("link")
    ids = sky.found(url)
    connection.execute(f"ALTER TABLE {table} ADD CHECK (n_observations <> 9)")
    last = sky.on(NIGHTS[4])
    missed = np.flatnonzero(last.detections["body"] == 3)[0]
    cli("ingest", last.where(np.arange(len(last.detections)) != missed).write(tmp_path / "b.csv"))
    assert "went on without a cluster of 9 observations" in cli("link").err
    assert sky.found(url) == ids and sizes(url) == [8, 10, 10, 10, 10, 10]
    ((reason,),) = connection.execute("DELETE FROM failures RETURNING reason")
    assert "check constraint" in reason

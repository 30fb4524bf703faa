"""A source that is published whole."""

import json
import os
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import heliolinc_db
from heliolinc_db.formats import batches
from heliolinc_db.jobs.ingest.snapshots import row_digests
from heliolinc_db.jobs.tracklets import calibrate
from tests.skies import rows, simulate, value

SKY = simulate(6, false_per_visit=0)
LIVE = (
    "SELECT count(*) - count(reason) FROM observations LEFT JOIN set_aside USING (observation_id)"
)
REASONS = "SELECT reason, count(*) FROM set_aside GROUP BY 1"


def bodies(*numbers):
    return SKY.where(np.isin(SKY.detections["body"], numbers))


@pytest.fixture
def publish(cli, tmp_path):
    """Each snapshot comes at a new path. A row keeps its id, whatever else is there."""

    header, *lines = SKY.write(tmp_path / "all.csv").read_text().splitlines(keepends=True)

    def publish(numbers, *options, name="itf", edit=lambda text: text, check=True):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        chosen = np.isin(SKY.detections["body"], numbers)
        path.write_text(edit(header + "".join(np.array(lines)[chosen])))
        return cli("ingest", *(["--snapshot", name] if name else []), path, *options, check=check)

    return publish


def test_tracklets_that_have_left_the_itf_are_in_no_linkage(cli, url, data):
    case = data.parent / "cases" / "catalog"
    cli("ingest", "--snapshot", "itf", case / "itf_old.txt"), cli("link")
    assert value(url, "SELECT count(*) FROM linkages") == 2
    done = cli("ingest", "--snapshot", "itf", case / "itf_new.txt")
    assert "0 stored, 19 duplicates, 0 rejected, 20 left" in done.out
    cli("link")
    assert rows(url, "SELECT n_observations FROM linkages") == [(19,)]
    assert rows(url, REASONS) == [("left", 20)]


def test_what_stays_is_untouched_and_what_returns_has_its_old_id(cli, url, publish):
    publish([0, 1, 2, 3]), cli("link")
    ids = SKY.found(url)
    cli("reject", ids.pop(3), "--reason", "a ghost")
    stamps = "SELECT observation_id, xmin::text FROM observations"
    before = set(rows(url, stamps))
    assert "10 stored, 20 duplicates, 0 rejected, 20 left" in publish([0, 1, 4]).out
    cli("link")
    assert before < set(rows(url, stamps)) and SKY.found(url).keys() == {0, 1, 4}
    assert "already ingested" in publish([0, 1, 4]).out
    assert "20 stored, 20 duplicates, 0 rejected, 10 left" in publish([0, 1, 2, 3]).out
    cli("link")
    assert SKY.found(url) == ids
    assert "40 observations set aside" in cli("withdraw", "itf").out
    assert "20 stored" in publish([0, 1]).out and value(url, LIVE) == 20


def test_removing_over_half_needs_the_flag(url, publish):
    publish([0, 1, 2])
    for numbers in ([0], [0, 3, 4, 5]):
        done = publish(numbers, check=False)
        assert done.status == 1 and "20 of 30" in done.err and "--allow-shrink" in done.err
        assert value(url, "SELECT count(*) FROM files") == 1 and value(url, LIVE) == 30
    assert "20 left" in publish([0], "--allow-shrink").out


def test_corrected_values_replace_the_old_and_are_no_removal(cli, url, publish):
    publish([0, 1]), cli("link")
    ids = SKY.found(url)
    assert "20 updated" in publish([0, 1], edit=lambda text: text.replace(",V,", ",g,")).out
    assert rows(url, "SELECT DISTINCT band FROM observations") == [("g",)]
    for options in ([], ["--again", "--time-scale", "tai"]):
        done = publish([0, 1], *options, edit=lambda text: text.replace("mjd_utc", "mjd"))
    assert "20 stored" in done.out and value(url, LIVE) == 20
    cli("link")
    assert SKY.found(url) == ids


def test_a_slight_change_costs_no_pilot_link(cli, url, tmp_path, monkeypatch):
    lines = simulate(12).write(tmp_path / "a.csv").read_text().splitlines(keepends=True)
    cli("ingest", "--snapshot", "itf", tmp_path / "a.csv")
    pilots = []
    monkeypatch.setattr(calibrate, "_measure", lambda *_: pilots.append(1) or {})
    for n_left in (1, 20):
        (tmp_path / "a.csv").write_text("".join(lines[:1] + lines[1 + n_left :]))
        cli("ingest", "--snapshot", "itf", tmp_path / "a.csv")
        assert bool(pilots) == (n_left == 20)
        assert value(url, "SELECT sum(n_live) FROM nights") == len(lines) - 1 - n_left


def test_other_files_and_sources_keep_what_they_hold(url, publish):
    publish([0, 1, 2]), publish([0, 1, 2], name="mirror"), publish([2, 3], name=None)
    assert "withdraw" not in publish([0, 2]).err and value(url, LIVE) == 40
    said = publish([0, 1], name="mirror").err
    assert "it lacks 10 observations, kept live by file" in said and "withdraw" in said
    publish([0], name="mirror")
    assert rows(url, REASONS) == [("left", 10)]


def test_only_the_latest_snapshots_rejects_are_stored_later(cli, url, publish):
    for numbers in ([0, 1], [1, 2]):
        publish(numbers, edit=lambda text: text.replace("X05", "ZZ96"))
    cli("stations", "add", "ZZ96", "--longitude", -70.75, "--latitude", -30.24, "--height", 2647)
    assert "20 stored" in cli("ingest", "--retry").out and value(url, LIVE) == 20
    assert "10 left" in publish([1], edit=lambda text: text.replace("X05", "ZZ96")).out


def test_nightly_takes_the_newest_file_that_matches(cli, url, tmp_path):
    (folder := tmp_path / "inbox").mkdir()
    (settings := tmp_path / "nightly.toml").write_text(
        'folder = "inbox"\njson = true\nsettle_seconds = 0\n[nightly]\nsnapshot = {itf = "itf-*"}'
    )

    def nightly(name, age, *numbers):
        os.utime(bodies(*numbers).write(folder / name), (0, 1e9 - age))
        done = cli("nightly", "--config", settings, check=False)
        return done.status, [one["changed"] for one in json.loads(done.out)["files"]]

    assert nightly("own.csv", 0, 5) == (0, [{}])
    assert nightly("itf-b.csv", 5, 0, 1, 2) == (0, [{}])
    assert nightly("itf-a.csv", 9, 3) == (0, [])
    assert nightly("itf-c.csv", 3, 0) == (3, [{}])
    assert nightly("itf-d.csv", 1, 0, 1) == (0, [{"left": 10}])
    assert SKY.found(url).keys() == {0, 1, 5}


def test_a_snapshot_is_one_file_under_a_plain_name(url, tmp_path):
    path = bodies(0).write(tmp_path / "a.csv")
    with zipfile.ZipFile(archive := tmp_path / "a.zip", "w") as both:
        both.write(path, "one"), both.write(path, "two")
    with heliolinc_db.connect(url) as client:
        for files, name, cause in (
            ([path, path], "itf", "2 were named"),
            ([archive], "itf", "this archive is not"),
            ([tmp_path], "itf", "this is a folder"),
            ([path], "data/itf.txt", "cannot name a snapshot"),
        ):
            with pytest.raises(heliolinc_db.UserError, match=cause):
                client.ingest(*files, snapshot=name)
        assert client.ingest(path, snapshot="itf")[0].stored == 10


ROWS = st.fixed_dictionaries(
    {"line_number": st.integers(1, 9), "ra_deg": st.sampled_from([0.0, 1.0, 2.0])},
    optional={
        "dec_deg": st.sampled_from([0.0, 1.0, -1.0]),
        "trksub": st.text("ab", min_size=1, max_size=20),
        "obs_id": st.sampled_from(["a", "aaaaaaaab", "baaaaaaaa"]),
    },
)


@given(st.lists(ROWS, min_size=2, max_size=6))
def test_a_rows_digest_depends_on_its_values_alone(found):
    together = row_digests(batches.from_rows(found), "").tolist()
    assert together == [row_digests(batches.from_rows([row]), "")[0] for row in found]
    values = [tuple(sorted((row | {"line_number": 0}).items())) for row in found]
    assert len(set(together)) == len(set(values))

"""The job for cron."""

import json
import os

import pytest

from heliolinc_db.store.core.connection import connect, sole_writer
from tests.skies import NIGHTS, members, partition, rows, simulate, value

SKY = simulate({"main-belt": 40, "neo": 5, "tno": 5}, efficiency=0.9, false_per_visit=50)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "inbox").mkdir()
    return tmp_path / "inbox"


@pytest.fixture
def nightly(cli, folder):
    def nightly(*options, **keywords):
        done = cli("nightly", folder, "--settle-seconds", 0, "--json", *options, **keywords)
        return json.loads(done.out)

    return nightly


def snapshot(url):
    tables = rows(url, "SELECT tablename FROM pg_tables WHERE schemaname = 'heliolinc'")
    digest = "SELECT sum(hashtext(t::text || t.xmin::text)) FROM {} t"
    return {table: value(url, digest.format(table)) for (table,) in tables}


@pytest.mark.parametrize("order", [NIGHTS, NIGHTS[::-1], NIGHTS[::2] + NIGHTS[1::2]])
def test_a_night_at_a_time_gives_what_a_batch_gives(nightly, folder, url, new_database, order):
    for night in order:
        SKY.on(night).write(folder / f"{night}.csv")
        assert len(nightly()["files"]) == 1
    batch = new_database()
    assert len(nightly(db=batch)["files"]) == len(NIGHTS)
    assert partition(url) == partition(batch) and len(SKY.found(url)) >= 48


def test_a_run_with_nothing_new_changes_nothing(nightly, cli, folder, url):
    SKY.write(folder / "all.csv")
    nightly()
    before, summary = snapshot(url), nightly()
    assert (summary["files"], summary["linking"]["run_id"]) == ([], None)
    assert "nothing new" in cli("nightly", folder).out
    assert snapshot(url) == before


def test_a_bad_file_is_reported_and_blocks_no_other(cli, folder, url):
    (folder / "a bad one.csv").write_bytes(bytes(range(256)) * 8)
    SKY.write(folder / "good.csv")
    done = cli("nightly", folder, "--settle-seconds", 0, check=False)
    assert done.status == 3 and "a bad one.csv" in done.err and len(SKY.found(url)) >= 48
    (folder / "a bad one.csv").unlink()
    assert cli("nightly", folder).status == 0


def test_a_file_still_being_written_is_left_for_the_next_run(nightly, folder, url, tmp_path):
    text = SKY.write(tmp_path / "all.csv").read_text()
    (folder / "copying.csv.part").write_text(text)
    with (folder / "open.csv").open("w") as file:
        file.write(text[: len(text) // 2]), file.flush()
        os.utime(file.name, (0, 0))
        assert len(nightly()["unfinished"]) == 2
        assert value(url, "SELECT count(*) FROM observations") == 0
        file.write(text[len(text) // 2 :])
    assert nightly("--settle-seconds", 600)["files"] == []
    nightly()
    assert value(url, "SELECT count(*) FROM observations") == len(SKY.detections)


def test_a_file_that_has_grown_is_read_again_and_nothing_is_doubled(nightly, folder, url):
    SKY.on(*NIGHTS[:3]).write(folder / "running.csv"), nightly()
    SKY.write(folder / "running.csv"), nightly()
    assert value(url, "SELECT count(*) FROM observations") == len(SKY.detections)


def test_a_second_job_can_exit_instead_of_waiting(cli, folder, url):
    SKY.write(folder / "all.csv")
    with connect(url) as other, sole_writer(other):
        done = cli("nightly", folder, "--no-wait", check=False)
    assert done.status == 75 and "another job" in done.err and members(url) == {}


def test_settings_come_from_a_file_and_options_override_them(cli, folder, url, tmp_path):
    SKY.write(folder / "all.csv")
    settings = tmp_path / "nightly.toml"
    settings.write_text('folder = "inbox"\npreset = "tno"\njson = true\nsettle_seconds = 0')
    assert json.loads(cli("nightly", "--config", settings).out)["exit_status"] == 0
    cli("nightly", "--config", settings, "--preset", "neo")
    assert rows(url, "SELECT preset FROM runs ORDER BY run_id") == [("tno",), ("neo",)]
    settings.write_text('folder = "inbox"\npresets = "tno"')
    done = cli("nightly", "--config", settings, check=False)
    assert done.status == 2 and "nightly.toml" in done.err and "presets" in done.err


def test_a_zero_on_the_command_line_overrides_the_file(cli, folder, url, tmp_path):
    SKY.write(folder / "all.csv")
    settings = tmp_path / "nightly.toml"
    settings.write_text('folder = "inbox"\nsettle_seconds = 600\nquiet = true')
    assert "left for the next run" in cli("nightly", "--config", settings).out
    assert cli("nightly", "--config", settings, "--settle-seconds", 0).err == ""
    assert len(members(url)) > 0


@pytest.mark.parametrize("line", ['folder = ""', "settle_seconds = nan", "workers = 0"])
def test_a_bad_setting_is_refused_by_name(cli, tmp_path, line):
    (settings := tmp_path / "nightly.toml").write_text(line)
    done = cli("nightly", "--config", settings, check=False)
    assert done.status == 2 and "nightly.toml" in done.err and line[:6] in done.err

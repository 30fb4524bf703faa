import gzip
import hashlib
import io
import zipfile

import pytest

from heliolinc_db.errors import UserError
from heliolinc_db.jobs.ingest import spool as ingest_spool
from heliolinc_db.jobs.ingest import storing as ingest_storing
from heliolinc_db.jobs.ingest.run import ingest
from heliolinc_db.store.core.connection import scalar
from tests.observation_files import CSV, GROUND, ROVING, SATELLITE, changed, in_play, rows_of, text

BAD = changed(GROUND[0], 21, "13")
TABLES = ("files", "observations", "rejects", "repeats", "nights", "tracklets")


@pytest.fixture
def save(tmp_path):
    def write(name, content):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def counts(connection):
    return {table: scalar(connection, f"SELECT count(*) FROM {table}") for table in TABLES}


def test_every_observation_and_reject_leads_to_its_file_and_line(cli, connection, save):
    lines = ["COD G96", *GROUND, BAD, *SATELLITE, *ROVING]
    path = save("night.gz", gzip.compress(text(*lines).encode()))
    outcome = cli("ingest", path)
    assert "obs80, 5 stored, 0 duplicates, 1 rejected" in outcome.out
    assert f"{path}, line 5: the date '2024 13 01.25000' does not exist" in outcome.err
    rows = rows_of(connection, "SELECT * FROM observations JOIN files USING (file_id)")
    assert sorted(row["line_number"] for row in rows) == [2, 3, 4, 6, 8]
    for row in rows:
        assert row["obs80"][:80] == lines[row["line_number"] - 1]
        assert row["path"] == str(path)
        assert row["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert connection.execute("SELECT line_number, line FROM rejects").fetchall() == [(5, BAD)]
    assert scalar(connection, "SELECT n_observations FROM tracklets WHERE name = 'ab12cd'") == 2


def test_loose_detections_keep_their_ids_and_form_tracklets(cli, connection, save):
    cli("ingest", save("a.csv", CSV.replace("ab12cd", "")))
    ids = scalar(connection, "SELECT array_agg(obs_id ORDER BY line_number) FROM observations")
    assert ids == [str(2**63 - 1), str(2**53 + 1), "3"]
    assert scalar(connection, "SELECT max(n_observations) FROM tracklets") == 2


def test_a_file_or_an_observation_is_stored_once(cli, connection, save):
    assert "3 stored, 1 duplicate," in cli("ingest", save("a", text(*GROUND, GROUND[0]))).out
    before = counts(connection), rows_of(connection, "SELECT * FROM nights")
    assert "already ingested" in cli("ingest", save("copy", text(*GROUND, GROUND[0]))).out
    assert (counts(connection), rows_of(connection, "SELECT * FROM nights")) == before
    assert "1 stored, 2 duplicates" in cli("ingest", save("rounded.csv", CSV)).out
    renamed = save("renamed", text(changed(GROUND[0], 6, "other")))
    assert "1 stored, 0 duplicates" in cli("ingest", renamed).out


def test_duplicates_are_found_across_groups_of_nights(connection, save, monkeypatch):
    for module in (ingest_spool, ingest_storing):
        monkeypatch.setattr(module, "GROUP_ROWS", 7)
    rows = [
        f"{60000.3 + 20 * (k % 9)},{k},10,{('G96', 'F51', '703')[k % 4 % 3]}" for k in range(120)
    ]
    header = "mjd_utc,ra_deg,dec_deg,station"
    parts = {"even": rows[::2], "few": rows[:9], "all": rows[::-1]}
    summaries = ingest(connection, [save(k, text(header, *part)) for k, part in parts.items()])
    assert [(one.stored, one.duplicates) for one in summaries] == [(60, 0), (4, 5), (56, 64)]
    assert scalar(connection, "SELECT count(DISTINCT ra_deg) FROM observations") == 120
    assert scalar(connection, "SELECT sum(n_observations) FROM nights") == 120


def test_twins_are_stored_once(cli, data):
    names = ("g96.psv", "g96.xml", "319.xml", "319.psv")
    lines = cli("ingest", *(data / "formats" / name for name in names)).out.splitlines()
    assert [line.split(", ")[1] for line in lines] == [f"{n} stored" for n in (92, 0, 4, 0)]


def test_folders_archives_and_standard_input(cli, connection, save, tmp_path, monkeypatch):
    save("in/.hidden", "x"), save("in/a", text(*GROUND[:2])), save("in/broken", b"\0" * 99)
    (tmp_path / "empty").mkdir()
    with zipfile.ZipFile(tmp_path / "in" / "b.zip", "w") as archive:
        archive.writestr("one", text(*SATELLITE)), archive.writestr("two", text(*ROVING))
    piped = io.BytesIO(gzip.compress(text(GROUND[2]).encode()))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(piped))
    named = [tmp_path / name for name in ("empty", "absent", "in")]
    outcome = cli("ingest", *named, "-", check=False)
    assert outcome.status == 1
    for message in ("empty: the folder holds no files", "absent: No such", "broken: this is a bin"):
        assert message in outcome.err
    paths = scalar(connection, "SELECT array_agg(path ORDER BY file_id) FROM files")
    assert [path.removeprefix(f"{tmp_path}/in/") for path in paths] == [
        "a", "b.zip/one", "b.zip/two", "standard input",
    ]  # fmt: skip
    assert in_play(connection) == 5
    assert scalar(connection, "SELECT bool_and(tracklets_formed) FROM nights")


def test_a_refused_file_leaves_nothing(cli, connection, save):
    long = text(*GROUND * 20_000).encode()  # Its first block is read before the damage shows.
    for content, options, cause in (
        (gzip.compress(long, 1)[:-9], (), "truncated or damaged"),
        (text(*GROUND, BAD, BAD), ("--strict",), "line 4: the date"),
        (CSV + "1" * (2 << 20), (), "longer than"),
        (text(BAD), (), "no line could be read"),
        (b"", (), "empty"),
    ):
        outcome = cli("ingest", save("bad", content), *options, check=False)
        assert outcome.status == 1 and cause in outcome.err
        assert not any(counts(connection).values())


def test_a_failure_while_storing_leaves_nothing(connection, save, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    path = save("a", text(*GROUND, BAD))
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr("heliolinc_db.store.observations.files.add_rejects", fail)
        ingest(connection, [path])
    assert not any(counts(connection).values())
    assert ingest(connection, [path])[0].stored == 3


def test_a_file_that_grows_while_it_is_read_is_refused(connection, save, monkeypatch):
    path = save("a", text(*GROUND))
    monkeypatch.setattr(ingest_spool.Spool, "add", lambda *_: save("a", text(*GROUND, BAD)))
    with pytest.raises(UserError, match="changed while it was read"):
        ingest(connection, [path])


def test_reading_again_with_other_options_replaces_the_first_reading(cli, connection, save):
    path = save("a.csv", "mjd,alpha,dec\n60370.25,180,10\n")
    options = ("--station", "G96", "--column", "ra=alpha")
    cli("ingest", path, *options)
    assert "0 stored, 1 duplicate," in cli("ingest", path, *options, "--again", "--strict").out
    assert "1 stored" in cli("ingest", path, *options, "--again", "--time-scale", "TAI").out
    query = "SELECT * FROM observations LEFT JOIN set_aside USING (observation_id) ORDER BY 1"
    old, new = rows_of(connection, query)
    assert (old["reason"], new["reason"]) == ("withdrawn", None)
    assert new["mjd_utc"] == pytest.approx(60370.25 - 37 / 86400, abs=1e-9)
    assert scalar(connection, "SELECT options ->> 'time_scale' FROM files") == "tai"


def test_withdrawing_keeps_what_another_file_holds(cli, connection, save):
    first, second = save("a", text(*GROUND)), save("b", text(GROUND[2], *SATELLITE))
    cli("ingest", first, second)
    assert "2 observations set aside" in cli("withdraw", first).out
    assert not scalar(connection, "SELECT count(*) FROM tracklets WHERE name = 'ab12cd'")
    assert "withdrawn, as file 1" in cli("ingest", first).out
    assert in_play(connection) == 2
    assert "2 observations set aside" in cli("withdraw", "2").out
    assert "3 stored" in cli("ingest", "--again", first).out
    assert in_play(connection) == 3
    assert "3 observations set aside" in cli("withdraw", save("moved", text(*GROUND))).out
    assert "no such file" in cli("withdraw", "c", check=False).err


def test_a_name_that_fits_two_files_withdraws_neither(cli, connection, save, tmp_path):
    cli("ingest", save("x/night", text(*GROUND)), save("y/night", text(*ROVING)))
    assert "could be files 1, 2" in cli("withdraw", "night", check=False).err
    cli("withdraw", tmp_path / "y")
    assert in_play(connection) == 3


def test_text_stays_text(cli, connection, save):
    name = "'); DROP TABLE files; --%s\\"
    cli("ingest", save("it's 100% é", CSV.replace("ab12cd", name) + "bad \\. \0\n"))
    assert scalar(connection, "SELECT max(trksub) FROM observations") == name
    assert scalar(connection, "SELECT line FROM rejects").startswith("bad \\.")


def test_the_planner_knows_what_was_loaded(cli, connection, save):
    cli("ingest", save("a", text(*GROUND)))
    assert (
        scalar(connection, "SELECT reltuples FROM pg_class WHERE oid = 'observations'::regclass")
        == 3
    )

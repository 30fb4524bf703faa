"""The files of the cases folder, each against the clean file from which it was made."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest

from heliolinc_db.errors import UserError
from heliolinc_db.formats.tables.writing import Result, table_bytes
from tests.observation_files import assert_same_places, inspect_file, read_file, text


@pytest.fixture
def cases(data):
    return data.parent / "cases"


@pytest.mark.parametrize(
    ("name", "options", "twin", "same", "n_negative"),
    [
        ("ztf_alerts.parquet", {}, "ztf.csv", "obs_id", 6),
        ("ztf_alerts.avro", {}, "ztf.csv", "obs_id", 6),
        ("rubin_alerts.parquet", {}, "rubin.csv", "obs_id sigma_ra_arcsec sigma_dec_arcsec", 6),
        ("sorcha.csv", {"station": "X05"}, "rubin.csv", "sigma_ra_arcsec sigma_dec_arcsec", 0),
        ("residuals.psv", {}, "ztf.csv", "", 0),
        ("mpc_api.json", {}, "ztf.csv", "", 0),
        ("lines.jsonl", {}, "ztf.csv", "obs_id", 0),
        ("sheet.xlsx", {}, "ztf.csv", "obs_id", 0),
        ("float_ids.csv", {}, "ztf.csv", "", 0),
        ("unknown_column.csv", {"columns": {"mag": "dcmag"}}, "ztf.csv", "obs_id", 0),
        ("spreadsheet_dates.csv", {"spreadsheet_dates": 1900}, "ztf.csv", "obs_id", 0),
    ],
)
def test_a_file_gives_the_rows_of_its_twin(cases, caplog, name, options, twin, same, n_negative):
    rows = read_file(cases / name, strict=True, **options).rows
    positive = [row for row in rows if not row.get("is_negative")]
    expected = read_file(cases / twin).rows
    assert_same_places(positive, expected, seconds=0.01, arcsec=1e-4)
    for column in ("mag", "band", *same.split()):
        assert [row[column] for row in positive] == pytest.approx([row[column] for row in expected])
    assert inspect_file(cases / name, **options).negative == n_negative
    assert not caplog.messages


def test_columns_that_only_look_like_ours_are_not_taken(cases):
    assert "obs_id" not in read_file(cases / "sorcha.csv", station="X05").rows[0]
    row = read_file(cases / "residuals.psv").rows[0]
    assert (row["sigma_ra_arcsec"], row["sigma_mag"]) == pytest.approx((0.15, 0.1))
    assert inspect_file(cases / "unknown_column.csv").unused == ["dcmag"]


def test_ids_lose_their_decimal_point(cases, read):
    content = (cases / "float_ids.csv").read_text().replace("1002.0", "1353294802915015000.0")
    found = read(content)
    assert [row["obs_id"] for row in found.rows[:2]] == ["1001", "1003"]
    assert "may have lost digits" in found.rejects[0].reason


def test_doubtful_times_are_named(cases, caplog):
    inspect_file(cases / "rounded_times.csv")
    assert "rounded to 0.01 day" in caplog.text
    with pytest.raises(UserError, match=r"1979-08-04.*2020-09-15.*--spreadsheet-dates 1900"):
        read_file(cases / "spreadsheet_dates.csv")


def test_sixty_seconds_and_blank_padding(cases):
    rows = read_file(cases / "sixty.obs", strict=True).rows
    hours = [3 + 35 / 60, 3 + 34 / 60 + 46.75 / 3600, 0, 3 + 4 / 60 + 6.88 / 3600]
    assert [row["ra_deg"] for row in rows] == pytest.approx(15 * np.array(hours))
    assert [row["dec_deg"] for row in rows[1::2]] == pytest.approx([21, 20 + 5 / 60 + 4.8 / 3600])


@pytest.mark.parametrize(
    ("name", "station", "obs_id"),
    [
        ("lasair_object.json", "X05", "170000000000000001"),
        ("lasair_kafka.json", "X05", "170000000000000001"),
        ("alerce_lightcurve.json", "I41", "2900000000000000001"),
    ],
)
def test_a_brokers_light_curve_gives_its_one_detection(cases, name, station, obs_id):
    found = read_file(cases / "files" / name, strict=True)
    assert [(row["station"], row["obs_id"]) for row in found.rows] == [(station, obs_id)]
    assert found.skipped["forced photometry"] == 4


def test_dp1s_trails_are_in_pixels(cases, caplog):
    rows = read_file(cases / "files/dp1_diasource.vot", strict=True).rows
    assert ["trail_length_arcsec" in row for row in rows] == [False] * 4
    assert "the trails are not used" in caplog.text


def test_the_mpcs_web_service(cases, read):
    path = cases / "files/mpc_web_service.json"
    lines = [record["original_record"] for record in json.loads(path.read_text())]
    assert read_file(path, strict=True).rows == read(text(*lines)).rows
    assert len(lines) == 6


def test_a_coloured_cell_and_a_deep_record_spoil_nothing_else(cases):
    assert len(read_file(cases / "files/xfd.xlsx", strict=True).rows) == 50
    found = read_file(cases / "files/deep3.jsonl")
    assert [row["line_number"] for row in found.rows] == [1, 3]
    assert found.rejects[0][:2] == (2, "records are nested more than 32 deep")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("wire.avro.gz", "Kafka's framing.*its id, 1100.*schemaless_reader"),
        ("dict.parquet", "column band holds a value longer than"),
        ("list.avro", "a record is larger than"),
        ("rle.parquet", "expands more than 500-fold"),
    ],
)
def test_a_refusal_names_its_cause(cases, name, cause):
    with pytest.raises(UserError, match=cause):
        read_file(cases / "files" / name)


def test_a_control_character_in_an_id_gives_a_valid_votable(cases):
    ids = [row["obs_id"] for row in read_file(cases / "files/escape-in-id.csv").rows]
    content = table_bytes(Result({"obs_id": [*ids, "\uffff"]}), "votable")
    written = [cell.text for cell in ElementTree.fromstring(content).iterfind(".//{*}TD")]
    assert written == [one.replace("\x1b", "\\x1b") for one in ids] + ["\\uffff"]

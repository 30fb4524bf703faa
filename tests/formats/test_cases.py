"""The files of the cases folder, each against the clean file from which it was made."""

import numpy as np
import pytest

from heliolinc_db.errors import UserError
from tests.observation_files import assert_same_places, inspect_file, read_file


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

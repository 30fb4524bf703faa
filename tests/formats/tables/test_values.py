"""The parsers of numbers, angles and times, against Python's and astropy's."""

import csv
import datetime
import io

import numpy as np
import pytest
from astropy.coordinates import Angle
from hypothesis import given
from hypothesis import strategies as st

from heliolinc_db.formats.tables import dates
from heliolinc_db.formats.tables.numerals import parse_angle, parse_number, plain_numbers

decimals = st.from_regex(r"[-+]?([0-9]{1,9}\.?[0-9]{0,9}|\.[0-9]{1,9})", fullmatch=True)


@given(st.lists(decimals | st.floats(allow_nan=False).map(repr), min_size=1, max_size=3))
def test_numbers_in_bulk_are_pythons_to_the_last_bit(numbers):
    assert plain_numbers(np.array(numbers, "S")).tolist() == [float(one) for one in numbers]


@given(st.text("0123456789.,+-e_ ", min_size=1, max_size=6).map(str.strip).filter(bool))
def test_bulk_parsing_takes_nothing_that_single_parsing_refuses(text):
    if (bulk := plain_numbers(np.array([text], "S"))) is not None:
        assert bulk[0] == parse_number(text)


@given(st.floats(-90, 90), st.sampled_from([":", " ", "dms"]))
def test_angles_as_astropy_writes_them(degrees, separator):
    written = Angle(degrees, "deg").to_string(sep=separator, precision=4, alwayssign=True)
    assert parse_angle(written)[0] == pytest.approx(degrees, abs=1e-7)


@given(st.datetimes(datetime.datetime(1600, 1, 1), datetime.datetime(2199, 12, 31)))
def test_times_are_pythons(moment):
    mjd = pytest.approx(
        (moment - datetime.datetime(1858, 11, 17)) / datetime.timedelta(1), abs=1e-10
    )
    assert dates.iso_to_mjd(np.array([moment.isoformat() + "Z"], "S"))[0] == mjd
    assert dates.parse_time(f"{moment:%d %b %Y %I:%M:%S.%f %p}") == mjd
    assert dates.parse_time(f"{moment:%m/%d/%Y %H:%M:%S.%f}", "mdy") == mjd


@pytest.mark.parametrize("delimiter", ",;\t")
@given(names=st.lists(st.text('ab,;"|# é', min_size=1, max_size=6), min_size=1, max_size=4))
def test_text_as_the_csv_module_writes_it(read, delimiter, names):
    writer = csv.writer(stream := io.StringIO(), delimiter=delimiter)
    writer.writerow(["mjd_utc", "trksub", "ra_deg", "dec_deg", "station"])
    writer.writerows([60370, name, 1, 2, "G96"] for name in names)
    rows = read(stream.getvalue(), strict=True).rows
    assert [row.get("trksub", "") for row in rows] == [name.strip() for name in names]

import datetime

import numpy as np
import pytest

from heliolinc_db.sky.lunations import lunation_of_night, night_of
from heliolinc_db.store.core.connection import scalar


def test_dates_are_utc_in_any_time_zone(connection):
    connection.execute("SET timezone = 'Pacific/Honolulu'; SET search_path = ''")
    for moment in (
        "'2000-01-01 12:00'",
        "'2000-01-01 13:00+01'",
        "timestamp '2000-01-01 12:00'",
        "timestamptz '2000-01-01 02:00'",
        "heliolinc.mjd_to_utc(51544.5)",
    ):
        assert scalar(connection, f"SELECT heliolinc.utc_to_mjd({moment})") == 51544.5
    assert scalar(connection, "SELECT heliolinc.utc_to_mjd(date '1858-11-17')") == 0
    assert scalar(connection, "SELECT heliolinc.night_date(51544)") == datetime.date(2000, 1, 1)


@pytest.mark.parametrize("station", ["F51", "D29", "000", "C51"])
def test_nights_and_lunations_agree_with_python(connection, station):
    mjd = np.random.default_rng(1).uniform(15000, 70000, 3000)
    longitude = scalar(connection, "SELECT longitude_deg FROM stations WHERE code = %s", [station])
    nights, lunations, inside, by_greenwich = zip(
        *connection.execute(
            "SELECT night, n, lunation_dates(n) @> night_date(night), lunation_of(mjd)"
            " FROM unnest(%s::float8[]) mjd, night_of(mjd, %s) night, lunation_of_night(night) n",
            [mjd.tolist(), station],
        ),
        strict=True,
    )
    assert list(nights) == night_of(mjd, longitude or 0).tolist()
    assert list(lunations) == lunation_of_night(nights).tolist() and all(inside)
    assert list(by_greenwich) == lunation_of_night(night_of(mjd, 0)).tolist()

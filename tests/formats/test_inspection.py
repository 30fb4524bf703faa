"""What is said of a file: its columns, its dates, and what cannot be true."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import AltAz, EarthLocation, SkyCoord, get_sun
from astropy.time import Time
from astropy.utils import iers

from heliolinc_db.errors import UserError
from heliolinc_db.formats.tables.dates import mjd_to_iso
from tests.observation_files import CSV, GROUND, changed, inspect_file, text


def table(times, name="mjd_utc"):
    return text(f"{name},ra_deg,dec_deg,station", *(f"{time},180,10,G96" for time in times))


@pytest.mark.parametrize(
    ("written", "step"),
    [
        (lambda mjd: f"{mjd:.3f}0000", "0.001 day"),
        (lambda mjd: float(np.float32(mjd)), "single precision"),
        (lambda mjd: mjd_to_iso(mjd)[:17] + "00", "a minute"),
        (lambda mjd: mjd_to_iso(mjd)[:19], None),
        (lambda mjd: f"{mjd:.5f}", None),
    ],
)
def test_rounded_times(saved, caplog, written, step):
    times = 60370.25 + np.random.default_rng(1).uniform(0, 0.2, 12)
    inspect_file(saved(table(map(written, times), "mjd_tai")))
    assert f"rounded to {step} " in caplog.text if step else not caplog.text


def test_daylight_and_the_horizon_agree_with_astropy(saved, caplog):
    random = np.random.default_rng(2)
    mjd = random.uniform(55000, 58000, 200)
    ra = random.uniform(0, 360, 200)
    dec = random.uniform(-80, 80, 200)
    with iers.conf.set_temp("auto_download", False):
        times = Time(mjd, format="mjd")
        place = AltAz(obstime=times, location=EarthLocation(249.211, 32.443, 2789 * units.m))
        sun = get_sun(times).transform_to(place).alt.deg
        target = SkyCoord(ra, dec, unit="deg").transform_to(place).alt.deg
    clear = (abs(sun - 3) > 0.5) & (abs(target + 3) > 0.5)
    rows = (f"{t},{x},{y},G96" for t, x, y in zip(mjd[clear], ra[clear], dec[clear], strict=True))
    inspect_file(saved(text("mjd_utc,ra_deg,dec_deg,station", *rows)))
    for cause, wrong in (
        ("in daylight", sun[clear] > 3),
        ("below the horizon", target[clear] < -3),
    ):
        said = f"line {wrong.argmax() + 2}: the observation was made {cause} ({wrong.sum()} of"
        assert said in caplog.text


def test_the_geocentre_has_no_horizon(saved, caplog):
    inspect_file(saved(table([60370.3, 60370.8]).replace("G96", "500")))
    assert not caplog.text


def test_date_obs_is_the_start_of_the_exposure(read, caplog):
    content = "DATE-OBS,EXPTIME,ra_deg,dec_deg,station\n2024-03-01T05:59:00,120,180,10,G96\n"
    assert read(content).rows[0]["mjd_utc"] == pytest.approx(60370.25, abs=1e-9)
    assert "--time-offset 0" in caplog.text
    start = pytest.approx(60370.25 - 1 / 1440, abs=1e-9)
    assert read(content, time_offset_seconds=0).rows[0]["mjd_utc"] == start
    assert read(content.replace("EXPTIME", "x")).rows[0]["mjd_utc"] == start
    assert "--exposure" in caplog.text


def test_a_spreadsheets_day_numbers(read, caplog):
    with pytest.raises(UserError, match="--spreadsheet-dates"):
        read(table([45352.25], "time_utc"))
    for number, system in ((45352.25, 1900), (43890.25, 1904)):
        assert (
            read(table([number], "date"), spreadsheet_dates=system).rows[0]["mjd_utc"] == 60370.25
        )
    assert read(table([45352.25])).rows[0]["mjd_utc"] == 45352.25
    assert not caplog.text
    assert read(table([45352.25], "date"), time_scale="utc").rows[0]["mjd_utc"] == 45352.25
    assert "--spreadsheet-dates" in caplog.text


def test_a_dry_run_says_how_a_file_is_read_and_makes_no_database(saved, tmp_path, capsys):
    from heliolinc_db.cli.main import main

    path = saved(CSV.replace(",mag,", ",dcmag,"))
    assert main(["ingest", "--dry-run", "--db", str(tmp_path / "db"), str(path)]) == 0
    summary, columns, unused, dates = capsys.readouterr().out.splitlines()
    assert summary.endswith("csv, 3 read and none stored, 0 rejected")
    assert "time=mjd_utc, ra=ra_deg" in columns
    assert unused == "  unused: dcmag"
    assert dates == "  dates: 2024-03-01T06:00:00 to 2024-03-02T03:00:00 UTC"
    assert not (tmp_path / "db").exists()


def test_star_catalogues_whose_codes_are_digits(read):
    from ades.packUtil import catCodes

    rows = read(text(*(changed(GROUND[0], 72, digit) for digit in "0123456"))).rows
    assert [row["astcat"] for row in rows] == [catCodes[digit] for digit in "0123456"]

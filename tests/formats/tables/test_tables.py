import io

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest
from astropy.table import MaskedColumn, Table
from astropy.time import Time

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files import inputs
from tests.observation_files import CSV, GROUND, read_file, text, values

RUBIN = {
    "diaSourceId": [2**63 - 1, 2**53 + 1], "midpointMjdTai": [60800.25, 60800.26],
    "ra": [10.0, 10.1], "dec": [-5.0, -5.1], "raErr": [1e-5, np.nan], "decErr": [2e-5, np.nan],
    "ra_dec_Cov": [1e-10, np.nan], "psfFlux": [3630.78, -5.0], "psfFluxErr": [363.078, 1.0],
    "band": ["r", "g"],
}  # fmt: skip


def parquet(columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), stream := io.BytesIO())
    return stream.getvalue()


def written(table, kind, path):
    if kind == "parquet":
        path.write_bytes(parquet({name: table[name].tolist() for name in table.colnames}))
    else:
        table.write(path, format=kind, overwrite=True)
    return path


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("ascii.csv", "csv"), ("ascii.tab", "tsv"), ("ascii.basic", "space-separated"),
        ("ascii.commented_header", "space-separated"), ("ascii.fixed_width", "psv"),
        ("ascii.ecsv", "ecsv"), ("fits", "fits"), ("votable", "votable"), ("parquet", "parquet"),
    ],
)  # fmt: skip
def test_every_container_gives_the_same_rows(read, tmp_path, kind, name):
    table = Table.read(CSV, format="ascii.csv", converters={"station": str})
    batch = read_file(written(table, kind, tmp_path / "table"), strict=True)
    assert batch.format == name
    assert values(batch) == values(read(CSV))
    assert [row["obs_id"] for row in batch.rows] == [str(2**63 - 1), str(2**53 + 1), "3"]


@pytest.mark.parametrize("kind", ["ascii.csv", "parquet", "fits"])
def test_rubin_sources(tmp_path, kind):
    first, second = read_file(written(Table(RUBIN), kind, tmp_path / "table"), strict=True).rows
    assert first["mjd_utc"] == pytest.approx(60800.25 - 37 / 86400, abs=1e-9)
    assert (first["station"], first["obs_id"]) == ("X05", str(2**63 - 1))
    names = ("sigma_ra_arcsec", "sigma_dec_arcsec", "sigma_corr", "mag", "sigma_mag")
    assert [first[k] for k in names] == pytest.approx([0.036, 0.072, 0.5, 22.5, 0.10857], abs=1e-5)
    assert not second.keys() & set(names)


def test_ztf_alerts_are_moved_to_mid_exposure(read):
    candidate = {
        "jd": 2459100.75,
        "ra": 10.0,
        "dec": 5.0,
        "magpsf": 19.0,
        "fid": 2,
        "exptime": 30.0,
    }
    (row,) = read(parquet({"candid": [1339135112115015009], "candidate": [candidate]})).rows
    assert row["mjd_utc"] == pytest.approx(59100.25 + 15 / 86400, abs=1e-9)
    assert (row["station"], row["band"], row["obs_id"]) == ("I41", "r", "1339135112115015009")


def test_ztf_alerts_that_give_no_exposure_time(read, caplog):
    content = "i:candid,i:jd,i:ra,i:dec,i:fid\n7,2459100.75,10,5,1\n"
    assert read(content).rows[0]["mjd_utc"] == 59100.25
    assert "--time-offset 15" in caplog.text
    assert read(content, time_offset_seconds=43200).rows[0]["mjd_utc"] == 59100.75


@pytest.mark.parametrize("header", ["", "#name,t,alpha,delta,m,f,where\n", "name,t,x,y,m,f,w\n"])
def test_heliolinx_input_with_its_column_file(read, tmp_path, header):
    listed = "IDCOL 1\nMJDCOL 2\nRACOL 3\nDECCOL 4\nMAGCOL 5\nBANDCOL 6\nOBSCODECOL 7\n"
    (tmp_path / "columns").write_text(listed, "utf-16")
    batch = read(f"{header}S1,60370.25,180.15,10.5,19.5,r,X05\n", column_file=tmp_path / "columns")
    assert values(batch) == [{
        "obs_id": "S1", "mjd_utc": 60370.25, "ra_deg": 180.15, "dec_deg": 10.5, "mag": 19.5,
        "band": "r", "station": "X05",
    }]  # fmt: skip


@pytest.mark.parametrize(
    ("content", "option", "settled"),
    [
        ("mjd_utc,ra,dec\n60370.25,180,10", "--station", {"station": "G96"}),
        ("time,ra,dec,stn\n60370.25,180,10,G96", "--time-scale", {"time_scale": "utc"}),
        ("t,ra,dec,stn\n2024 03 01.25,180,10,G96", "--column time=", {"columns": {"time": "t"}}),
        ("utc,ra,RA2000,dec,stn\n60370.25,1,180,10,G96", "--column ra=", {"columns": {"ra": "3"}}),
        ("mjd_utc,ra,dec,stn,sigma\n60370.25,180,10,G96,1", "--sigma-unit", {"sigma_unit": "mas"}),
        ("date,ra,dec,stn\n01/03/2024 06:00:00,180,10,G96", "--date-order", {"date_order": "dmy"}),
        ("mjd_utc,ra_deg,dec,stn\n60370.25,12:00:00,10,G96", "--ra-unit", {"ra_unit": "hour"}),
    ],
)  # fmt: skip
def test_what_is_ambiguous_names_the_option_that_settles_it(read, content, option, settled):
    with pytest.raises(UserError, match=option):
        read(content)
    (row,) = read(content, **settled).rows
    assert (row["mjd_utc"], row["ra_deg"], row["dec_deg"]) == pytest.approx((60370.25, 180, 10))


def test_conventions_are_announced(read, caplog):
    read(CSV), read("obsTime,ra,dec,stn\n2024-03-01T06:00:00Z,12,10,G96")
    assert not caplog.messages
    read("mjd,ra,dec,stn\n60370.25,12,10,G96")
    assert "--time-scale" in caplog.text and "--ra-unit" in caplog.text


@pytest.mark.parametrize("scale", ["tai", "tt", "tdb"])
def test_time_scales_agree_with_astropy(read, tmp_path, scale):
    time = Time([60370.25], format="mjd", scale=scale)
    table = Table({"time": time, "ra_deg": [1.0], "dec_deg": [2.0], "station": ["G96"]})
    for batch in (
        read(f"mjd_{scale},ra,dec,stn\n60370.25,1,2,G96"),
        read("jd,ra,dec,stn\n2460370.75,1,2,G96", time_scale=scale),
        read_file(written(table, "ascii.ecsv", tmp_path / "table")),
        read_file(written(table, "fits", tmp_path / "table")),
    ):
        assert batch.rows[0]["mjd_utc"] == pytest.approx(time.utc.mjd[0], abs=1e-8)


@pytest.mark.parametrize("kind", ["ascii.ecsv", "fits", "votable"])
def test_units_that_the_file_states(tmp_path, kind):
    columns = {"mjd_utc": [60370.25], "ra": [np.pi], "dec": [-0.5], "sigma": [100.0]}
    table = Table(columns, units={"ra": "rad", "dec": "rad", "sigma": "mas"})
    (row,) = read_file(written(table, kind, tmp_path / "table"), station="G96").rows
    assert (row["ra_deg"], row["dec_deg"]) == pytest.approx((180, np.degrees(-0.5)))
    assert row["sigma_dec_arcsec"] == pytest.approx(0.1)


@pytest.mark.parametrize("kind", ["parquet", "fits", "votable"])
def test_ids_stay_exact_beside_missing_ones(tmp_path, kind):
    table = Table(RUBIN)
    table["diaSourceId"] = MaskedColumn([2**62 + 1, 0], mask=[False, True])
    rows = read_file(written(table, kind, tmp_path / "table")).rows
    assert [row.get("obs_id") for row in rows] == [str(2**62 + 1), None]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (parquet(RUBIN | {"diaSourceId": [2.0**60, 2.0**61]}), "may have lost digits"),
        (parquet(RUBIN | {"midpointMjdTai": np.float32([6e4, 6e4])}), "single-precision"),
        (parquet(RUBIN)[:-30], "truncated or damaged"),
        ("obs_id,mjd_utc,ra,dec,stn\n1.33914E+18,60370.25,1,2,G96", "spreadsheet"),
        ("date,ra,dec,stn\n2024-03-01 06:00,1,2,G96", "has no seconds"),
        ("date,ra,dec,stn\n2024-03-01,1,2,G96", "time of day"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_lost_precision_is_refused(read, content, cause):
    with pytest.raises(UserError, match=cause):
        read(content)


def test_a_truncated_or_b1950_fits_file_is_refused(read, tmp_path):
    whole = written(Table(RUBIN), "fits", tmp_path / "table").read_bytes()
    for size in (100, 2880, 4000, len(whole) - 2800):
        with pytest.raises(UserError, match=r"truncated|no table"):
            read(whole[:size])
    with pytest.raises(UserError, match="FK4"):
        read_file(written(Table(RUBIN, meta={"RADESYS": "FK4"}), "fits", tmp_path / "table"))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("4,NaN,1,2,,,G96,", "mjd_utc 'NaN' is not a time"),
        ("4,1e9,1,2,,,G96,", "1600 to 2199"),
        ("4,2023-02-29T01:00:00,1,2,,,G96,", "does not exist"),
        ("4,2023-02-28T01:00:00+99:00,1,2,,,G96,", "time zone"),
        ("4,60370,nan,2,,,G96,", "is not an RA"),
        ("4,60370,360.5,2,,,G96,", "is not an RA"),
        ("4,60370,1,inf,,,G96,", "not a finite number"),
        ("4,60370,1,-90.1,,,G96,", "not a declination"),
        ("4,60370,1_0,2,,,G96,", "not an angle"),
        ("4,60370,1,,,,G96,", "dec_deg is missing"),
        ("4,60370,1,2,bright,,G96,", "not a number"),
        ("4,60370,1,2,,,Palomar,", "not an MPC code"),
        ("4,60370,1,2,,,ZZZ9,", "station ZZZ9 is unknown"),
        ("4,60370,1,2", "4 fields, but the header has 8"),
        ("4,60370,1,5,2,5,,,G96,x", "10 fields"),
        ('4,60370,1,2,,"V,G96,', "fields"),
        ("4,60370,1,2,,,G96," + "x" * 300, "longer than 200"),
    ],
)
def test_a_bad_row_is_a_reject_that_names_its_cause(read, row, cause):
    header, *rows = CSV.splitlines()
    batch = read(text(header, rows[0], row, *rows[1:]))
    (reject,) = batch.rejects
    assert values(batch) == values(read(CSV))
    assert reject.line_number == 3 and cause in reject.reason


def test_a_table_with_a_column_of_80_column_records(read):
    batch = read(f"obs80,mjd_utc,ra_deg,dec_deg,stn\n{GROUND[0]},60370.25,180.15,10.5,G96")
    assert (batch.format, batch.rows[0]["obs80"]) == ("csv", GROUND[0])


def test_strict_names_the_first_bad_line(read):
    with pytest.raises(UserError, match="line 5: ra_deg '400'"):
        read(CSV + "4,60370,400,2,,,G96,\n5,short\n", strict=True)


def test_quoted_values_and_joined_files_survive_the_edges_of_blocks(read, monkeypatch):
    content = CSV + '4,60370,1,2,,,G96,"a,""b""\nc"\n' + CSV
    for size in (1 << 20, 150, 215, 230, 240):
        monkeypatch.setattr(inputs, "BLOCK_BYTES", size)
        rows = read(content, strict=True).rows
        assert [row["line_number"] for row in rows] == [2, 3, 4, 5, 8, 9, 10]
        assert rows[3]["trksub"] == 'a,"b" c'

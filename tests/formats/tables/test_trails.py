import pytest

from heliolinc_db.errors import UserError
from heliolinc_db.formats.batches import TRAIL

PLACE = "mjd_utc,ra_deg,dec_deg,station"
ROW = "60000.25,100,5,G96"
OURS = f"{PLACE},trail_length_arcsec,trail_angle_deg,sigma_trail_arcsec,exposure_s\n"


def trail(row):
    return [row.get(name) for name in (*TRAIL, "exposure_s")]


@pytest.mark.parametrize(("angle", "stored"), [(30, 30), (210, 30), (-150, 30), (179.9999999, 0)])
def test_either_way_along_a_trail_is_one_angle(read, angle, stored):
    (row,) = read(f"{OURS}{ROW},12.5,{angle},0.25,30\n").rows
    assert trail(row) == [12.5, stored, 0.25, 30]
    assert row["mjd_utc"] == 60000.25


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ("-1,30,0.3,30", "trail_length_arcsec '-1' is not a length"),
        ("1e300,30,0.3,30", "trail_length_arcsec '1e300' is not a length"),
        ("5,400,0.3,30", "trail_angle_deg '400' is not from -360 to 360"),
        ("5,30,-0.3,30", "sigma_trail_arcsec '-0.3' is not a length"),
        ("5,30,0.3,-30", "exposure_s '-30' is not an exposure time"),
        ("5,30,0.3,0", "exposure_s '0' leaves no time for a trail"),
    ],
)
def test_an_impossible_value_rejects_its_line(read, values, cause):
    found = read(f"{OURS}{ROW},,,,\n{ROW},{values}\n")
    (reject,) = found.rejects
    assert (len(found.rows), reject.line_number) == (1, 3)
    assert reject.reason.startswith(cause)


def test_rubins_trails_and_their_exposure(read, caplog):
    content = (
        "midpointMjdTai,ra,dec,trailLength,trailAngle,trailLengthErr,trail_flag_edge\n"
        "60900.25,330,5,4,-45,0.5,False\n60900.25,331,5,4,-45,0.5,True\n"
    )
    rows = read(content, exposure_seconds=30).rows
    assert [trail(row) for row in rows] == [[4, 135, 0.5, 30], [None, None, None, 30]]
    assert not caplog.text
    assert trail(read(content).rows[0]) == [4, 135, 0.5, None]
    assert "give --exposure" in caplog.text
    assert trail(read(content.replace("pointMjd", "Point")).rows[0])[1] is None


def test_heliolinx_trails(read, tmp_path):
    columns = tmp_path / "colformat.txt"
    columns.write_text("MJDCOL 1\nRACOL 2\nDECCOL 3\nOBSCODECOL 4\nTRAILPACOL 5\nTRAILLENCOL 6\n")
    rows = read(f"{ROW},300,8\n{ROW},90,0\n", column_file=columns, exposure_seconds=15).rows
    assert [trail(row) for row in rows] == [[8, 120, None, 15], [None, None, None, 15]]


def test_units_of_trails(read, caplog):
    (row,) = read(f"{PLACE},trail_length (arcmin),trail_angle (rad)\n{ROW},0.5,1\n").rows
    assert trail(row)[:2] == pytest.approx([30, 57.29578])
    read(f"{PLACE},trail_length,trail_angle\n{ROW},0.5,1\n")
    assert "trail_angle is read as degrees east of north" in caplog.text
    with pytest.raises(UserError, match="'mm', which is no known unit"):
        read(f"{PLACE},trail_length (mm)\n{ROW},5\n")


@pytest.mark.parametrize(
    "content",
    [
        f"{PLACE},trail_length (px),trail_angle\n{ROW},5,30\n",
        "midpointMjdTai,ra,dec,coord_ra,time_processed,trailLength,trailAngle\n60640.2,3,5,3,,4,9\n",
    ],
)
def test_trails_in_pixels_are_left_out(read, caplog, content):
    (row,) = read(content, exposure_seconds=30).rows
    assert trail(row) == [None, None, None, 30]
    assert "is in pixels, so the trails are not used" in caplog.text

import erfa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliolinc_db.formats.batches import OBSERVER
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.linked import LinkedObservation
from heliolinc_db.formats.mpc import designations, obs80_writer
from heliolinc_db.formats.mpc.obs80_record import parse_record
from tests.observation_files import (
    GROUND,
    ROVING,
    SATELLITE,
    assert_same_places,
    changed,
    read_file,
    text,
    values,
)

LINE = GROUND[0]


def test_every_field_of_a_record(read):
    batch = read(text(*GROUND))
    assert batch.format == "obs80"
    assert values(batch)[0] == {
        "mjd_utc": 60370.25, "ra_deg": 180.15, "dec_deg": 10.5, "mag": 19.5, "band": "V",
        "station": "G96", "mode": "CCD", "astcat": "Gaia2", "trksub": "ab12cd", "obs80": LINE,
    }  # fmt: skip
    last = batch.rows[2]
    assert (last["designation"], last["mode"], last["station"]) == ("K24E01A", "CMO", "024")
    assert last["dec_deg"] == pytest.approx(-0.01)
    assert last["ra_deg"] == pytest.approx(360 - 0.001 / 240, abs=1e-10)


def test_headers_and_prose_are_counted_and_are_no_rejects(read):
    lines = ["COD G96", "ACK 2024 03 01 batch 12", GROUND[0], "", "Clouds after 03:10.", GROUND[1]]
    batch = read(text(*lines), strict=True)
    assert [row["line_number"] for row in batch.rows] == [3, 6]
    assert batch.skipped == {"text": 3}


@pytest.mark.parametrize(
    ("angles", "ra_deg", "dec_deg"),
    [
        ("01 15.0     -00 30      ", 18.75, -0.5),
        ("01 15       +07 30.6    ", 18.75, 7.51),
        ("01 15 36     07 30 36   ", 18.9, 7.51),
        ("01 14 60.00 -00 00 00.0 ", 18.75, 0),
    ],
)
def test_low_precision(read, angles, ra_deg, dec_deg):
    (row,) = read(text(changed(LINE, 33, angles))).rows
    assert (row["ra_deg"], row["dec_deg"]) == pytest.approx((ra_deg, dec_deg))


@pytest.mark.parametrize("joint", ["\n", "", "\n\n"])
def test_a_spacecraft_keeps_its_position(read, joint):
    (row,) = read(joint.join(SATELLITE), strict=True).rows
    assert [row[axis] for axis in OBSERVER] == [504.5, -5046.25, 4682.125]
    assert row["obs80"] == "".join(SATELLITE)


def test_a_position_in_au(read):
    second = changed(SATELLITE[1], 33, "2 -0.01000000 +0.00000000 +1.00000000")
    (row,) = read(text(SATELLITE[0], second)).rows
    assert [row[axis] for axis in OBSERVER] == pytest.approx([-1495978.707, 0, 149597870.7])


@pytest.mark.parametrize("joint", ["\n", ""])
def test_a_roving_observer_is_where_erfa_puts_it(read, joint):
    (row,) = read(joint.join(ROVING)).rows
    fixed_km = erfa.gd2gc(1, np.radians(237.76), np.radians(38.11), 617) / 1000
    rotation = erfa.c2t06a(2400000.5, 60373.25 + 69.184 / 86400, 2400000.5, 60373.25, 0, 0)
    assert [row[axis] for axis in OBSERVER] == pytest.approx(rotation.T @ fixed_km, abs=0.05)


def test_pairs_and_lines_survive_the_edges_of_blocks(read, monkeypatch):
    content = text(*GROUND, *SATELLITE, *ROVING, *GROUND).replace("\n", "\r\n")
    whole = read(content).rows
    for size in (81, 82, 100, 163, 330):
        monkeypatch.setattr(inputs, "BLOCK_BYTES", size)
        assert read(content, strict=True).rows == whole


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([SATELLITE[0]], "second line, with the observer's position, is missing"),
        ([SATELLITE[1]], "follows no observation"),
        ([SATELLITE[0], changed(SATELLITE[1], 25, "4")], "another time"),
        ([SATELLITE[0], changed(SATELLITE[1], 12, "2")], "another object"),
        ([SATELLITE[0], changed(SATELLITE[1], 33, "3")], "neither 1 (km) nor 2 (au)"),
        ([ROVING[0], changed(ROVING[1], 47, "98")], "out of range"),
        ([changed(LINE, 78, "C51")], "station C51 has no fixed place"),
        ([changed(LINE, 78, "Q?9")], "station Q?9 is unknown"),
        ([changed(LINE, 21, "02 30")], "does not exist"),
        ([changed(LINE, 16, "0024")], "1600 to 2199"),
        ([changed(LINE, 33, "24")], "24 hours or more"),
        ([changed(LINE, 36, "61")], "not a sexagesimal angle"),
        ([changed(LINE, 45, "+90")], "not between -90 and +90"),
        ([changed(LINE, 33, "NaN         ")], "the RA 'NaN'"),
        ([changed(LINE, 66, "1x.5")], "magnitude"),
        ([changed(LINE, 15, "?")], "column 15"),
        ([changed(LINE, 7, "é")], "ASCII"),
        ([LINE[:50]], "50 columns"),
        ([LINE + "0" * 5000], "5,080 columns"),
    ],
)
def test_a_bad_record_is_a_reject_that_names_its_cause(read, lines, cause):
    batch = read(text(LINE, *lines, LINE))
    (reject,) = batch.rejects
    assert (len(batch), reject.line_number) == (2, 2)
    assert cause in reject.reason


def test_records_without_a_position_to_link_are_counted(read):
    radar = "00007         R1980 10 01.119444  94121382600                  2380 251 JPLRS251"
    sigma = "00007         r1980 10 01.119444S       140000                      251 JPLRS251"
    batch = read(text(LINE, radar, sigma, *(changed(LINE, 15, kind) for kind in "XxO")))
    assert (len(batch), batch.rejects) == (1, [])
    assert batch.skipped == {"radar": 1, "superseded": 2, "offset": 1}


@pytest.mark.parametrize(
    ("name", "designation", "trksub"),
    [
        ("00433       ", "00433", None),
        ("A5896K00SI7G", "A5896", None),
        ("~AZaz       ", "~AZaz", None),
        ("     _PD0000", "_PD0000", None),
        ("     PLS2040", "PLS2040", None),
        ("    CK25N010", "CK25N010", None),
        ("0073P     bc", "0073Pbc", None),
        ("0141PJ94P01b", "0141Pb", None),
        ("00433abc    ", "00433", "abc"),
        ("     P10kefK", None, "P10kefK"),
        ("     12345  ", None, "12345"),
    ],
)
def test_names(read, name, designation, trksub):
    (row,) = read(text(changed(LINE, 1, name))).rows
    assert (row.get("designation"), row.get("trksub")) == (designation, trksub)


PACKED = {
    "A0345": "100345", "a0017": "360017", "~0000": "620000", "~AZaz": "3140113",
    "~zzzz": "15396335", "J95X00A": "1995 XA", "K07Tf8A": "2007 TA418", "PLS2040": "2040 P-L",
    "T3S3141": "3141 T-3", "K25Dz9Z": "2025 DZ619", "_PD0000": "2025 DA620",
    "_QD000N": "2026 DY620", "_QC0aEM": "2026 CZ6190", "_QCzzzz": "2026 CL591673",
    "PJ94P01b": "P/1994 P1-B", "CK25N010": "C/2025 N1", "0003I": "3I", "J013S": "Jupiter 13",
}  # fmt: skip


def test_the_mpcs_own_examples_of_packing():
    assert {packed: designations.unpack(packed) for packed in PACKED} == PACKED
    assert [designations.pack(name) for name in PACKED.values()] == list(PACKED)


@given(
    st.integers(1, 15_396_335).map(str)
    | st.from_regex(r"20[0-5][0-9] [A-HJ-Y][A-HJ-Z]([1-9][0-9]{0,4})?", fullmatch=True)
)
def test_a_designation_survives_packing(name):
    assert designations.unpack(designations.pack(name)) == name


@given(
    mjd=st.floats(-20000, 90000),
    ra=st.floats(0, 360, exclude_max=True),
    dec=st.floats(-90, 90),
    mag=st.none() | st.floats(-5, 30),
    x_km=st.none() | st.floats(-9e6, 9e6),
)
def test_a_written_record_reads_back(read, mjd, ra, dec, mag, x_km):
    row = LinkedObservation(1, 1, "", 0, mjd, ra, dec, "G96", "name", mag=mag)
    if x_km is not None:
        row = row._replace(station="C51", observer_x_km=x_km, observer_y_km=7e3, observer_z_km=0.0)
    (back,) = read(text(*obs80_writer.lines([row])), strict=True).rows
    assert_same_places([row._asdict()], [back], seconds=0.044, arcsec=0.01)
    assert back.get("mag") == (None if mag is None else pytest.approx(mag, abs=0.0051))


def test_bulk_and_single_parsing_agree_on_damaged_lines(read):
    """Every line has one character changed. None may be read as other than it says, or lost."""
    lines = [changed(line, k, c) for line in GROUND for k in range(15, 72) for c in "09 .-,a"]
    batch = read(text(LINE, *lines))
    for row in batch.rows[1:]:
        single = parse_record(lines[row["line_number"] - 2])
        for name in ("mjd_utc", "ra_deg", "dec_deg", "mag"):
            assert row.get(name, np.nan) == pytest.approx(single[name], abs=1e-10, nan_ok=True)
    assert not batch.skipped
    assert len(batch) + len(batch.rejects) == len(lines) + 1


def test_a_name_in_the_isolated_tracklet_file_is_a_trksub(data):
    for names, column in ((None, "trksub"), ("mpc", "designation")):
        columns = read_file(data / "itf2016/tracklets.obs", names=names).columns
        assert (columns[column] == b"K08W25P").sum() == 4
        assert np.count_nonzero(columns.get("designation", [])) == (4 if names else 0)

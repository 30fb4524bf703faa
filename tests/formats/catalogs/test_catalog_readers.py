"""The readers of orbit catalogues, with no database."""

import contextlib
import gzip
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliolinc_db.errors import UserError
from heliolinc_db.formats.catalogs.comets import parse_comet
from heliolinc_db.formats.catalogs.entries import checked, orbit_table
from heliolinc_db.formats.catalogs.mpc_json import json_objects, parse_json
from heliolinc_db.formats.catalogs.mpcorb import parse_mpcorb
from heliolinc_db.formats.catalogs.reading import read_catalog
from heliolinc_db.formats.files import inputs
from tests.catalogs import HEADER, orbit_line

GOOD = [orbit_line("00433", title="   (433) Eros"), orbit_line("K07Tf8A"), orbit_line("~0000")]
COMETS = [
    "    CK30A010  2030 03 14.5000  1.250000  1.000000  130.5000  282.2500   89.1250  20291114"
    "  -2.0  4.0  C/2030 A1 (Ñandú)",
    "0073P     bc  2022 08 25.2500  0.972000  0.685000  199.5000   69.6000   11.2300  20220809"
    "  11.5  6.0  73P-BC/Schwassmann-Wachmann",
    "0003I         2025 10 29.480   1.35650   6.13988   128.005   322.153   175.112           "
    "   8.0  4.0  3I/ATLAS",
]
OBJECT = {"Number": "(433)", "Name": "Eros", "Principal_desig": "A898 PA", "Epoch": 2461000.5,
          "a": 1.5, "e": 0.2, "i": 10.0, "Node": 304.0, "Peri": 178.0, "M": 310.0, "H": 10.4,
          "U": "0", "Num_obs": 900, "Num_opps": 9, "Last_obs": "2026-02-10"}  # fmt: skip


def read(path, **options):
    (source,) = inputs.sources(path)
    return read_catalog(source, **options)


@pytest.fixture
def read_text(tmp_path):
    def saved_and_read(content, **options):
        path = tmp_path / "orbits"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, **options)

    return saved_and_read


def replaced(line, first_column, text):
    return line[: first_column - 1] + text + line[first_column - 1 + len(text) :]


@pytest.mark.parametrize("name", ["NEA_2017.txt.gz", "Distant_2017.txt.gz"])
def test_the_mpcs_files_are_read_whole(data, name):
    lines = gzip.decompress((data / "orbits" / name).read_bytes()).decode().splitlines()
    listing = read(data / "orbits" / name)
    assert listing.rejects == [] and len(listing.orbits) == len(lines)
    for column, first, last in (("mean_anomaly", 27, 35), ("mean_motion", 81, 91), ("a", 93, 103)):
        printed = [float(line[first - 1 : last]) % 360 for line in lines]
        np.testing.assert_allclose(listing.orbits[column] % 360, printed, rtol=1e-6, atol=1e-7)
    # The file's flags number Atiras, Atens, Apollos and Amors from 1, and the table from 0.
    flagged = np.array([int(line[161:165], 16) & 63 for line in lines])
    disputed = (listing.orbits["q"] > 1) & (listing.orbits["q"] < 1.017)  # Amors, to the flags
    near = (flagged >= 1) & (flagged <= 4) & ~disputed
    assert (listing.orbits["orbit_type_int"][near] != flagged[near] - 1).sum() <= 0.002 * near.sum()


def test_a_real_line_field_by_field(data):
    eros = read(data / "orbits/NEA_2017.txt.gz").orbits[0]
    assert eros[["designation", "permid", "name"]].item() == (b"00433", b"433", b"Eros")
    assert eros["epoch_mjd"] == 58000  # 2017 September 4 at 0h TT, with no shift to UTC
    assert eros[["h", "g", "not_normalized_rms"]].item() == (11.16, 0.46, 0.64)
    assert eros[["u_param", "nobs_total", "nopp", "last_obs_mjd"]].item() == (0, 7844, 51, 57908)


def test_the_extended_json_agrees_with_its_own_derived_values(data):
    path = data / "orbits/nea_extended_sample.json"
    listing, objects = read(path), json.loads(path.read_text())
    assert listing.format == "json" and listing.rejects == []
    for ours, theirs in zip(listing.orbits, objects, strict=True):
        assert ours["q"] == pytest.approx(theirs["Perihelion_dist"], abs=1e-6)
        assert ours["period"] / 365.25 == pytest.approx(theirs["Orbital_period"], rel=1e-4)
        turns = (ours["peri_time"] + 2400000.5 - theirs["Tp"]) / ours["period"]
        assert turns == pytest.approx(round(turns), abs=1e-6)
        provisional = ours["unpacked_primary_provisional_designation"].decode()
        assert provisional == theirs["Principal_desig"]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: HEADER + text,
        lambda text: gzip.compress((HEADER + text).encode()),
        lambda text: text.replace("\n", "\r\n\r\n"),
        lambda text: (HEADER + text).encode("utf-16"),
        lambda text: "\ufeff# my orbits\n" + text.rstrip(),
    ],
)
def test_a_file_as_people_save_it(read_text, saved):
    text = "\n".join(GOOD) + "\n"
    listing = read_text(saved(text))
    assert listing.rejects == [] and listing.orbits.tobytes() == read_text(text).orbits.tobytes()
    assert listing.orbits["permid"].tolist() == [b"433", b"", b"620000"]


def test_blank_fields_and_a_circular_orbit(read_text):
    blank_h = replaced(orbit_line("K20A01B", e=0, u=" "), 9, " " * 11)
    no_tail, assumed_e = orbit_line("mine1")[:103], orbit_line("K20A01C", u="E")
    circle, bare, assumed = read_text("\n".join([blank_h, no_tail, assumed_e])).orbits
    assert circle["e"] == 0 and circle["q"] == circle["a"] == 2.5
    assert np.isnan(circle["h"]) and circle["u_param"] == assumed["u_param"] == -1
    assert bare["designation"] == b"mine1" and bare["nopp"] == bare["nobs_total"] == -1


def test_a_single_opposition_with_no_last_date_is_dated_by_its_designation(read_text):
    (orbit,) = read_text(orbit_line("K16B01J", nopp=1, arc="30 days", last="")).orbits
    assert orbit["arc_length_total"] == 30
    assert orbit["last_obs_mjd"] == pytest.approx(57410 + 30, abs=8)  # late in January 2016


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (orbit_line("00002")[:90], "ends at column"),
        (orbit_line("00002").replace("00002 ", "00002"), "not in the columns"),
        (replaced(orbit_line("00002"), 21, "K252U"), "does not exist"),
        (replaced(orbit_line("00002"), 21, "60800"), "not a packed date"),
        (replaced(orbit_line("00002"), 60, "      nan"), "i is not a number"),
        (replaced(orbit_line("00002"), 93, "  3.5"), "does not go with a"),
        (orbit_line("00002", e=1.2), "not those of an ellipse"),
        (orbit_line("00002", i=181), "from 0 to 180"),
        (orbit_line("a;b"), "not a designation"),
        (orbit_line("00433"), "listed twice"),
    ],
)
def test_a_bad_row_is_a_reject_with_its_line(read_text, line, reason):
    text = "\n".join([*GOOD[:2], line, GOOD[2]])
    listing = read_text(text)
    (reject,) = listing.rejects
    assert len(listing.orbits) == 3 and reject.line_number == 3 and reason in reject.reason
    with pytest.raises(UserError, match=f"line 3: .*{reason}"):
        read_text(text, strict=True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "no orbits"),
        ("mjd,ra,dec\n" + "1,2,3\n" * 5000, "line 1: .*not orbits"),
        (gzip.compress("\n".join(GOOD).encode())[:-20], "truncated"),
        (json.dumps([OBJECT])[:-1], "cut short"),
        (json.dumps([OBJECT, OBJECT], indent=0)[:-30], "line 19: .*cut short"),
        (json.dumps([OBJECT]) * 2, "more after the end"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_a_file_that_is_no_catalogue_is_refused(read_text, content, cause):
    with pytest.raises(UserError, match=cause):
        read_text(content)


def test_comets(read_text):
    listing = read_text("\n".join(COMETS))
    parabola, fragment, visitor = orbits = listing.orbits
    assert listing.format == "comets" and listing.rejects == []
    assert orbits["designation"].tolist() == [b"CK30A010", b"0073Pbc", b"0003I"]
    assert parabola["name"].decode() == "Ñandú" and fragment["permid"] == b"73P-BC"
    assert parabola[["peri_time", "epoch_mjd", "h", "g"]].item() == (62574.5, 62454, -2, 4)
    assert parabola[["argperi", "node", "i"]].item() == (130.5, 282.25, 89.125)
    assert np.isnan(parabola["a"]) and visitor["a"] < 0
    assert visitor["epoch_mjd"] == visitor["peri_time"] == pytest.approx(60977.48)
    assert orbits["orbit_type_int"][[0, 2]].tolist() == [31, 30]


def test_a_comet_in_json_equals_its_line(read_text):
    comet = {
        "Orbit_type": "C", "Provisional_packed_desig": "K30A010", "Year_of_perihelion": 2030,
        "Month_of_perihelion": 3, "Day_of_perihelion": 14.5, "Perihelion_dist": 1.25, "e": 1.0,
        "Peri": 130.5, "Node": 282.25, "i": 89.125, "Epoch_year": 2029, "Epoch_month": 11,
        "Epoch_day": 14, "H": -2.0, "G": 4.0, "Designation_and_name": "C/2030 A1 (Ñandú)",
    }  # fmt: skip
    assert read_text(json.dumps([comet])).orbits.tobytes() == read_text(COMETS[0]).orbits.tobytes()


def test_json_as_a_data_frame_saves_it(read_text):
    resaved = OBJECT | {"Number": 433.0, "U": 0.0, "Num_obs": 900.0, "G": float("nan"), "rms": None}
    lines = json.dumps({key.lower(): value for key, value in resaved.items()}) + "\n"
    assert read_text(lines).orbits.tobytes() == read_text(json.dumps([OBJECT])).orbits.tobytes()


def test_a_date_in_doubt_is_not_guessed():
    with pytest.raises(ValueError, match="Last_obs is not a date"):
        parse_json(OBJECT | {"Last_obs": "10/02/2026"})


def test_a_name_in_a_code_page_is_reported(read_text, caplog):
    assert len(read_text(COMETS[0].encode("cp1252")).orbits) == 1
    assert "CK30A010 is not in UTF-8" in caplog.text


angles = st.floats(0, 359.9999)


@given(
    st.integers(20_000, 70_000), angles, angles, angles, st.floats(0, 180), st.floats(0, 0.99),
    st.floats(0.4, 900),
)  # fmt: skip
def test_elements_survive_the_columns(epoch, mean, peri, node, i, e, a):
    line = orbit_line("00001", epoch=epoch, mean=mean, peri=peri, node=node, i=i, e=e, a=a)
    (orbit,) = orbit_table([checked(parse_mpcorb(line))])
    assert orbit["epoch_mjd"] == epoch and abs(orbit["peri_time"] - epoch) < 0.501 * orbit["period"]
    assert orbit[["argperi", "node", "i", "e", "a"]].item() == pytest.approx(
        (peri, node, i, e, a), abs=1e-5
    )
    assert abs((orbit["mean_anomaly"] - mean + 180) % 360 - 180) < 1e-5


@given(st.integers(1, 200), st.text("0123456789 -.eK٣²é\0", min_size=1, max_size=9))
def test_a_damaged_line_gives_an_orbit_or_a_reason(column, text):
    for parse, line in ((parse_mpcorb, GOOD[0]), (parse_comet, COMETS[1])):
        with contextlib.suppress(ValueError):
            (orbit,) = orbit_table([checked(parse(replaced(line, column, text).strip()))])
            assert np.isfinite(orbit[["q", "e", "i", "node", "argperi", "peri_time"]].item()).all()


@given(
    st.sampled_from(sorted(OBJECT)),
    st.none() | st.booleans() | st.floats() | st.integers() | st.text() | st.lists(st.integers()),
)
def test_a_damaged_object_gives_an_orbit_or_a_reason(key, value):
    with contextlib.suppress(ValueError):
        (orbit,) = orbit_table([checked(parse_json(OBJECT | {key: value}))])
        assert np.isfinite(orbit[["q", "e", "i", "node", "argperi", "peri_time"]].item()).all()


@given(st.lists(st.dictionaries(st.text(), st.text() | st.integers())), st.integers(1, 40))
def test_json_may_arrive_in_any_pieces(objects, size):
    text = json.dumps(objects, indent=1)
    pieces = [text[start : start + size] for start in range(0, len(text), size)]
    found = list(json_objects(pieces, "text"))
    assert [value for _, value in found] == objects
    assert all(text.split("\n")[line - 1].startswith(" {") for line, _ in found)

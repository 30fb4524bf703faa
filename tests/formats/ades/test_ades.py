import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliolinc_db.errors import UserError
from heliolinc_db.formats.ades import writer as ades_writer
from heliolinc_db.formats.ades.header import read_headers
from heliolinc_db.formats.batches import OBSERVER
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.linked import LinkedObservation
from tests.observation_files import ROVING, assert_same_places, read_file, text, values

RECORD = {
    "trkSub": "abcdefgh", "trkID": "00000DwbEz", "mode": "CCD", "stn": "G96",
    "obsTime": "2024-03-01T06:00:00.5Z", "ra": "180.15", "dec": "+10.5", "rmsRA": "0.1",
    "rmsDec": "0.2", "rmsCorr": "-0.3", "astCat": "Gaia3", "mag": "19.5", "band": "Lr",
}  # fmt: skip


def psv(*records):
    return text("|".join(records[0]), *(" | ".join(record.values()) for record in records))


def csv(*records):
    return psv(*records).replace(" | ", ",").replace("|", ",")


def xml(*records):
    elements = ("".join(f"<{k}>{v}</{k}>" for k, v in record.items()) for record in records)
    return text('<ades version="2022">', *(f"<optical>{e}</optical>" for e in elements), "</ades>")


every_form = pytest.mark.parametrize("form", [psv, csv, xml])


@every_form
def test_every_field(read, form):
    batch = read(form(RECORD))
    assert batch.format == f"ades-{form.__name__}"
    assert batch.rows[0]["line_number"] == 2
    assert values(batch) == [{
        "mjd_utc": round(60370.25 + 0.5 / 86400, 9), "ra_deg": 180.15, "dec_deg": 10.5,
        "station": "G96", "sigma_ra_arcsec": 0.1, "sigma_dec_arcsec": 0.2, "sigma_corr": -0.3,
        "mag": 19.5, "band": "Lr", "trksub": "abcdefgh", "trkid": "00000DwbEz", "mode": "CCD",
        "astcat": "Gaia3",
    }]  # fmt: skip


def test_each_block_has_its_own_columns(read):
    other = dict(reversed((RECORD | {"stn": "F51", "provID": "2024 EA1"}).items()))
    context = "# observatory\n! mpcCode G96\n# comment\n! line a | b\n"
    batch = read(f"# version=2022\n{context}{psv(RECORD)}{context}{psv(other)}", strict=True)
    first, second = values(batch)
    assert second == first | {"station": "F51", "designation": "K24E01A"}


@every_form
def test_second_60_is_valid_only_in_a_leap_second(read, form):
    times = ("2016-12-31T23:59:60.2Z", "2017-12-31T23:59:60.2Z")
    batch = read(form(*(RECORD | {"obsTime": time} for time in times)))
    assert [row["mjd_utc"] for row in batch.rows] == [pytest.approx(57754, abs=0.5 / 86400)]
    assert "no leap second" in batch.rejects[0].reason


@every_form
def test_observer_positions(read, form):
    def at(system, *position, centre="399"):
        place = {f"pos{k}": str(value) for k, value in enumerate(position, 1)}
        return RECORD | {
            "stn": "247",
            "obsTime": "2024-03-04T06:00:00Z",
            "sys": system,
            "ctr": centre,
            **place,
        }

    batch = read(
        form(
            at("ICRF_KM", 1, -2, 7000),
            at("ICRF_AU", 0.01, 0, 0),
            at("WGS84", 237.76, 38.11, 617),
            at("ITRF", 237.76, 5025.3, 3915.4),
            at("ICRF_AU", 0, 0, 0, centre="10"),
            at("ICRF_KM", 1, 2, 3, centre="499"),
            at("ICRF_KM", 1, 2, ""),
            at("", "", "", "", centre=""),
        )
    )
    km, au, wgs84, itrf, sun = ([row[axis] for axis in OBSERVER] for row in batch.rows)
    assert (km, au) == ([1, -2, 7000], pytest.approx([1495978.707, 0, 0]))
    assert wgs84 == pytest.approx([read(text(*ROVING)).rows[0][axis] for axis in OBSERVER])
    assert itrf == pytest.approx(wgs84, abs=0.5)
    assert sun[0] / 149597870.7 == pytest.approx(0.95, abs=0.01)  # Two weeks before the equinox.
    assert [reject.reason.split()[0] for reject in batch.rejects] == ["ctr", "pos3", "station"]


@every_form
def test_superseded_rows_are_skipped(read, form):
    batch = read(form(RECORD | {"deprecated": "X"}, RECORD | {"deprecated": ""}))
    assert (len(batch), batch.skipped) == (1, {"superseded": 1})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><ades>&b;</ades>', "entity"),
        ('<!DOCTYPE a [<!ENTITY a "aa">]><VOTABLE>&a;</VOTABLE>', "entity"),
        (xml(RECORD)[:-20], "truncated or malformed"),
        ("<ades>" + "<a>" * 100, "nested more than 32"),
        ('<?xml version="1.0"?><rss/>', "neither ADES nor a VOTable"),
        ('<?xml version="1.0" encoding="none"?><ades/>', "encoding"),
    ],
)  # fmt: skip
def test_xml_that_is_refused(read, content, cause):
    with pytest.raises(UserError, match=cause):
        read(content)


def test_xml_in_its_declared_encoding(read):
    content = '<?xml version="1.0" encoding="ISO-8859-1"?>' + xml(RECORD | {"trkSub": "Ceré"})
    assert read(content.encode("latin-1")).rows[0]["trksub"] == "Ceré"


@pytest.mark.parametrize(
    ("first", "second", "count", "seconds", "arcsec"),
    [
        ("g96.psv", "g96.xml", 92, 0, 0),
        ("319.psv", "319.xml", 4, 0, 0),
        ("03666.txt", "03666.csv", 4312, 0.44, 0.12),
    ],
)
def test_twins(data, first, second, count, seconds, arcsec):
    ours, theirs = (read_file(data / "formats" / name, strict=True) for name in (first, second))
    if ours.skipped:  # The CSV has lost the mark of its superseded second row.
        del theirs.rows[1]
    assert len(ours) == count
    assert_same_places(ours.rows, theirs.rows, seconds, arcsec, km=0.1)
    if first.endswith("psv"):
        assert values(ours) == values(theirs)


def test_awkward_records_agree_with_the_iaus_converter(data):
    ours, theirs = (read_file(data / "formats" / name) for name in ("test.mpc", "test.mpc.xml"))
    assert [reject.line_number for reject in ours.rejects] == [54, 55]
    assert ours.skipped == {"offset": 1, "radar": 3, "superseded": 1}
    del theirs.rows[19]  # It writes the offset as if it were a position.
    assert_same_places(ours.rows, theirs.rows, seconds=0.5, arcsec=0.3)
    for name in ("designation", "trksub", "astcat", "mag"):
        assert [row.get(name) for row in ours.rows] == [row.get(name) for row in theirs.rows]


@pytest.mark.parametrize(
    ("name", "count", "skipped"),
    [
        ("2023MQ5.psv", 2, {}),
        ("3I_ATLAS_ades.csv", 48, {}),
        ("a4179_radar.psv", 0, {"radar": 56}),
        ("header.mpc", 9, {"text": 33}),
        ("j4767_wise_excerpt.txt", 12, {"superseded": 1}),
        ("obs80_two_line_records.txt", 3, {}),
        ("trksub_8char.xml", 7, {}),
    ],
)
def test_real_files(data, name, count, skipped):
    batch = read_file(data / "formats" / name, strict=True)
    assert (len(batch), batch.skipped) == (count, skipped)


@pytest.mark.parametrize("write", [ades_writer.psv_lines, ades_writer.xml_lines])
@given(
    mjd=st.floats(-20000, 90000),
    ra=st.floats(0, 360, exclude_max=True),
    dec=st.floats(-90, 90),
    sigma=st.floats(0.001, 100),
    obs_id=st.text(max_size=40),
)
def test_a_written_record_reads_back(read, write, mjd, ra, dec, sigma, obs_id):
    row = LinkedObservation(
        1, 1, obs_id, 0, mjd, ra, dec, "G96", "a", sigma_ra_arcsec=sigma, sigma_dec_arcsec=1.0
    )
    (back,) = read(text(*write([row])), strict=True).rows
    assert_same_places([row._asdict()], [back], seconds=0.00051, arcsec=1e-4)
    assert back["sigma_ra_arcsec"] == pytest.approx(sigma, abs=1e-3)
    assert back.get("obs_id") in (obs_id.strip(), None)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("! aperture 0.41", "! aperture 41 cm", "line 13: aperture must be a plain number"),
        ("! aperture 0.41", "", "lacks `! aperture`"),
        ("! fRatio 6.3", "! design other", "only one `! design`"),
        ("! fRatio 6.3", "! colour red", "has no place"),
        ("! detector CCD", "! detector " + "C" * 26, "at most 25"),
    ],
)
def test_a_header_that_the_mpc_would_refuse(data, saved, old, new, cause):
    path = saved((data / "formats" / "2023MQ5.psv").read_text().replace(old, new))
    with pytest.raises(UserError, match=cause):
        read_headers(next(inputs.sources(path)))

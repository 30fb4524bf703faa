"""Alerts and other records: nested Parquet, Avro, JSON and workbooks."""

import datetime
import gzip
import io
import json
import sys
import tarfile
import zipfile

import fastavro
import openpyxl
import pandas
import pyarrow
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files import inputs, json_text
from heliolinc_db.formats.tables import avro
from tests.observation_files import CSV, GROUND, text, values

SOURCE = {
    "diaSourceId": 2**62 + 1, "midpointMjdTai": 60800.25, "ra": 10.0, "dec": -5.0, "band": "r",
    "psfFlux": 3630.780547701, "isNegative": False, "reliability": 0.75,
}  # fmt: skip
ALERT = {
    "diaObject": {"ra": 11.0, "dec": 6.0},
    "prvDiaSources": [SOURCE | {"ra": 12.0}],
    "diaSourceId": 1,
    "diaSource": SOURCE,
    "mpc_orbits": {"designation": "2020 AB"},
}
ALERTS = [ALERT, ALERT | {"diaSource": SOURCE | {"isNegative": True, "ra": 20.0}}]
FRAME = pandas.read_csv(io.StringIO(CSV), dtype={"obs_id": str, "station": str})
ROWS = json.loads(FRAME.to_json(orient="records"))
OPTICAL = {"stn": "G96", "obsTime": "2024-03-01T06:00:00Z", "ra": "180.15", "dec": "10.5"}


def avro_type(name, value):
    if isinstance(value, list):
        return {"type": "array", "items": avro_type(name, value[0])}
    if isinstance(value, dict):
        fields = [{"name": k, "type": ["null", avro_type(k, v)]} for k, v in value.items()]
        return {"type": "record", "name": name, "fields": fields}
    return {bool: "boolean", int: "long", float: "double", str: "string"}[type(value)]


def as_avro(records, codec="null", schema=None):
    fastavro.writer(stream := io.BytesIO(), schema or avro_type("alert", ALERT), records, codec)
    return stream.getvalue()


def as_tar(records):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w") as archive:
        for k, record in enumerate(records):
            entry = tarfile.TarInfo(f"{k}.avro")
            entry.size = len(content := as_avro([record]))
            archive.addfile(entry, io.BytesIO(content))
    return stream.getvalue()


def as_parquet(records, metadata=None):
    table = pyarrow.Table.from_pylist(records, metadata=metadata)
    pyarrow.parquet.write_table(table, stream := io.BytesIO())
    return stream.getvalue()


def as_lines(records):
    return text(*map(json.dumps, records))


def as_workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize(
    "write",
    [
        as_parquet,
        as_lines,
        lambda alerts: json.dumps(alerts, indent=1),
        lambda alerts: pandas.json_normalize(alerts).to_csv(index=False).replace(", ", " "),
        as_avro,
        lambda alerts: as_avro(alerts, "snappy"),
        lambda alerts: gzip.compress(as_avro(alerts, "deflate")),
        lambda alerts: gzip.compress(as_tar(alerts)),
    ],
)
def test_an_alerts_own_record_wins(read, write):
    first, second = values(read(write(ALERTS), strict=True))
    assert first == {
        "mjd_utc": round(60800.25 - 37 / 86400, 9), "ra_deg": 10, "dec_deg": -5, "station": "X05",
        "mag": 22.5, "band": "r", "obs_id": str(2**62 + 1), "reliability": 0.75, "is_negative": 0,
    }  # fmt: skip
    assert (second["ra_deg"], second["is_negative"]) == (20, 1)


def test_an_alerts_history_never_stands_in_for_it(read):
    found = read(as_lines([ALERT | {"diaSource": None}, ALERT]))
    assert [row["line_number"] for row in found.rows] == [2]
    assert found.rejects[0].reason == "diaSource.midpointMjdTai is missing"


def test_the_ways_to_write_a_sign_and_a_score(read):
    lines = (f"1,2459100.75,10,5,1,{sign},0.5,-999" for sign in ("t", "1", "f", "0", "-1", ""))
    rows = read(text("candid,jd,ra,dec,fid,isdiffpos,rb,drb", *lines)).rows
    assert [row.get("is_negative") for row in rows] == [0, 0, 1, 1, 1, None]
    assert not any("reliability" in row for row in rows)
    rows = read("midpointMjdTai,ra,dec,psfFlux\n60800.25,1,2,-9\n60800.25,2,2,9\n").rows
    assert [row["is_negative"] for row in rows] == [1, 0]


@pytest.mark.parametrize(
    "content",
    [
        *(FRAME.to_json(orient=way) for way in ("records", "columns", "split", "table", "index")),
        json.dumps({name: [row[name] for row in ROWS] for name in ROWS[0]}),
        json.dumps({"date": "today", "fields": [{"name": "ra"}], "results": ROWS}, indent=2),
        "\n".join(json.dumps(row, indent=2) for row in ROWS),
        as_lines(ROWS).replace("\n", "\r\n\r\n").encode("utf-16"),
        "# exported\n" + as_lines(ROWS),
        "```json\n" + as_lines(ROWS).replace("\n", ",\n") + "```",
    ],
    ids=range(11),
)
def test_json_of_any_shape_gives_the_same_rows(read, content):
    assert values(read(content, strict=True)) == values(read(CSV))


def test_json_streams_through_a_small_window(read, monkeypatch):
    monkeypatch.setattr(inputs, "BLOCK_BYTES", 70)
    monkeypatch.setattr(json_text, "LONGEST_VALUE", 300)
    found = read('{"reply": {"rows": [\n' + ",\n".join(map(json.dumps, ROWS * 9)) + "]}}")
    assert [row["line_number"] for row in found.rows] == list(range(2, 29))


def test_bad_lines_of_json_are_rejects(read):
    good = json.dumps(ROWS[0])
    listed = json.dumps(ROWS[0] | {"mag": [1]})
    found = read(text(good, good[:40], "total: 3", '{"ra": 1}', listed, good, good[:-1]))
    assert [row["line_number"] for row in found.rows] == [1, 6]
    assert sorted(reject.line_number for reject in found.rejects) == [2, 3, 4, 5, 7]


def test_ades_json_and_the_forms_of_the_mpcs_reply(read):
    elements = "".join(f"<{name}>{value}</{name}>" for name, value in OPTICAL.items())
    xml = f'<ades version="2022"><optical>{elements}</optical></ades>'
    expected = values(read(xml))
    block = {"obsContext": {"observatory": {"mpcCode": "G96"}}, "obsData": {"optical": OPTICAL}}
    radar = {"obsData": {"radar": [{"obsTime": OPTICAL["obsTime"], "delay": "1"}] * 2}}
    found = read(json.dumps({"ades": {"@version": "2022", "obsBlock": [block, radar]}}))
    assert (values(found), found.skipped) == (expected, {"radar": 2})
    for reply in ({"XML": xml, "OBS80": GROUND[0]}, {"XML": xml, "ADES_DF": [OPTICAL]}):
        assert values(read(json.dumps([reply]))) == expected
    for reply in ({"OBS80": text(*GROUND)}, {"OBS_DF": [{"obs80": line} for line in GROUND]}):
        assert read(json.dumps([reply | {"ADES_DF": None}])).rows == read(text(*GROUND)).rows


@pytest.mark.parametrize(("scale", "seconds"), [("utc", 0), ("tt", -69.184), (None, -37)])
def test_adam_cores_days_and_nanoseconds(read, caplog, scale, seconds):
    row = {
        "id": "a", "time": {"days": 60370, "nanos": 21600 * 10**9}, "ra": 180.0, "dec": 1.0,
        "ra_sigma": 0.25, "dec_sigma": 0.25, "radec_corr": 0.5, "observatory_code": "G96",
    }  # fmt: skip
    metadata = scale and {"time.scale": scale}
    catalog = row | {"exposure_duration": 30.0, "catalog_id": "c"}
    (found,) = read(as_parquet([catalog], metadata)).rows
    assert found["mjd_utc"] == pytest.approx(60370.25 + seconds / 86400, abs=1e-9)
    assert (found["sigma_ra_arcsec"], found["sigma_corr"], found["exposure_s"]) == (0.25, 0.5, 30)
    assert ("read as TAI" in caplog.text) == (scale is None)
    (difi,) = read(as_parquet([row | {"object_id": "x", "night": 1}], metadata)).rows
    assert difi["sigma_ra_arcsec"] == 900
    with pytest.raises(UserError, match="--sigma-unit"):
        read(as_parquet([row], metadata))


def test_a_workbook_as_people_keep_one(read, caplog):
    header = ["id", "Date", "UT", "RA (deg)", "Dec", None, "Station"]
    row = [7, datetime.date(2024, 3, 1), datetime.time(6), 180.15, 10.5, None, 24]
    march = [["My survey"], [], header, row, [], header, [2.0**60, *row[1:]], [8, *row[1:], "x"]]
    found = read(as_workbook(notes=[["a", "b", "c"]], march=march, april=[header, row]))
    assert [one["line_number"] for one in found.rows] == [4, 8, 10]
    assert values(found)[0] == {
        "obs_id": "7", "mjd_utc": 60370.25, "ra_deg": 180.15, "dec_deg": 10.5, "station": "024",
    }  # fmt: skip
    assert "was rounded" in found.rejects[0].reason
    assert "the sheet notes is left out" in caplog.text


def with_sheet(xml):
    with zipfile.ZipFile(stream := io.BytesIO(as_workbook()), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet9.xml", xml)
    return stream.getvalue()


def nested(depth):
    return {"a": nested(depth - 1)} if depth else 1


def record_of(kind):
    return {"type": "record", "name": "r", "fields": [{"name": "a", "type": kind}]}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: json.dumps(ROWS)[:-30], "cut short"),
        (lambda: json.dumps(ROWS)[:-1], "cut short"),
        (lambda: '{"a": 1}', "holds no observations"),
        (lambda: "[]", "holds no observations"),
        (lambda: '[{"mpc_orb": []}]', "holds orbits"),
        (lambda: "[" * 40 + json.dumps(ROWS) + "]" * 40, "nested more than 32"),
        (lambda: '{"a":' * 100_000, "nested"),
        (lambda: json.dumps(ROWS[0] | nested(40)), "nested more than 32"),
        (lambda: as_lines([ROWS[0], dict.fromkeys(range(10_001))]), "10,000 different names"),
        (lambda: as_parquet([ROWS[0] | nested(40)]), "nested more than 32"),
        (lambda: as_avro(ALERTS)[:-20], "truncated"),
        (lambda: as_avro([], schema=record_of(["null", "r"])), "nested more than 32"),
        (lambda: as_avro([], schema=record_of({"type": "array", "items": "null"})), "nothing"),
        (lambda: as_avro([], schema="long"), "no records"),
        (lambda: as_tar(ALERTS).rstrip(b"\0"), "truncated"),
        (lambda: gzip.compress(as_tar(ALERTS))[:-6], "truncated"),
        (lambda: as_workbook(), "holds no table"),
        (lambda: as_workbook()[:-30], "truncated"),
        (lambda: with_sheet('<!DOCTYPE a [<!ENTITY b "c">]><a/>'), "entity"),
        (lambda: with_sheet("<a>" * 40), "nested more than 32"),
        (lambda: with_sheet(b" " * (70 << 20)), "expands"),
        (lambda: b"\xd0\xcf\x11\xe0" + bytes(600), "save it as xlsx"),
    ],
)
def test_a_refusal_names_its_cause(read, make, cause):
    with pytest.raises(UserError, match=cause):
        read(make())


def test_a_block_of_avro_is_measured_before_it_is_unpacked(read, monkeypatch):
    monkeypatch.setattr(avro, "LARGEST_BLOCK_BYTES", 2000)
    with pytest.raises(UserError, match="a block of records is larger"):
        read(as_avro(ALERTS * 50, "deflate"))


def test_a_missing_extra_is_named(read, monkeypatch):
    for content, module, extra in (
        (as_avro(ALERTS), "fastavro", "avro"),
        (as_workbook(), "openpyxl", "xlsx"),
    ):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(UserError, match=rf"pip install 'heliolinc-db\[{extra}\]'"):
            read(content)


@pytest.mark.parametrize(
    "whole",
    [
        as_lines(ALERTS).encode(),
        json.dumps({"data": ROWS}).encode(),
        as_avro(ALERTS),
        as_tar(ALERTS),
    ],
    ids=["lines", "json", "avro", "tar"],
)
@settings(max_examples=40)
@given(share=st.floats(0, 1), length=st.integers(0, 9), new=st.binary(max_size=3))
def test_damage_gives_valid_rows_or_a_message(read, whole, share, length, new):
    start = int(share * len(whole.rstrip(b"\0")))
    try:
        rows = read(whole[:start] + new + whole[start + length :]).rows
    except UserError as error:
        assert "input" in str(error)
    else:
        assert all(0 <= row["ra_deg"] < 360 and abs(row["dec_deg"]) <= 90 for row in rows)

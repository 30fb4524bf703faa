"""The same observations, saved and spelled in other ways."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files import inputs
from tests.observation_files import CSV, GROUND, ROVING, SATELLITE, text, values

OBS80 = text(*GROUND, *SATELLITE, *ROVING)
PSV = "# version=2022\ntrkSub|stn|obsTime|ra|dec\nab1|G96|2024-03-01T06:00:00Z|180.15|-0.5\n"
XML = """<?xml version="1.0"?>
<ades><optical><stn>G96</stn><obsTime>2024-03-01T06:00:00Z</obsTime>
<ra>180.15</ra><dec>-0.5</dec></optical></ades>
"""
SAMPLES = {"obs80": OBS80, "csv": CSV, "psv": PSV, "xml": XML, "tsv": CSV.replace(",", "\t")}


def zipped(*members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("__MACOSX/._0", b"\0\5")
        for k, member in enumerate(members):
            archive.writestr(f"night/{k}", member)
    return stream.getvalue()


def tarred(*members):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w") as archive:
        for k, member in enumerate(members):
            entry = tarfile.TarInfo(f"./{k}")
            entry.size = len(member)
            archive.addfile(entry, io.BytesIO(member))
    return stream.getvalue()


PACKERS = {
    "gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zip": zipped,
    "tar.gz": lambda content: gzip.compress(tarred(content)),
    "gzip in zip": lambda content: zipped(gzip.compress(content)),
}  # fmt: skip
SAVED = {
    "bom": lambda content: content.encode("utf-8-sig"),
    "utf-16": lambda content: content.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda content: content.encode("utf-16-be"),
    "utf-32": lambda content: content.encode("utf-32"),
    "crlf": lambda content: content.replace("\n", "\r\n"),
    "cr": lambda content: content.replace("\n", "\r"),
    "unended": lambda content: content.rstrip("\n"),
    "blank rows": lambda content: "\n" + content.replace("\n", "\n \n"),
    "padded": lambda content: content.replace("\n", "   \n"),
    "indented": lambda content: text(*(f"  {line}" for line in content.splitlines())),
    "trimmed": lambda content: text(*(line.strip(" ") for line in content.splitlines())),
    "no-break spaces": lambda content: content.replace(" ", "\xa0"),
} | {name: lambda content, pack=pack: pack(content.encode()) for name, pack in PACKERS.items()}


@pytest.mark.parametrize("way", SAVED)
def test_ways_of_saving(read, way):
    for name, content in SAMPLES.items():
        assert values(read(SAVED[way](content), strict=True)) == values(read(content)), name


@pytest.mark.parametrize("name", ["obs80", "csv", "psv", "tsv"])
def test_a_title_in_a_legacy_code_page(read, name):
    content = f"Astéroïdes, nuit du 1er mars\n\n{SAMPLES[name]}".encode("cp1252")
    assert values(read(content, strict=True)) == values(read(SAMPLES[name]))


def test_a_value_in_a_legacy_code_page_asks_for_it(read):
    content = CSV.replace("ab12cd", "Cérès").encode("cp1252")
    assert "--encoding" in read(content).rejects[0].reason
    assert read(content, encoding="cp1252").rows[0]["trksub"] == "Cérès"


@pytest.mark.parametrize(
    "content",
    [
        CSV.replace(",", ";").replace(".", ","),
        "sep=;\n" + CSV.replace(",", ";") + ";;;;;;;\n",
        CSV.replace("mjd_utc,ra_deg,dec_deg", "MJD (UTC),RA [deg],Dec_Deg").replace("G96", "g96"),
        CSV.replace(",024,", ",24,"),
        CSV.replace(",024,", ",24.0,"),
        CSV.replace("G96,ab12cd", '"G96","ab12cd"').replace(",,,", ',NA,"",'),
        CSV.replace(",", " , "),
        CSV.replace("-0.01", "\u22121E-2").replace(",,,", ",NaN,NULL,"),
        text(
            *('"' + line.replace(",", '","').replace(".", ",") + '"' for line in CSV.splitlines())
        ),
    ],
    ids=[
        "decimal commas",
        "excel",
        "case",
        "leading zero",
        "pandas",
        "r",
        "spaced",
        "spelling",
        "quoted",
    ],
)
def test_ways_of_writing_a_table(read, content):
    assert values(read(content, strict=True)) == values(read(CSV))


@pytest.mark.parametrize(
    "time",
    [
        "60370.75", "2460371.25", "6.037075e4", "2024-03-01T18:00:00Z", "2024-03-01 18:00:00.000",
        "2024-03-01t18:00:00z", "2024/03/01 18:00:00 UTC", "2024-03-02T03:30:00+09:30",
        "20240301T180000", "2024 03 01.75", "2024 Mar. 1.75", "1 March 2024 18:00:00",
        "Mar 1, 2024 6:00:00 PM", "01.03.2024 18:00:00", "2024-Mar-01 18:00:00,0",
    ],
)  # fmt: skip
def test_spellings_of_a_time(read, time):
    (row,) = read(f"utc;ra_deg;dec_deg;stn\n{time};1;2;G96").rows
    assert row["mjd_utc"] == pytest.approx(60370.75, abs=1e-9)


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("date,time", "2024-03-01,18:00:00"),
        ("UT,DATE-OBS", "18:00:00.0,2024-03-01"),
        ("date,time", "2024-03-01,2024-03-01T18:00:00"),
        ("date,time", "2024-03-01T18:00:00,"),
        ("date,utc", "2024-03-01,60370.75"),
        ("date,time,mjd_utc", "2020-01-01,00:00:00,60370.75"),
    ],
)
def test_the_date_and_the_time_in_two_columns(read, names, cells):
    assert read(f"{names},ra_deg,dec_deg,stn\n{cells},1,2,G96").rows[0]["mjd_utc"] == 60370.75


@pytest.mark.parametrize(
    ("ra", "dec"),
    [
        ("12:00:36", "-00:30:00"), ("12 00 36.0", "-0 30"), ("12h00m36s", "-0d30m00s"),
        ("12:00.6", "\u22120°30\u203200\u2033"), ("180.15°", "-0.5 deg"), ("12.01h", "-.5"),
        ("180d09m00s", "- 00 30 00,0"),
    ],
)  # fmt: skip
def test_spellings_of_angles(read, ra, dec):
    (row,) = read(f"mjd_utc;RA;Dec;stn\n60370;{ra};{dec};G96").rows
    assert (row["ra_deg"], row["dec_deg"]) == pytest.approx((180.15, -0.5))


@pytest.mark.parametrize("name", PACKERS)
def test_a_truncated_archive_is_refused(read, name):
    whole = PACKERS[name](OBS80.encode())
    for size in (len(whole) // 2, len(whole) - 3):
        with pytest.raises(UserError, match="truncated or damaged"):
            read(whole[:size])


@pytest.mark.parametrize(
    "damaged",
    [
        tarred(CSV.encode(), OBS80.encode())[:1024],
        tarred(CSV.encode(), OBS80.encode())[:1700],
        zipped(CSV, OBS80).replace(b"sat0001", b"sat0002"),
    ],
    ids=["between members", "in a member", "checksum"],
)
def test_a_damaged_archive_gives_not_even_its_first_member(saved, damaged):
    with pytest.raises(UserError, match="truncated or damaged"):
        next(inputs.sources(saved(damaged)))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: b"", "empty"),
        (lambda: b"\xef\xbb\xbf \n\n", "empty"),
        (lambda: gzip.compress(b""), "empty"),
        (lambda: bytes(range(256)) * 10, "binary"),
        (lambda: "Dear colleague,\nno data tonight.\n", "neither 80-column"),
        (lambda: "<html><body>404 Not Found</body></html>", "neither 80-column"),
        (lambda: CSV + "9" * (2 << 20), "line 5: the line is longer than"),
        (lambda: zipped(zipped(zipped(zipped(CSV)))), "nested more than 3"),
        (lambda: zipped(), "holds no files"),
        (lambda: _workbook(), "save the table as CSV"),
        (lambda: gzip.compress(tarred(bytes(70 << 20))), "expands more than 500-fold"),
    ],
)
def test_what_holds_no_observations_is_refused(read, make, cause):
    with pytest.raises(UserError, match=cause):
        read(make())


def _workbook():
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
    return stream.getvalue()


insertions = st.binary(max_size=3) | st.sampled_from([*"\"\n,|\t-#<' :é", "e999"]).map(str.encode)


@pytest.mark.parametrize("name", SAMPLES)
@given(edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), insertions), max_size=4))
def test_damage_gives_valid_rows_rejects_or_a_message(read, name, edits):
    content = bytearray(SAMPLES[name].encode())
    for share, length, new in edits:
        start = int(share * len(content))
        content[start : start + length] = new
    try:
        batch = read(bytes(content))
    except UserError as error:
        assert "input" in str(error)
        return
    for row in batch.rows:
        assert 0 <= row["ra_deg"] < 360 and abs(row["dec_deg"]) <= 90 and abs(row["mjd_utc"]) < 2e5
    assert all(reject.reason and reject.line_number > 0 for reject in batch.rejects)

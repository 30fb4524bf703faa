"""Small files that would decode to far more are refused first, and bad JSON costs linear time."""

import gzip
import io
import json

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files import inputs, json_text
from heliolinc_db.formats.tables import parquet
from tests.formats.tables.test_records import ROWS, as_avro, as_tar, record_of, with_sheet
from tests.observation_files import text

ROW = {"mjd_utc": 60370.25, "ra": 10.0, "dec": 5.0, "station": "G96"}


@pytest.fixture(autouse=True)
def _small_allowance(monkeypatch):
    monkeypatch.setattr(inputs, "_EXPANSION_ALLOWED_BYTES", 1 << 20)


def repeated(n_rows, writing=None, **more):
    table = pyarrow.table({k: pyarrow.repeat(v, n_rows) for k, v in (ROW | more).items()})
    stream = io.BytesIO()
    pyarrow.parquet.write_table(table, stream, compression="zstd", **writing or {})
    return stream.getvalue()


LONG = "x" * 10_000
DELTA = {"use_dictionary": False, "column_encoding": {"band": "DELTA_BYTE_ARRAY"}}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: repeated(100_000), "expands"),
        (lambda: repeated(200, {"use_dictionary": False}, band=LONG), "expands"),
        (lambda: repeated(200, band=LONG), "band holds a value longer"),
        (lambda: repeated(200, {"store_schema": False}, x={"band": LONG}), "x.band holds a value"),
        (lambda: repeated(200, DELTA, band=LONG), "band holds a value longer"),
        (lambda: repeated(200, band=pyarrow.scalar(LONG, pyarrow.binary(len(LONG)))), "expands"),
        (lambda: repeated(2, band=["r"]), "band holds neither numbers nor text"),
    ],
)
def test_parquet_is_measured_before_it_is_decoded(read, monkeypatch, make, cause):
    monkeypatch.setattr(parquet, "_LARGEST_BATCH_BYTES", 1 << 20)
    monkeypatch.setattr(parquet, "_from_arrow", lambda _: pytest.fail("it was decoded"))
    with pytest.raises(UserError, match=cause):
        read(make())


@pytest.mark.parametrize("writing", [None, DELTA, {"use_dictionary": False}])
def test_short_texts_and_unused_columns_pass(read, monkeypatch, writing):
    monkeypatch.setattr(parquet, "_LARGEST_BATCH_BYTES", 100)
    no_id = pyarrow.scalar(None, pyarrow.string())
    rows = read(repeated(200, writing, band="r", obs_id=no_id, notes=LONG)).rows
    assert [row["band"] for row in rows] == ["r"] * 200


def doubling(depth):
    """A record of 2**depth nulls."""
    if not depth:
        return "null"
    again = f"r{depth - 1}" if depth > 1 else "null"
    fields = [{"name": "a", "type": doubling(depth - 1)}, {"name": "b", "type": again}]
    return {"type": "record", "name": f"r{depth}", "fields": fields}


FLAGS = record_of({"type": "array", "items": "boolean"})


def test_avro_is_measured_before_it_is_decoded(read):
    with pytest.raises(UserError, match="expands"):
        read(as_avro([{"a": [True] * 100_000}] * 3, "deflate", FLAGS))
    header = as_avro([], schema=record_of(["null", doubling(30)]))
    with pytest.raises(UserError, match="expands"):
        read(header + b"\x02\x02\x02" + header[-16:])


def test_the_alerts_of_an_archive_are_measured_together(read, monkeypatch):
    alert = as_avro([{"a": [True] * 100_000}], "deflate", FLAGS)
    monkeypatch.setattr("tests.formats.tables.test_records.as_avro", lambda _: alert)
    with pytest.raises(UserError, match="expands"):
        read(gzip.compress(as_tar([{}] * 9)))


def test_a_workbooks_cells_are_counted_before_they_are_held(read):
    with pytest.raises(UserError, match=r"expands.*save the table as CSV"):
        read(with_sheet("<row>" + "<c/>" * 50_000 + "</row>"))


def test_cells_far_from_a_table_spoil_nothing(read):
    book = openpyxl.Workbook()
    for row in (ROW.keys(), ROW.values(), ROW.values()):
        book.active.append(list(row))
    book.active["XFD1"].fill = openpyxl.styles.PatternFill("solid", "FFFF00")
    book.active["XFD2"] = "a note"
    book.save(stream := io.BytesIO())
    assert len(read(stream.getvalue(), strict=True).rows) == 2


@pytest.mark.parametrize("bad", ['{"ra": 1,}', '{"ra": 1, "dec":'])
def test_the_decoder_sees_each_bad_line_only_a_few_times(read, monkeypatch, bad):
    sizes = []

    class Decoder(json.JSONDecoder):
        def raw_decode(self, text):
            sizes.append(len(text))
            return super().raw_decode(text)

    monkeypatch.setattr(json_text, "_DECODER", Decoder())
    good = json.dumps(ROWS[0])
    found = read(text(good, *[bad] * 2000))
    assert (len(found.rows), len(found.rejects)) == (1, 2000)
    assert sum(sizes) < 2100 * 1024
    with pytest.raises(UserError, match=r"line 1: the JSON is malformed.*no line could be read"):
        read(text(*[good[:-1] + ",}"] * 20))


VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=12,
)


@settings(max_examples=25)
@given(value=VALUES)
def test_a_windows_end_may_fall_anywhere_in_a_value(value):
    written = json.dumps(value)
    expected = json_text._DECODER.raw_decode(written)
    for size in range(1, min(len(written), 200) + 20):
        cursor = json_text.Cursor([written + "\n" * 40])
        cursor.peek()
        cursor._window = size
        assert cursor.look() == expected

import numpy as np
import psycopg
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliolinc_db.store.core import copy
from heliolinc_db.store.core.connection import connect, reserve_ids, scalar
from heliolinc_db.store.core.copy import copy_in, copy_out

ROW = np.dtype(
    [("big", "i8"), ("small", "i4"), ("wide", "f8"), ("narrow", "f4"), ("flag", "?"),
     ("word", "S48"), ("matrix", "f8", (2, 2))]
)  # fmt: skip
rows = st.tuples(
    st.integers(-(2**63), 2**63 - 1),
    st.integers(-(2**31), 2**31 - 1),
    st.floats(),
    st.floats(width=32),
    st.booleans(),
    st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=12).map(str.encode),
    st.floats(-1e9, 1e9).map(lambda x: [[x, 1], [2, -x]]) | st.just([[np.nan] * 2] * 2),
)


@pytest.fixture(scope="module")
def table(new_database):
    with connect(new_database(empty=True)) as connection:
        connection.execute(
            "CREATE TEMP TABLE t (n serial, big bigint, small integer, wide float8, narrow real,"
            " flag boolean, word text, matrix float8[])"
        )
        yield connection


@given(st.lists(rows, max_size=30), st.sampled_from([1, 300, 1 << 21]))
def test_arrays_round_trip_in_blocks_of_any_size(table, listed, block_bytes):
    sent = np.array(listed, ROW)
    table.execute("DELETE FROM t")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(copy, "_BLOCK_BYTES", block_bytes)
        copy_in(table, "t", {name: sent[name] for name in ROW.names})
    received = copy_out(table, "SELECT * FROM t ORDER BY n", ROW)
    for name in ROW.names:
        np.testing.assert_array_equal(received[name], sent[name])
    as_psycopg_reads = table.execute("SELECT big, word FROM t ORDER BY n").fetchall()
    assert as_psycopg_reads == [(row[0], row[5].decode() or None) for row in listed]


def test_nulls_and_constants(table):
    table.execute("DELETE FROM t")
    masked = np.ma.masked_equal([1, -1], -1)
    copy_in(
        table, "t", {"big": masked, "wide": [np.nan, 2], "word": "é'", "small": 7, "flag": None}
    )
    stored = table.execute("SELECT big, wide, word, small, flag FROM t ORDER BY n").fetchall()
    assert stored == [(1, None, "é'", 7, None), (None, 2, "é'", 7, None)]
    assert copy_out(table, "SELECT * FROM t WHERE wide = %s", ROW, [2])["big"].tolist() == [-1]


def test_nulls_read_as_blanks_and_long_text_is_cut(table):
    query = """
        SELECT NULL AS small, NULL AS flag, 'abcdef' AS word, NULL AS none,
               ARRAY[1, NULL, 3] AS short, ARRAY[1, 2, 3] AS long, NULL AS absent
    """
    fields = [("small", "i4"), ("flag", "?"), ("word", "S4"), ("none", "S2"),
              ("short", "f8", 4), ("long", "f8", 2), ("absent", "f8", 2)]  # fmt: skip
    (row,) = copy_out(table, query, fields).tolist()
    nan = np.nan
    np.testing.assert_equal(row, (-1, False, b"abcd", b"", [1, nan, 3, nan], [1, 2], [nan, nan]))


def test_an_error_midway_is_raised_and_the_connection_goes_on(table):
    with pytest.raises(psycopg.errors.DivisionByZero):
        copy_out(table, "SELECT 1 / (5000 - n) AS x FROM generate_series(1, 9000) n", [("x", "i4")])
    assert scalar(table, "SELECT 1") == 1


def test_reserved_ids_never_overlap(connection):
    assert [reserve_ids(connection, "cluster_ids", count) for count in (3, 1, 10, 1)] == [
        1,
        4,
        5,
        15,
    ]

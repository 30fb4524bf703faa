"""Arrow's splitting of rows gives what our own gives, a line at a time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heliolinc_db.errors import UserError
from heliolinc_db.formats.tables import delimited
from tests.observation_files import text

NAMES = ["mjd_utc", "obs_id", "ra", "dec", "mag", "station", "note"]
ROW = ["60370.25", "a", "10.123456789012345", "-5", "19.5", "G96", "x"]
ODD = st.sampled_from(
    ["", " ", '""', '"7"', ' "7"', '"a,b"', '"a ""b"""', '5"', '"a', '"a"b', '"a\nb"', "#", "NaN",
     "inf", "+1", "1e1", "1_0", "0x1", " 4 ", "400", "1,5", "é", "y" * 300, "\t", '"a  b"', "NULL"]
)  # fmt: skip
CHANGES = st.lists(st.tuples(st.integers(0, 6), ODD), max_size=2)
LINES = CHANGES.map(lambda changes: [dict(changes).get(k, one) for k, one in enumerate(ROW)])
OTHERS = st.sampled_from([[""], [""] * 7, ['""'] * 7, ROW[:5], [*ROW, ""], [*ROW, "y"], NAMES])


@settings(max_examples=80)
@given(rows=st.lists(LINES | OTHERS, max_size=6), delimiter=st.sampled_from(",;|\t "))
def test_both_ways_to_split_agree(read, rows, delimiter):
    content = text(*map(delimiter.join, [NAMES, ROW, *rows]))

    def outcome():
        try:
            found = read(content)
        except UserError as error:
            return str(error)
        named = sorted((one.line_number, one.reason.split(" is ")[0]) for one in found.rejects)
        return found.rows, named, found.skipped

    together = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited._Rows, "_plain_lines", lambda *_: np.zeros(0, np.int64))
        assert together == outcome()

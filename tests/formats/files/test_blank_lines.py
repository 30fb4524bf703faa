"""Blank lines in their millions cost no parsing."""

import gzip

import pytest

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files import inputs

HEADER = b"mjd,ra,dec\n"


@pytest.mark.parametrize("line", [b"\n", b" \r\n"])
def test_a_bomb_is_refused_before_any_of_it_is_parsed(tmp_path, line):
    path = tmp_path / "blank.csv.gz"
    path.write_bytes(gzip.compress(HEADER) + gzip.compress(line * (1 << 23)) * 9)
    with pytest.raises(UserError, match="expands more than"):
        next(inputs.text_blocks(next(inputs.sources(path))))


def test_long_runs_of_blank_lines_are_passed_over_and_still_counted(tmp_path):
    path = tmp_path / "blank.csv.gz"
    path.write_bytes(gzip.compress(HEADER + b"\n" * 9_000_000 + b"a\n" + b"\n" * 5000 + b"b\n"))
    lines = list(inputs.text_lines(next(inputs.sources(path))))
    assert [line for line in lines[1:] if line[1]] == [(9_000_002, "a"), (9_005_003, "b")]
    assert len(lines) < 20_000

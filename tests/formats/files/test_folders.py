"""Which files of a folder are read."""

import os

import pytest

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files.folders import files_under
from heliolinc_db.formats.options import ReadOptions

NAMES = ["a.csv", "b.obs", "logs/run.txt", "old/2015/c.csv", "old/d.csv"]


@pytest.fixture
def top(tmp_path):
    for name in [*NAMES, ".hidden/e.csv", "../outside/f.csv"]:
        (path := tmp_path / "top" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(name)
    return tmp_path / "top"


def names(top, **patterns):
    return [str(path.relative_to(top)) for path in files_under(top, ReadOptions(**patterns))]


def test_links_are_followed_and_each_file_comes_once_by_its_own_name(top):
    (top / "0-latest.csv").symlink_to("old/d.csv")
    (top / "0-again").symlink_to("old")
    (top / "z-hard.csv").hardlink_to(top / "a.csv")
    (top / "y").symlink_to("../outside")
    assert names(top) == [*NAMES, "y/f.csv"]


def test_loops_dangling_links_and_pipes_are_left_out_with_a_warning(top, caplog):
    (top / "old/back").symlink_to("..")
    (top / "up").symlink_to("..")
    (top / "self").symlink_to("self")
    (top / "dangling.csv").symlink_to("gone")
    os.mkfifo(top / "pipe")
    assert names(top) == NAMES
    for name in ("up", "self", "dangling.csv", "pipe"):
        assert f"{top / name} is left out" in caplog.text


@pytest.mark.parametrize(
    ("patterns", "expected"),
    [
        ({"include": "*.csv"}, ["a.csv", "old/2015/c.csv", "old/d.csv"]),
        ({"include": ["*.obs", "2015"]}, ["b.obs", "old/2015/c.csv"]),
        ({"exclude": ["old/", "*.txt"]}, ["a.csv", "b.obs"]),
        ({"include": "*.csv", "exclude": "old/2*"}, ["a.csv", "old/d.csv"]),
    ],
)
def test_patterns(top, patterns, expected):
    assert names(top, **patterns) == expected
    assert ReadOptions(**patterns).that_change_values() == {}


def test_patterns_that_admit_nothing_are_named(top):
    with pytest.raises(UserError, match="--include"):
        names(top, include="*.fits")

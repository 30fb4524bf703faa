"""Compiled code can be run in Python, and an edit to any module is noticed."""

import ast
import math
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from heliolinc_db import compiled
from heliolinc_db.jobs import version
from heliolinc_db.orbits.fit import ORBIT, set_orbit
from heliolinc_db.orbits.kepler import kepler_states, kepler_step
from heliolinc_db.sky.vectors import unit
from tests import skies


def test_a_helper_called_from_python_agrees_with_its_machine_code():
    x, v = (2.5, 0.1, 0.0), (0.001, 0.011, 0.002)
    expected = kepler_states(np.array([x + v]), 900.0)[0]
    assert np.concatenate(kepler_step(x, v, days=900.0)) == pytest.approx(expected, rel=1e-12)


def test_no_compiled_function_counts_from_the_end_of_an_array():
    """Machine code would read before its start."""
    found = []
    for path in Path(compiled.__file__).parent.rglob("*.py"):
        for function in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            marks = map(ast.unparse, getattr(function, "decorator_list", []))
            if {"kernel", "helper", "inlined"}.intersection(marks):
                found += [
                    f"{path}, line {node.lineno}"
                    for node in ast.walk(function)
                    if isinstance(node, ast.Subscript)
                    and any(
                        ast.unparse(index).startswith("-")
                        for index in getattr(node.slice, "elts", [node.slice])
                    )
                ]
    assert found == []


def test_other_numba_code_still_counts_from_the_end():
    assert compiled.kernel(lambda values: values[0])(np.arange(3)) == 0
    assert numba.njit(lambda values, k: values[k])(np.arange(3), -1) == 2


def test_a_helper_writes_to_a_record_of_a_plain_array():
    orbits = np.zeros(2, ORBIT)
    set_orbit(orbits[1], 60000.0, (1.0, 2.0, 3.0), (4.0, 5.0, 6.0))
    assert orbits["epoch_mjd_tdb"].tolist() == [0, 60000]
    assert orbits["state"][1].tolist() == [1, 2, 3, 4, 5, 6]


def test_arithmetic_in_python_fails_as_it_does_when_compiled():
    @compiled.inlined
    def awkward(record, zero):
        return math.sqrt(zero - 1), math.log(zero), 1 / zero, record.size * record.size

    record = np.array([(100_000,)], [("size", "i4")])[0]
    np.testing.assert_equal(awkward(record, 0.0), (np.nan, -np.inf, np.inf, 10**10))
    assert np.isnan(unit((0.0, 0.0, 0.0))).all()


@pytest.mark.parametrize(
    "statement",
    [
        "from heliolinc_db.sky.near import A",
        "from heliolinc_db.sky import near",
        "from heliolinc_db.sky import (\n    A,\n    near as other,\n)",
        "import heliolinc_db.sky.near",
        "from heliolinc_db import top",
    ],
)
def test_the_cache_stamp_follows_every_form_of_import(statement, tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "_PACKAGE", tmp_path)
    (tmp_path / "sky").mkdir()
    (tmp_path / "user.py").write_text(statement)
    (tmp_path / "sky/near.py").write_text("from heliolinc_db.top import A")

    def stamp_after_writing(name, text):
        (tmp_path / name).write_text(text)
        compiled._stamp.cache_clear()
        compiled._source.cache_clear()
        return compiled._stamp(str(tmp_path / "user.py"))

    before = stamp_after_writing("top.py", "A = 1")
    assert stamp_after_writing("unrelated.py", "A = 2") == before
    assert stamp_after_writing("top.py", "A = 2") != before


def test_an_earlier_releases_cache_may_name_a_type_that_is_gone(tmp_path):
    for name in ("Old", "New"):
        (tmp_path / "module.py").write_text(
            "import collections\n"
            "from heliolinc_db.compiled import kernel\n"
            f"{name} = collections.namedtuple('{name}', 'a')\n"
            "first = kernel(lambda record: record.a)\n"
            f"assert first({name}(1)) == 1\n"
        )
        subprocess.run([sys.executable, "-Bc", "import module"], cwd=tmp_path, check=True)


@pytest.mark.parametrize("name", ["ragged.py", "__init__.py", "a/b/c.py", "a/presets/neo.toml"])
def test_the_code_version_sees_every_module_and_preset(name, tmp_path, monkeypatch):
    monkeypatch.setattr(version, "_PACKAGE", tmp_path)
    before = version.code_version.__wrapped__()
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("a = 1")
    assert version.code_version.__wrapped__() != before


def test_a_small_sky_links_with_nothing_compiled(url, tmp_path):
    sky = skies.simulate(3, skies.survey.nightly_visits(skies.NIGHTS[:4]), false_per_visit=1)
    script = """if True:
        import sys, heliolinc_db
        client = heliolinc_db.connect(sys.argv[1])
        client.ingest(sys.argv[2])
        client.link(preset="main-belt")
    """
    subprocess.run(
        [
            sys.executable,
            "-W",
            "error::RuntimeWarning",
            "-c",
            script,
            url,
            sky.write(tmp_path / "sky.csv"),
        ],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        cwd=Path(__file__).parent.parent,
        check=True,
    )
    assert set(sky.found(url)) == {0, 1, 2}

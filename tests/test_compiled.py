"""Compiled code can be run in Python, and an edit to any module is noticed."""

import math
import os
import subprocess
import sys
from pathlib import Path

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


def test_indexes_and_slices_mean_what_they_do_in_python():
    @compiled.inlined
    def ends(values, k):
        return values[-1], values[k], len(values[:-1]), values[k:][0], len(values[::-1][1:k])

    through_kernel = compiled.kernel(lambda values, k: ends(values, k))
    values = np.arange(10, 15)
    for k in range(-5, 5):
        assert through_kernel(values, k) == ends.py_func(values, k)


def test_an_untested_numba_compiles_as_it_is_and_its_code_is_kept(tmp_path):
    (tmp_path / "module.py").write_text(
        "import sys, numba, numpy\n"
        "numba.__version__ = '0.999.0'\n"
        "sys.modules['heliolinc_db.machine_code'] = None\n"
        "from heliolinc_db.compiled import helper, kernel\n"
        "last = helper(lambda values: values[-1])\n"
        "twice = kernel(lambda values: 2 * last(values))\n"
        "print(twice(numpy.arange(4)), twice.stats.cache_hits.total())\n"
    )
    command = [sys.executable, "-Bc", "import module"]
    assert [subprocess.check_output(command, cwd=tmp_path) for _ in "12"] == [b"6 0\n", b"6 1\n"]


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


@pytest.mark.parametrize("name", ["ragged.py", "__init__.py", "a/b/c.py", "a/presets/neo.toml"])
def test_the_code_version_sees_every_module_and_preset(name, tmp_path, monkeypatch):
    monkeypatch.setattr(version, "_PACKAGE", tmp_path)
    before = version.code_version.__wrapped__()
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("a = 1")
    assert version.code_version.__wrapped__() != before


def link_in_new_process(url, file, preset, **environment):
    script = """if True:
        import sys, heliolinc_db
        client = heliolinc_db.connect(sys.argv[1])
        client.ingest(sys.argv[2])
        client.link(preset=sys.argv[3])
    """
    subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", script, url, file, preset],
        env=os.environ | environment,
        cwd=Path(__file__).parent.parent,
        check=True,
    )


def test_a_small_sky_links_with_nothing_compiled(url, tmp_path):
    sky = skies.simulate(3, skies.survey.nightly_visits(skies.NIGHTS[:4]), false_per_visit=1)
    link_in_new_process(url, sky.write(tmp_path / "sky.csv"), "main-belt", NUMBA_DISABLE_JIT="1")
    assert set(sky.found(url)) == {0, 1, 2}


@pytest.mark.skipif(
    not os.environ.get("HELIOLINC_TEST_STOCK"), reason="it compiles for minutes; .ci/run runs it"
)
def test_stock_numba_with_bounds_checks_links_the_same(url, new_database, tmp_path):
    sky = skies.simulate({"main-belt": 60, "neo": 15, "tno": 5}, efficiency=0.8, false_per_visit=60)
    file = sky.write(tmp_path / "sky.csv")
    checked = new_database()
    link_in_new_process(
        checked, file, "default", HELIOLINC_STOCK_NUMBA="1", NUMBA_BOUNDSCHECK="1", NUMBA_OPT="0"
    )
    link_in_new_process(url, file, "default")
    assert len(sky.found(url)) > 60
    assert skies.partition(checked) == skies.partition(url)
    query = "SELECT q_au, e, i_deg FROM linkage_summary ORDER BY linkage_id"
    np.testing.assert_allclose(skies.rows(checked, query), skies.rows(url, query), rtol=1e-3)

"""One mistyped year costs a warning, and no table of the planets through the centuries."""

import json

import numpy as np
import pytest

from heliolinc_db.simulation.files import write_catalogue
from heliolinc_db.sky import planets
from heliolinc_db.sky.eras import planets_around
from tests.skies import simulate, value

SKY = simulate(12)


@pytest.fixture(autouse=True)
def few_planets(monkeypatch):
    blocks, tabulate = set(), planets._block

    def counted(number, source):
        blocks.add(number)
        assert len(blocks) < 60, "the planets are tabulated for years on end"
        return tabulate(number, source)

    monkeypatch.setattr(planets, "_block", counted)


def mistyped(sky, path, year):
    """The file, with its first two lines again under another year."""
    lines = sky.write(path).read_text().splitlines(keepends=True)
    path.write_text("".join(lines + [f"{line[:15]}{year}{line[19:]}" for line in lines[:2]]))
    return len(lines) + 1


@pytest.mark.parametrize("year", [1625, 2125])
def test_the_rest_is_linked_and_named(cli, url, tmp_path, year):
    line = mistyped(SKY, tmp_path / "sky.obs", year)
    write_catalogue(tmp_path / "orbits.json", SKY.bodies)
    cli("catalog", "load", tmp_path / "orbits.json")
    assert f"sky.obs, line {line}: the date {year}-" in cli("ingest", tmp_path / "sky.obs").err
    cli("link")
    assert value(url, "SELECT count(*) FROM observations") == line + 1
    assert value(url, "SELECT count(known_object) FROM linkages") == len(SKY.found(url)) == 12


def test_a_fit_leaves_the_stray_night_out(cli, tmp_path):
    line = mistyped(SKY.where(SKY.detections["body"] == 0), tmp_path / "one.obs", 1625)
    done = cli("fit", tmp_path / "one.obs", "--json")
    assert json.loads(done.out)["n_observations"] == line - 1 and "left out" in done.err


def test_each_era_has_the_ordinary_table():
    times = np.array([-85000.3, 61000.6, 61020.1])
    together = planets.earth_states(planets_around(times), times)
    for mjd, state in zip(times, together, strict=True):
        alone = planets.earth_states(planets.planets_between(mjd, mjd), np.array([mjd]))
        np.testing.assert_allclose(state, alone[0], atol=1e-11)

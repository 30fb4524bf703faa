"""Presets, ours and the user's."""

import dataclasses
import json
from pathlib import Path

import pytest

from heliolinc_db.errors import UserError
from heliolinc_db.linking.arrows.hypotheses import numbered_grids
from heliolinc_db.linking.passes import Domain, Lone, Search
from heliolinc_db.linking.preset import (
    Paper,
    Preset,
    load_preset,
    preset_from_parameters,
    preset_names,
)


@pytest.mark.parametrize("name", preset_names())
def test_a_preset_survives_being_stored_with_its_run(name):
    preset = load_preset(name)
    assert preset_from_parameters(json.loads(json.dumps(preset.parameters()))) == preset
    assert all(len(grid.cells) for grid in numbered_grids(preset))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_users_file_extends_ours(tmp_path, encoding):
    path = tmp_path / "wide.toml"
    path.write_bytes(
        '# élargi\r\nextends = "paper"\r\n[paper]\r\nradius = 3e-3\r\n'.encode(encoding)
    )
    paper = load_preset("paper")
    wider = dataclasses.replace(paper.paper, radius=3e-3)
    assert load_preset(path) == dataclasses.replace(paper, name="wide", paper=wider)


def test_a_domain_is_narrowed_and_a_users_own_passes_replace_its_passes(tmp_path):
    default, path = load_preset("default"), tmp_path / "mine.toml"
    path.write_text('extends = "default"\n[domain]\ndistance_au = [20, 80]\nexcess_speed_km_s = 0')
    far = load_preset(path)
    assert far.domain.max_gap_days == default.domain.max_gap_days
    assert [one.distance_au for one in far.search] == [(6, 1000), (20, 80)]
    assert not any(one.flybys or one.excess_speed_km_s for one in far.search)
    path.write_text("[domain]\ndistance_au = [0, 0.05]")
    assert [one.flybys for one in load_preset(path).search] == [True]
    own = dataclasses.asdict(default.search[0]).items()
    keys = "\n".join(f"{key} = {json.dumps(value)}" for key, value in own)
    path.write_text(f'extends = "default"\n[[search]]\n{keys}')
    assert (load_preset(path).search, load_preset(path).lone) == (default.search[:1], default.lone)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "nothing to do"),
        ("gather = ", "not valid TOML"),
        ('extends = "mine.toml"', "circle"),
        ('extends = "default"\nmax_chanse = 0.1', "unknown key 'max_chanse'"),
        ('extends = "default"\nmax_chance = 2', "must be from 0 to 1"),
        ('extends = "default"\nmax_chance = nan', "must be a number"),
        ('extends = "default"\npopulations = ["comet"]', "no search is for 'comet'"),
        ('extends = "default"\n[domain]\ndistance_au = [3, 1]', "smaller, larger"),
        ('[paper]\ngravity = "newton"', "must be one of"),
        ("[paper]\ngamma = []", "hypotheses"),
        ('[[search]]\ncentre = "sun"', "populations is missing"),
        pytest.param("a = " + "[" * 5000, "nested", id="deep"),
        pytest.param("#" * (2 << 20), "at most", id="large"),
    ],
)
def test_a_bad_preset_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(UserError, match=cause) as caught:
        load_preset(tmp_path / "mine.toml")
    assert "mine.toml" in str(caught.value)


def test_every_key_and_preset_is_documented():
    manual = (Path(__file__).parents[2] / "docs/reference/presets.md").read_text()
    keys = [
        region.name
        for kind in (Preset, Domain, Search, Lone, Paper)
        for region in dataclasses.fields(kind)
    ]
    assert [key for key in keys + preset_names() if f"`{key}`" not in manual] == []

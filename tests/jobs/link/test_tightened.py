"""A limit that is tightened holds for the linkages that are stored already."""

import numpy as np
import pytest

from tests.skies import members, rows, simulate


@pytest.mark.parametrize(
    ("setting", "statistic"),
    [("max_chance", "chance"), ("max_reduced_chi2", "chi2 / (2 * n_observations - 6)")],
)
def test_no_linkage_stays_above_a_lowered_limit(cli, url, tmp_path, setting, statistic):
    cli("ingest", simulate(12).on(60992, 60994, 60997).write(tmp_path / "sky.csv"))
    cli("link")
    query = f"SELECT linkage_id, {statistic} FROM linkages"
    before, observed = dict(rows(url, query)), members(url)
    limit = float(np.median(list(before.values())))
    (tmp_path / "tight.toml").write_text(f'extends = "default"\n{setting} = {limit!r}\n')
    cli("link", "--all", "--preset", tmp_path / "tight.toml")
    assert max(value for _, value in rows(url, query)) <= limit < max(before.values())
    passing = [linkage_id for linkage_id, value in before.items() if value <= limit]
    assert passing and all(members(url)[key] == observed[key] for key in passing)
    cli("link", "--all")
    assert set(members(url).values()) == set(observed.values())

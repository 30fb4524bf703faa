"""Linking bodies on the night that they pass the Earth, or hit it."""

import numpy as np
import pytest

from tests.flybys import Flyby, write_psv
from tests.skies import rows

LINKED = """
    SELECT string_agg(DISTINCT left(trksub, 1), ''), count(*), min(s.impact_mjd_utc),
           min(epoch_mjd_tdb)
    FROM linkage_observations JOIN linkage_summary s USING (linkage_id)
    JOIN orbits USING (linkage_id)
    WHERE NOT outlier GROUP BY linkage_id ORDER BY 1
"""


def test_flybys_and_an_impactor_are_linked_whole(cli, url, tmp_path):
    lines = Flyby(1, 10_400).tracklets("a", [-1, -0.005, 1])
    lines += Flyby(2, 100_000).tracklets("b", [0.02, 1.02, 2.02])
    curved = Flyby(3, 40_000)  # One tracklet follows it across half of the sky.
    lines += curved.tracklets("c", [-1.1, 0.9]) + curved.lines("c", np.linspace(-0.1, 0.1, 20))
    lines += Flyby(4, 4000).tracklets("d", [-2.05, -1.05, -0.05])
    cli("ingest", write_psv(tmp_path / "sky.psv", lines)), cli("link")
    names, counts, impacts, epochs = zip(*rows(url, LINKED), strict=True)
    assert (names, counts) == (("a", "b", "c", "d"), (12, 12, 28, 12))
    assert impacts == (None, None, None, pytest.approx(curved.mjd_utc, abs=10 / 86400))
    assert min(abs(np.array(epochs) - curved.mjd_utc)) > 2


def test_the_night_of_the_encounter_is_gathered_later(cli, url, tmp_path):
    body = Flyby(5, 20_000)
    (
        cli("ingest", write_psv(tmp_path / "a.psv", body.tracklets("a", [-2.2, -1.2, -0.6]))),
        cli("link"),
    )
    last = body.lines("a", np.linspace(-0.05, 0.05, 12))
    cli("ingest", write_psv(tmp_path / "b.psv", last)), cli("link")
    assert [row[:2] for row in rows(url, LINKED)] == [("a", 24)]

"""A night on top of many months reads little, and finds what one batch does."""

import numpy as np
import pytest

from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import Patch, opposition
from tests.skies import partition, rows, simulate, value

EARLIER = (60890, 60920, 60950)  # too far apart to be linked by themselves
LAST = (60992, 60995, 60999, 61003)
CARRIED = """
    SELECT bool_and(along_tracks), sum(n_observations) FROM work_units
    WHERE kind = 'extend' AND n_observations > 0 AND run_id > 1
"""


@pytest.fixture
def add(cli, tmp_path):
    def add(sky, name, **where):
        cli("ingest", sky.write(tmp_path / name), **where), cli("link", **where)

    return add


def crowded(nights, station="X05"):
    """A few bodies, among thousands of false tracklets of the early nights that lie elsewhere."""
    visits = survey.nightly_visits(nights, station, per_night=3)
    sky = simulate(12, visits, patch=opposition(LAST[1], 1), false_per_visit=0)
    early = survey.nightly_visits(nights[: len(EARLIER)], station, per_night=3)
    return sky.plus(
        survey.false_tracklets(np.random.default_rng(1), Patch(60, 15, 25, 0), early, 400)
    )


@pytest.mark.parametrize("suffix", ["obs", "csv"])
def test_earlier_months_are_read_only_along_the_tracks(add, url, new_database, suffix):
    sky, batch = crowded([*EARLIER, *LAST]), new_database()
    add(sky, f"all.{suffix}", db=batch)
    add(sky.on(*EARLIER), f"earlier.{suffix}")
    for night in LAST:
        add(sky.on(night), f"{night}.{suffix}")
    assert partition(url) == partition(batch)
    assert rows(url, "SELECT n_nights, count(*) FROM linkages GROUP BY 1") == [(7, 12)]
    ((along_tracks, n_read),) = rows(url, CARRIED)
    assert along_tracks and n_read < len(sky.detections) / 4


def test_no_cache_changes_a_result(add, cli, url, new_database):
    sky, emptied = crowded([*EARLIER, *LAST]), new_database()
    for db in (url, emptied):
        add(sky.on(*EARLIER, *LAST[:3]), "earlier.obs", db=db)
    cli("sql", "DELETE FROM surroundings; DELETE FROM forecasts", db=emptied)
    for db in (url, emptied):
        add(sky.on(LAST[3]), "last.obs", db=db)
    chances = "SELECT n_nights, chance FROM linkages ORDER BY linkage_id"
    assert len(sky.found(url)) == 12 and rows(url, chances) == rows(emptied, chances)


def test_forecasts_are_renewed_and_late_files_do_without_them(add, url):
    nights = [60920, *LAST, 61020, 61031, 61050]
    sky = simulate(12, survey.nightly_visits([*nights, 60960]), patch=opposition(LAST[1], 1))
    add(sky.on(*nights[:5]), "first.csv")
    for night in [*nights[5:], 60960]:
        add(sky.on(night), f"{night}.csv")
        forecast = "SELECT count(*) FROM forecasts JOIN linkages USING (linkage_id, cluster_id)"
        assert value(url, forecast) == 12
    assert rows(url, "SELECT n_nights, count(*) FROM linkages GROUP BY 1") == [(9, 12)]
    assert value(url, "SELECT min(first_mjd_tdb) FROM forecasts") > 61040

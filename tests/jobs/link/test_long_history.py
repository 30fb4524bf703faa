"""A night on top of many months reads little, and finds what one batch does."""

import numpy as np
import pytest

from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import Patch, opposition
from heliolinc_db.simulation.files import write_catalogue
from tests.skies import partition, rows, simulate, value

EARLIER = (60890, 60920, 60950)  # too far apart to be linked by themselves
LAST = (60992, 60995, 60999, 61003)
CACHES = ("slow_elements", "surroundings", "catalog_cache", "position_spans", "position_periods")
RESULTS = (
    """SELECT linkage_id, known_object, n_observations, chance, state, covariance
       FROM linkages JOIN orbits USING (linkage_id) ORDER BY 1""",
    "SELECT run_id, reason, n_observations, log_odds, chance FROM clusters ORDER BY 1, 2, 3, 4",
    "SELECT tracklet_id, designation FROM attributions ORDER BY 1, 2",
    "SELECT p.* FROM linkages, position_of(linkage_id, 61010.0, 'X05') p ORDER BY linkage_id",
)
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


def test_no_cache_changes_a_result(add, cli, url, new_database, tmp_path):
    """Each night, the second database loses all that only saves time."""
    sky, emptied = crowded([*EARLIER, *LAST]), new_database()
    write_catalogue(tmp_path / "orbits.json", sky.bodies[:6])
    for db in (url, emptied):
        cli("catalog", "load", tmp_path / "orbits.json", db=db)
        add(sky.on(*EARLIER, *LAST[:2]), "earlier.obs", db=db)
    for night in LAST[2:]:
        cli("sql", "; ".join(f"DELETE FROM {table}" for table in CACHES), db=emptied)
        for db in (url, emptied):
            add(sky.on(night), f"{night}.obs", db=db)
    assert len(sky.found(url)) == 12 == value(url, "SELECT count(*) FROM slow_elements")
    assert value(url, "SELECT count(known_object) FROM linkages") == 6
    for query in RESULTS:
        assert rows(url, query) == rows(emptied, query)


def test_positions_follow_the_data_and_late_files_do_without_them(add, url):
    nights = [60920, *LAST, 61020, 61031, 61050]
    sky = simulate(12, survey.nightly_visits([*nights, 60960]), patch=opposition(LAST[1], 1))
    add(sky.on(*nights[:5]), "first.csv")
    for night in [*nights[5:], 60960]:
        add(sky.on(night), f"{night}.csv")
        stored = "SELECT count(*) FROM objects_in_cone(0, 0, 180, latest_night() + 30)"
        assert value(url, stored) == 12
    assert rows(url, "SELECT n_nights, count(*) FROM linkages GROUP BY 1") == [(9, 12)]
    assert value(url, "SELECT min(first_mjd_tdb) FROM position_spans") > 60990

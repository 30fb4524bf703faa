"""A new night may show that a source of an earlier one is stationary. That night is not new."""

import numpy as np

from tests.skies import NIGHTS, partition, rows, simulate, value

LAST_SEARCH = "SELECT n_tracklets FROM work_units WHERE kind = 'search' AND run_id = 2"


def with_star_on(sky, old):
    """The source `old` is seen again in the first exposure of the last night."""
    again = sky.on(NIGHTS[3]).detections[:1].copy()
    for name in ("ra_deg", "dec_deg", "mag"):
        again[name] = old[name]
    again["body"] = -1
    return sky.plus(again)


def feed(cli, tmp_path, sky):
    cli("ingest", sky.on(*NIGHTS[:3]).write(tmp_path / "early.csv")), cli("link")
    cli("ingest", sky.on(NIGHTS[3]).write(tmp_path / "last.csv"))


def test_a_night_that_gains_a_flag_is_not_searched_again(cli, url, new_database, tmp_path):
    sky = simulate(8, false_per_visit=30).on(*NIGHTS[:4])
    earlier = sky.on(NIGHTS[2]).detections
    sky = with_star_on(sky, earlier[earlier["body"] < 0][0])
    feed(cli, tmp_path, sky)
    assert value(url, "SELECT count(*) FROM set_aside WHERE reason = 'stationary'") == 2
    assert rows(url, "SELECT night FROM flagged_nights") == [(NIGHTS[2],)]
    cli("link")
    assert rows(url, "SELECT night FROM flagged_nights") == []
    of_last = value(url, "SELECT count(*) FROM tracklets WHERE night = %s", NIGHTS[3])
    assert value(url, LAST_SEARCH) <= of_last - 8  # The linkages have taken theirs.
    cli("ingest", sky.write(tmp_path / "all.csv"), db=(batch := new_database()))
    cli("link", db=batch)
    assert partition(url) == partition(batch) and len(sky.found(url)) == 8


def test_a_linkage_gives_up_a_detection_that_proves_to_be_a_star(cli, url, tmp_path):
    sky = simulate(8, false_per_visit=0).on(*NIGHTS[:4])
    blend = sky.on(NIGHTS[2]).detections[0]
    feed(cli, tmp_path, with_star_on(sky, blend))
    cli("link")
    sizes = np.sort([n for (n,) in rows(url, "SELECT n_observations FROM linkages")])
    assert sizes.tolist() == [7] + [8] * 7
    held = "SELECT count(*) FROM linkage_members JOIN set_aside USING (observation_id)"
    assert value(url, held) == 0

"""The default search has no holes: every body of its domain is linked from three clean nights."""

from collections import Counter

import numpy as np
import pytest

from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import Patch, opposition
from tests.domain import KINDS, even_sky
from tests.skies import simulate, value


@pytest.mark.parametrize(
    ("seed", "nights", "kinds"),
    [
        (1, (61037, 61038, 61039), KINDS),
        (3, (61111, 61115, 61119), KINDS),
        (7, (61260, 61262, 61265), KINDS),
        (5, (61185, 61199, 61214), ("bound", "unbound")),
    ],
)
def test_bodies_drawn_evenly_over_the_domain_are_all_linked(
    cli, url, tmp_path, seed, nights, kinds
):
    sky = even_sky(seed, nights, 20, kinds)
    assert Counter(sky.bodies["population"]) == dict.fromkeys(kinds, 20)
    cli("ingest", sky.write(tmp_path / "sky.csv")), cli("link")
    missed = np.setdiff1d(np.arange(len(sky.bodies)), list(sky.found(url)))
    assert sky.bodies[missed].tolist() == []


def test_a_bright_fast_body_is_paired_among_faint_false_detections(cli, url, tmp_path):
    nights = (61037, 61038, 61039)
    sky = even_sky(1, nights, 60, ["slow"])
    ra, dec = (np.sort(sky.detections, order=["body", "mjd_utc"])[k] for k in ("ra_deg", "dec_deg"))
    steps_deg = np.hypot(np.diff(dec), np.diff(ra) * np.cos(np.radians(dec[1:])))[::2]
    body = np.flatnonzero((abs(steps_deg.reshape(-1, 3) * 48 - 20) < 12).all(axis=1))[0]
    sky = sky.where(sky.detections["body"] == body)
    sky.detections["mag"] += 19 - sky.detections["mag"].mean()
    rng, visits = np.random.default_rng(0), survey.nightly_visits(nights)
    for visit, seen in zip(visits[:, None], sky.detections.copy(), strict=True):
        patch = Patch(seen["ra_deg"], seen["dec_deg"], 0.8, seen["mjd_utc"])
        false = survey.false_detections(rng, patch, visit, 300)
        false["mag"] = 24 - rng.exponential(0.6, len(false))
        sky = sky.plus(false)
    cli("ingest", sky.write(tmp_path / "sky.csv")), cli("link")
    assert list(sky.found(url)) == [body]
    assert value(url, "SELECT count(*) FROM linkage_members WHERE tracklet_id IS NOT NULL") == 0


def test_impactors_that_hardly_move_are_linked(cli, url, data):
    cli("ingest", data.parent / "cases/orbits/impactors_10d_pairs.csv"), cli("link")
    assert value(url, "SELECT count(*) FROM linkage_summary WHERE n_observations = 6") == 24


def test_variable_stars_that_are_seen_weeks_apart_are_not_interstellar_objects(cli, url, tmp_path):
    visits = survey.nightly_visits((60980, 60990, 61000, 61010, 61020))
    sky = simulate(10, visits, false_per_visit=0)
    rng, patch = np.random.default_rng(1), opposition(61000, 2.0)
    stars = survey.false_detections(rng, patch, visits, 15)
    stars = stars[np.argsort(stars["mjd_utc"], kind="stable")]
    for name in ("ra_deg", "dec_deg"):
        stars[name] = np.tile(stars[name][:15], len(visits)) + rng.normal(0, 1e-5, len(stars))
    stars["dec_deg"][30:45] += 0.55 / 3600  # Real errors have long tails.
    stars["mag"] = 19.0
    sky = sky.plus(stars)
    cli("ingest", sky.write(tmp_path / "sky.csv")), cli("link")
    assert len(sky.found(url)) == 10
    assert value(url, "SELECT count(*) FROM alerts WHERE kind = 'unbound'") == 0

"""Real observations, against the Minor Planet Center's identifications."""

import csv
from collections import Counter, defaultdict

import numpy as np
import pytest
from scipy.spatial import KDTree

from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.directions import unit_vectors
from tests.skies import members, value


def points(observations):
    """Places and times, such that a second of time counts as an arcsecond."""
    mjd, ra, dec = np.array(observations, float).T
    return np.column_stack([unit_vectors(ra, dec) / ARCSEC, mjd * 86400])


def objects_of_linkages(url, truth_path):
    truth = list(csv.DictReader(truth_path.read_text().splitlines()))
    tree = KDTree(points([(row["mjd_utc"], row["ra_deg"], row["dec_deg"]) for row in truth]))
    return [
        Counter(truth[k]["object"] for k in tree.query(points(list(observed)))[1])
        for observed in members(url).values()
    ]


@pytest.mark.parametrize(("preset", "least", "impure"), [("default", 457, 2), ("paper", 395, 3)])
def test_january_2016(cli, url, data, preset, least, impure):
    cli("ingest", data / "jan2016/tracklets.obs"), cli("link", "--preset", preset)
    linked = objects_of_linkages(url, data / "jan2016/truth.csv")
    assert len({name for names in linked if len(names) == 1 for name in names}) >= least
    assert sum(len(names) > 1 for names in linked) <= impure


def test_twenty_years_of_numbered_asteroids(cli, url, data):
    cli("ingest", data / "arcs/tracklets.psv"), cli("link")
    linked = objects_of_linkages(url, data / "arcs/truth.csv")
    pieces = Counter(name for names in linked for name in names)
    assert all(len(names) == 1 for names in linked) and len(pieces) == 98
    assert sum(count == 1 for count in pieces.values()) >= 90
    total = value(url, "SELECT count(*) FROM observations")
    assert sum(names.total() for names in linked) > 0.95 * total


def test_near_duplicate_tracklets_do_not_yield_an_object_twice(cli, url, data):
    cli("ingest", data / "itf2016/tracklets.obs"), cli("link")
    linked = members(url)
    owners = np.repeat(list(linked), [len(observed) for observed in linked.values()])
    places = points([one for observed in linked.values() for one in observed])
    # Within half an hour and half an arcminute: a main-belt asteroid's motion in that time.
    places[:, 3] /= 60
    shared_nights = defaultdict(set)
    for a, b in KDTree(places).query_pairs(30):
        if owners[a] != owners[b]:
            shared_nights[frozenset(owners[[a, b]])].add(round(places[a, 3] / 1440))
    assert len(linked) >= 400
    assert [pair for pair, nights in shared_nights.items() if len(nights) > 1] == []


def test_a_comet_of_thousands_of_observations_is_grown_only_a_few_times(cli, url, data):
    cli("ingest", data.parent / "cases/orbits/comet_k2_all.csv.gz")
    cli("link")
    assert value(url, "SELECT n_observations FROM linkages") > 2750
    assert value(url, "SELECT sum(n_fitted) FROM work_units") < 100

import os

import numpy as np
import psycopg
import pytest

from heliolinc_db.simulation.bodies import Patch
from heliolinc_db.sky.directions import ra_dec_deg, unit_vectors
from heliolinc_db.store.core.connection import connect, scalar
from heliolinc_db.store.core.spatial import q3c_schema

# The poles, RA 0, and the edges and a corner of q3c's cube.
CENTRES = [
    (0, 90),
    (123, -90),
    (200, 89.9),
    (0, 0),
    (359.99, -40),
    (45, 35.264),
    (90, 45),
    (135, 0),
]


@pytest.fixture(scope="module")
def sky(new_database, store_positions):
    """A connection with an empty search_path, the observations' ids, and their directions."""
    rng, url = np.random.default_rng(1), new_database()
    patches = [Patch(*centre, radius, 0) for centre in CENTRES for radius in (0.001, 0.3, 5, 180)]
    ra_deg, dec_deg = ra_dec_deg(np.vstack([patch.directions(rng, 1000) for patch in patches]))
    ra_deg, dec_deg = np.vstack([np.column_stack([ra_deg, dec_deg]), CENTRES]).T
    with connect(url) as connection:
        ids = store_positions(connection, ra_deg, dec_deg, rng.choice([57400, 57430], len(ra_deg)))
        connection.execute("ANALYZE observations; SET search_path = ''")
        yield connection, ids, unit_vectors(ra_deg, dec_deg)


def check_cone(sky, ra_deg, dec_deg, radius_deg):
    connection, ids, directions = sky
    query = "SELECT observation_id FROM heliolinc.cone_search(%s, %s, %s) ORDER BY 1"
    found = [row[0] for row in connection.execute(query, [ra_deg, dec_deg, radius_deg])]
    chords = np.linalg.norm(directions - unit_vectors(ra_deg, dec_deg), axis=1)
    assert found == ids[chords <= 2 * np.sin(np.radians(radius_deg) / 2) + 1e-15].tolist()
    return len(found)


@pytest.mark.parametrize("centre", [*CENTRES, (360, 0), (-0.01, -40)])
def test_cones_equal_brute_force(sky, centre):
    for radius_deg in (1e-4, 0.01, 0.11, 1, 4, 19.9, 60.5, 180):
        assert check_cone(sky, *centre, radius_deg) > 0


def test_random_cones_equal_brute_force(sky):
    rng = np.random.default_rng(2)
    centres = zip(*ra_dec_deg(rng.choice(sky[2], 300) + rng.normal(0, 1e-5, (300, 3))), strict=True)
    assert sum(check_cone(sky, *centre, 10 ** rng.uniform(-4, 1.3)) for centre in centres) > 0


def test_a_cone_uses_the_sky_index(sky):
    connection = sky[0]
    rows = connection.execute("EXPLAIN SELECT * FROM heliolinc.cone_search(10, 20, 0.1)")
    plan = "\n".join(line for (line,) in rows)
    assert "Index Cond" in plan and "Seq Scan" not in plan
    assert ("q3c_ang2ipix_idx" in plan) == bool(q3c_schema(connection))


def test_q3c_is_used_wherever_the_server_offers_it(connection):
    offered = scalar(connection, "SELECT count(*) FROM pg_available_extensions WHERE name = 'q3c'")
    assert bool(q3c_schema(connection)) == bool(offered)
    assert offered or not os.environ.get("HELIOLINC_TEST_Q3C")


@pytest.mark.parametrize("cone", ["0, 91, 1", "0, 0, -1", "'NaN', 0, 1", "0, 0, 'NaN'"])
def test_impossible_cones_are_refused(sky, cone):
    with pytest.raises(psycopg.errors.InvalidParameterValue, match="no cone"):
        sky[0].execute(f"SELECT * FROM heliolinc.cone_search({cone})")


def test_crossmatch_takes_any_table_and_column_names(sky):
    connection, ids, _ = sky
    connection.execute(
        'CREATE TEMP TABLE "my; stars" AS SELECT * FROM (VALUES'
        """ ('pole', 7.0, 90.0, 1e5), ('blank', NULL, NULL, 0)) AS v (s, "R.A.", "dec", t)"""
    )
    call = """heliolinc.crossmatch('"my; stars"', 0.001, 'R.A.', 'dec'"""
    matches = connection.execute(f"SELECT source->>'s', observation_id FROM {call})").fetchall()
    assert matches == [("pole", ids[-len(CENTRES)])]
    assert scalar(connection, f"SELECT count(*) FROM {call}, 't')") == 0
    assert scalar(connection, f"SELECT count(*) FROM {call}, 't', within_days => 1e5)") == 1

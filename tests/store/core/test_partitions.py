import re

import numpy as np
import pytest

from heliolinc_db.sky.lunations import new_moon_mjd
from heliolinc_db.store.core import partitions
from heliolinc_db.store.core.connection import connect, scalar
from heliolinc_db.store.core.partitions import ensure_partitions
from heliolinc_db.store.observations.regions import Bounds

DEFAULT_LOCK_SLOTS = 64 * 100  # max_locks_per_transaction times max_connections
JOIN = """
SELECT count(*) FROM observations o LEFT JOIN tracklet_observations USING (observation_id)
LEFT JOIN tracklets USING (tracklet_id) LEFT JOIN arrows USING (tracklet_id)
LEFT JOIN clusters USING (cluster_id)
"""


def ranges(connection):
    return connection.execute("SELECT * FROM partitions ORDER BY 1").fetchall()


def test_leaves_follow_the_data_and_thin_lunations_share(connection):
    ensure_partitions(connection, {200: 3_600_000, 201: 5, 203: 5, -3: 5})
    ensure_partitions(connection, {200: 1e9, 199: 1})
    assert ranges(connection) == [(-32, -1, 1), (192, 199, 1), (200, 200, 3), (201, 223, 1)]
    keys = connection.execute(
        "SELECT DISTINCT pg_get_partkeydef(partrelid) FROM pg_partitioned_table"
    )
    columns = "lunation", "healpix"
    assert set(keys) == {(f"RANGE ({column})",) for column in columns}


def test_leaves_are_narrow_where_the_sky_is_dense_and_a_tile_reads_only_its_own(connection):
    seen = np.zeros(12 * 4**partitions.LEAF_ORDER)
    seen[1024:1088] = 6_000_000 / 64
    ensure_partitions(connection, {200: 6_000_000}, {200: seen})
    night = int(new_moon_mjd(200))
    tile = Bounds(night, night, np.array([1025, 1026, 1085]), partitions.LEAF_ORDER)
    plan = connection.execute(f"EXPLAIN SELECT * FROM observations WHERE {tile.condition()}")
    assert ranges(connection) == [(200, 200, 4)]
    assert set(re.findall(r"on observations_l200_p(\d) ", str(plan.fetchall()))) == {"0", "3"}


def test_a_lunation_leaves_room_in_the_lock_table(connection, monkeypatch):
    monkeypatch.setattr(partitions, "_LOCKS_PER_LEAF", 400)
    ensure_partitions(connection, {200: 1e9})
    slots = "current_setting('max_locks_per_transaction')::int * 100"
    assert 12 <= ranges(connection)[0][2] <= max(scalar(connection, f"SELECT {slots} / 1600"), 12)


def test_leaves_cover_the_whole_sky(connection, store_positions, monkeypatch):
    monkeypatch.setattr(partitions, "ROWS_PER_LEAF", 100)
    rng = np.random.default_rng(1)
    dec_deg = np.append(rng.uniform(-90, 90, 3000), [90, -90])
    store_positions(connection, rng.uniform(0, 360, len(dec_deg)), dec_deg, 60000.0)
    assert scalar(connection, "SELECT count(DISTINCT tableoid) FROM observations") == 31


def test_a_reader_does_not_hold_up_a_new_partition(url, connection):
    ensure_partitions(connection, {100: 1})
    with connect(url) as reader, reader.transaction():
        reader.execute(JOIN)
        connection.execute("SET lock_timeout = '5s'")
        ensure_partitions(connection, {200: 1})
    assert len(ranges(connection)) == 2


@pytest.mark.parametrize("first", [-100, 2000])
def test_two_analysts_join_400_thin_lunations_at_once(url, connection, store_positions, first):
    for lunation in range(first, first + 400):
        ensure_partitions(connection, {lunation: 1})
    store_positions(connection, 1.0, 2.0, new_moon_mjd(np.arange(first, first + 400)))
    with connect(url) as one, connect(url) as other, one.transaction(), other.transaction():
        assert scalar(one, JOIN) == scalar(other, JOIN) == 400
        pids = [one.info.backend_pid, other.info.backend_pid]
        held = scalar(connection, "SELECT count(*) FROM pg_locks WHERE pid = ANY(%s)", [pids])
    assert held < DEFAULT_LOCK_SLOTS / 4

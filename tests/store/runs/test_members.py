"""Shared lists give back each cluster's members as they were written, however a linkage changes."""

import numpy as np
import pytest

from heliolinc_db.store.core.connection import scalar
from heliolinc_db.store.runs.members import LISTED, insert_members, read_holders, read_members

COLUMNS = ("cluster_id", "observation_id", "tracklet_id", "lunation", "residual_ra_arcsec",
           "residual_dec_arcsec", "outlier")  # fmt: skip


def write(connection, rng, clusters, parents):
    """`clusters` maps each one's id to {observation: tracklet}. Returns the rows to expect."""
    rows = [
        (cluster, seen, tracklet, seen % 7, *rng.integers(-9, 9, 2) / 4, bool(rng.random() < 0.1))
        for cluster, members in clusters.items()
        for seen, tracklet in members.items()
    ]
    columns = dict(zip(COLUMNS, map(np.array, zip(*rows, strict=True)), strict=True))
    known = read_members(connection, np.array(parents, np.int64), LISTED)
    insert_members(connection, columns, np.ones(len(rows), bool), known)
    return [(*row[:2], None if row[2] < 0 else row[2], *row[3:]) for row in rows]


@pytest.mark.parametrize("seed", range(3))
def test_every_version_reads_as_it_was_written(connection, seed):
    rng = np.random.default_rng(seed)
    fresh = iter(range(1, 10**6))
    last_id = 2**23 - 20  # The ids pass into another partition.
    objects = [{next(fresh): -1 for _ in range(size)} for size in (3, 10, 64, 200)]
    expected, parents = [], []
    for _ in range(15):
        clusters = {last_id + 1 + k: dict(members) for k, members in enumerate(objects)}
        expected += write(connection, rng, clusters, parents)
        parents, last_id = list(clusters), max(clusters)
        for members in objects:
            members |= {next(fresh): int(rng.integers(-1, 3)) for _ in range(rng.integers(1, 5))}
            if rng.random() < 0.4:
                del members[rng.choice(list(members))]
            members[int(rng.choice(list(members)))] = int(rng.integers(-1, 3))
        if len(objects) > 2 and rng.random() < 0.1:
            objects[0].update(objects.pop())
    assert sorted(connection.execute("TABLE cluster_members")) == sorted(expected)
    asked = rng.choice(next(fresh) + 10, 200, replace=False)
    holders = read_holders(connection, asked, lambda cluster_ids: cluster_ids % 3 > 0)
    held = [(seen, cluster) for cluster, seen, *_ in expected if seen in asked and cluster % 3]
    assert sorted(holders.tolist()) == sorted(held) != []


def test_a_linkage_that_grows_every_night_stores_each_member_a_few_times(connection):
    rng = np.random.default_rng(1)
    for night in range(1, 101):
        write(connection, rng, {night: dict.fromkeys(range(3 * night), -1)}, [night - 1])
    assert scalar(connection, "SELECT count(*) FROM cluster_members") == 3 * 5050
    assert scalar(connection, "SELECT count(*) FROM member_lists") <= 3 * 300
    assert scalar(connection, "SELECT count(*) FROM cluster_lists WHERE cluster_id = 100") <= 8

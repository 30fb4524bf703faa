"""Copying and moving observations for a null run, and keeping what it counted."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.directions import ra_dec_deg
from heliolinc_db.sky.pixels import healpix_of
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal
from heliolinc_db.store.evaluations.scores import insert_rows
from heliolinc_db.store.evaluations.simulations import copy_rows, copy_survey, mark_as_copy
from heliolinc_db.store.observations.errors import SCRAMBLED
from heliolinc_db.store.observations.regions import IN_PLAY, Bounds


def copy_leftovers(
    source: Connection,
    scratch: Connection,
    bounds: Bounds,
    secure_chance: float,
    known_tracklet_ids: Ints,
) -> NDArray[np.void]:
    """Copy and return what is in play, and in no secure linkage or known tracklet.

    Stationary sources stay behind, and the error models come along: scrambled nights show neither.
    """
    left_over = f"""{IN_PLAY}
        AND NOT EXISTS (
            SELECT FROM linkages JOIN clusters c USING (cluster_id)
            JOIN cluster_members m USING (cluster_id)
            WHERE m.observation_id = o.observation_id AND c.chance < {secure_chance:g})
        AND NOT EXISTS (
            SELECT FROM tracklet_observations t
            JOIN unnest('{array_literal(known_tracklet_ids)}'::bigint[]) AS known (tracklet_id)
                USING (tracklet_id)
            WHERE t.observation_id = o.observation_id)"""
    rows = copy_survey(source, scratch, bounds, left_over)
    copy_rows(source, scratch, "error_models", "true")
    mark_as_copy(scratch, SCRAMBLED)
    return rows


def read_pairs(connection: Connection, bounds: Bounds) -> NDArray[np.void]:
    """Each unlinked observation that is in a stored cluster of two nights, and the last such."""
    query = """
        SELECT observation_id, max(cluster_id) AS cluster_id
        FROM clusters c JOIN cluster_members m USING (cluster_id)
        WHERE c.n_nights = 2 AND m.lunation BETWEEN %s AND %s
          AND NOT EXISTS (SELECT FROM linkage_members l WHERE l.observation_id = m.observation_id)
        GROUP BY observation_id
    """
    span = [bounds.lunations[0], bounds.lunations[-1]]
    return copy_out(connection, query, [("observation_id", "i8"), ("cluster_id", "i8")], span)


def move_observations(scratch: Connection, observation_ids: Ints, directions: Floats) -> None:
    ra_deg, dec_deg = ra_dec_deg(directions)
    places = {"ra_deg": ra_deg, "dec_deg": dec_deg, "healpix": healpix_of(directions)}
    with scratch.transaction():
        scratch.execute(
            "CREATE TEMPORARY TABLE moved ON COMMIT DROP AS"
            " SELECT observation_id, ra_deg, dec_deg, healpix FROM observations LIMIT 0"
        )
        copy_in(scratch, "moved", {"observation_id": observation_ids, **places})
        scratch.execute(
            "UPDATE observations o"
            " SET ra_deg = m.ra_deg, dec_deg = m.dec_deg, healpix = m.healpix, obs80 = NULL"
            " FROM moved m WHERE m.observation_id = o.observation_id"
        )


def count_and_chance(connection: Connection, bounds: Bounds) -> tuple[int, float]:
    """The number of linkages with an observation in these lunations, and the sum of `chance`."""
    ((count, total),) = connection.execute(
        """
        SELECT count(*), coalesce(sum(c.chance::float8), 0)
        FROM linkages JOIN clusters c USING (cluster_id)
        WHERE cluster_id IN (
            SELECT cluster_id FROM cluster_members WHERE lunation BETWEEN %s AND %s)
        """,
        [bounds.lunations[0], bounds.lunations[-1]],
    )
    return count, total


def add_null_run(connection: Connection, row: Mapping[str, Any]) -> int:
    return int(insert_rows(connection, "null_runs", [row]))

"""The limits that bound in each work unit, and the unlinked observations that they bound on."""

from collections.abc import Iterable
from typing import NamedTuple

from heliolinc_db.linking.limits import Limit
from heliolinc_db.store.core.connection import Connection


class Reached(NamedTuple):
    limit: Limit
    n_unlinked: int
    n_read: int  # observations, by the whole run


def add_limit(
    connection: Connection, run_id: int, unit_id: int, limit: Limit, times: int, n_unlinked: int
) -> None:
    connection.execute(
        """
        INSERT INTO limits_reached AS l (run_id, unit_id, name, value, effect, n_times, n_unlinked)
        VALUES (%s, %s, %s, %s, %s, %s, %s)
        ON CONFLICT (run_id, unit_id, name) DO UPDATE
        SET n_times = l.n_times + excluded.n_times, n_unlinked = l.n_unlinked + excluded.n_unlinked
        """,
        [run_id, unit_id, *limit, times, n_unlinked],
    )


def add_limited(
    connection: Connection,
    run_id: int,
    unit_id: int,
    limit: Limit,
    ids_by_night: Iterable[tuple[int, list[int]]],
) -> None:
    statement = (
        "COPY limited_observations (run_id, unit_id, name, night, observation_ids)"
        " FROM STDIN (FORMAT binary)"
    )
    with connection.cursor().copy(statement) as copy:
        copy.set_types(["int4", "int4", "text", "int4", "int8[]"])
        for night, ids in ids_by_night:
            copy.write_row((run_id, unit_id, limit.name, night, ids))


def read_limits(connection: Connection, run_id: int) -> list[Reached]:
    rows = connection.execute(
        """
        SELECT name, max(value), effect, sum(n_unlinked)::bigint,
               (SELECT sum(n_observations)::bigint FROM work_units
                WHERE run_id = %(run)s AND kind = 'search')
        FROM limits_reached WHERE run_id = %(run)s GROUP BY name, effect ORDER BY 4 DESC, name
        """,
        {"run": run_id},
    )
    return [Reached(Limit(name, value, effect), *counts) for name, value, effect, *counts in rows]

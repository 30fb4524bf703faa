"""The limits that bound in each work unit, and the unlinked observations that they bound on."""

from collections.abc import Iterable

from heliolinc_db.linking.limits import Limit
from heliolinc_db.store.core.connection import Connection, scalar


def add_limit(
    connection: Connection,
    run_id: int,
    unit_id: int,
    limit: Limit,
    times: int,
    n_unlinked: int,
    n_objects: float,
) -> None:
    connection.execute(
        """
        INSERT INTO limits_reached AS l
            (run_id, unit_id, name, value, effect, n_times, n_unlinked, n_objects)
        VALUES (%s, %s, %s, %s, %s, %s, %s, %s)
        ON CONFLICT (run_id, unit_id, name) DO UPDATE
        SET n_times = l.n_times + excluded.n_times, n_unlinked = l.n_unlinked + excluded.n_unlinked,
            n_objects = l.n_objects + excluded.n_objects
        """,
        [run_id, unit_id, *limit, times, n_unlinked, n_objects],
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


def read_limits(connection: Connection, run_id: int) -> list[tuple[Limit, float]]:
    """Each with the number of real objects that it may have cost, the costliest first."""
    query = """
        SELECT name, max(value), effect, coalesce(sum(n_objects), 0)
        FROM limits_reached WHERE run_id = %s GROUP BY name, effect ORDER BY 4 DESC, name
    """
    return [(Limit(*limit), n_objects) for *limit, n_objects in connection.execute(query, [run_id])]


def count_changed_linkages(connection: Connection, run_id: int) -> int:
    return scalar(connection, "SELECT count(*) FROM linkages WHERE updated_run_id = %s", [run_id])

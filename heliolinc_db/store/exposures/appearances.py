"""The appearances of linkages and catalogue objects, and what is needed to keep them current."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats.exposures import CORNER_COLUMNS
from heliolinc_db.ragged import Ints
from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal
from heliolinc_db.store.observations.regions import IN_PLAY

EXPOSURE = np.dtype(
    [("exposure_key", "i8"), ("night", "i4"), ("station", "S4"), ("band", "S2"),
     ("n_observations", "i4"),  # -1 until it is searched
     *((name, "f8") for name in ("mjd_utc", "exposure_s", "ra_deg", "dec_deg", "radius_deg",
                                 "gap_days", *CORNER_COLUMNS))]
)  # fmt: skip
"""`gap_days` is to the nearest other time at which the station took an exposure."""
Exposures = NDArray[np.void]
REACH = np.dtype([("linkage_id", "i8"), ("first_mjd_utc", "f8"), ("last_mjd_utc", "f8")])
_DETECTION = [("observation_id", "i8"), ("mjd_utc", "f8"), ("station", "S4")]
_NEARBY = np.dtype(
    [("place", "i8"), ("observation_id", "i8"), ("linkage_id", "i8"), ("obs_id", "S200"),
     *((name, "f8") for name in ("ra_deg", "dec_deg", "sigma_arcsec", "mag"))]
)  # fmt: skip
TABLES = ("exposures", "linkage_appearances", "catalog_appearances")
# Further from its arc, a linkage's place is too rough to be worth storing. Our choice.
_REACH_DAYS = "greatest(90, 10 * arc_days)"
_OF_NIGHTS = "lunation = ANY (%(lunations)s::integer[]) AND night = ANY (%(nights)s::integer[])"


class Progress(NamedTuple):
    revision: int
    solution_id: int
    catalog_version: int


def has_exposures(connection: Connection) -> bool:
    return bool(scalar(connection, "SELECT EXISTS (SELECT FROM exposures)"))


def read_progress(connection: Connection) -> Progress:
    query = "SELECT revision, solution_id, catalog_version FROM appearance_progress"
    return Progress(*connection.execute(query).fetchone() or (0, 0, 0))


def latest(connection: Connection) -> Progress:
    """What there is to reflect."""
    query = """
        SELECT (SELECT coalesce(max(revision), 0) FROM nights),
               (SELECT coalesce(max(solution_id), 0) FROM orbits),
               (SELECT coalesce(max(catalog_version), 0) FROM catalog_versions)
    """
    return Progress(*connection.execute(query).fetchall()[0])


def record_progress(connection: Connection, progress: Progress) -> None:
    connection.execute("DELETE FROM appearance_progress")
    connection.execute("INSERT INTO appearance_progress VALUES (true, %s, %s, %s)", progress)


def reopen_changed_nights(connection: Connection, after_revision: int) -> None:
    connection.execute(
        """
        UPDATE exposures SET n_observations = NULL
        WHERE n_observations IS NOT NULL
          AND night = ANY (ARRAY(SELECT night FROM nights WHERE revision > %(after)s))
          AND (night, station) IN (SELECT night, station FROM nights WHERE revision > %(after)s)
        """,
        {"after": after_revision},
    )


def read_exposures(
    connection: Connection, first_mjd_utc: float = -np.inf, last_mjd_utc: float = np.inf
) -> Exposures:
    """Those of the nights around a span of time."""
    first, last = np.clip([first_mjd_utc - 2, last_mjd_utc + 1], -1e6, 1e6)
    return _read(connection, f"night BETWEEN {first:.0f} AND {last:.0f}")


def read_unsearched(connection: Connection) -> Exposures:
    nights = "ARRAY(SELECT DISTINCT night FROM exposures WHERE n_observations IS NULL)"
    rows = _read(connection, f"night = ANY ({nights})")
    return rows[rows["n_observations"] < 0]


def _read(connection: Connection, where: str) -> Exposures:
    query = f"""
        SELECT *, least(
            mjd_utc - first_value(mjd_utc) OVER (times GROUPS BETWEEN 1 PRECEDING AND 1 PRECEDING),
            first_value(mjd_utc) OVER (times GROUPS BETWEEN 1 FOLLOWING AND 1 FOLLOWING) - mjd_utc
        ) AS gap_days
        FROM exposures WHERE {where}
            AND station IN (SELECT code FROM stations WHERE longitude_deg IS NOT NULL)
        WINDOW times AS (PARTITION BY night, station ORDER BY mjd_utc)
    """
    rows = copy_out(connection, query, EXPOSURE)
    return rows[np.lexsort((rows["mjd_utc"], rows["night"]))]


def exposure_names(
    connection: Connection, keys: Ints
) -> list[tuple[str, str | None, float | None]]:
    """The id, band and limiting magnitude of each."""
    query = """
        SELECT exposure_id, band, limiting_mag
        FROM unnest(%s::bigint[]) WITH ORDINALITY AS k (exposure_key, place)
        JOIN exposures USING (exposure_key) ORDER BY place
    """
    return connection.execute(query, [array_literal(keys)]).fetchall()


def _nights_of(exposures: Exposures) -> dict[str, Any]:
    nights = np.unique(exposures["night"])
    lunations = np.unique(lunation_of_night(nights))
    return {"nights": array_literal(nights), "lunations": array_literal(lunations)}


def read_times(connection: Connection, exposures: Exposures) -> NDArray[np.void]:
    """The number of observations in play at each station and time, on these exposures' nights."""
    query = f"""
        SELECT station, night, mjd_utc, count(*) FROM observations o
        WHERE {_OF_NIGHTS} AND {IN_PLAY} GROUP BY 1, 2, 3
    """
    dtype = [("station", "S4"), ("night", "i4"), ("mjd_utc", "f8"), ("count", "i8")]
    return copy_out(connection, query, dtype, _nights_of(exposures))


def read_reaches(
    connection: Connection,
    after_solution_id: int,
    first_mjd_utc: float = -np.inf,
    last_mjd_utc: float = np.inf,
) -> NDArray[np.void]:
    """The span over which each linkage is followed, for those that meet the span given."""
    query = f"""
        SELECT * FROM (
            SELECT linkage_id, first_mjd_utc - {_REACH_DAYS} AS first_mjd_utc,
                   last_mjd_utc + {_REACH_DAYS} AS last_mjd_utc
            FROM linkages JOIN orbits USING (linkage_id) WHERE solution_id > %s) AS reaches
        WHERE last_mjd_utc >= %s AND first_mjd_utc <= %s
    """
    given = [after_solution_id, float(first_mjd_utc), float(last_mjd_utc)]
    return copy_out(connection, query, REACH, given)


def read_linked(
    connection: Connection, exposures: Exposures, after_solution_id: int
) -> NDArray[np.void]:
    """The observations that linkages hold on these exposures' nights."""
    members = "memberships"
    if after_solution_id:
        members = """(
            SELECT * FROM linkage_members JOIN orbits USING (linkage_id)
            WHERE solution_id > %(after)s) AS changed"""
    query = f"""
        SELECT observation_id, mjd_utc, station, linkage_id AS body
        FROM observations JOIN {members} USING (observation_id, lunation) WHERE {_OF_NIGHTS}
    """
    given = _nights_of(exposures) | {"after": after_solution_id}
    return copy_out(connection, query, [*_DETECTION, ("body", "i8")], given)


def read_named(
    connection: Connection, exposures: Exposures, after_orbit_id: int
) -> NDArray[np.void]:
    """The observations of catalogue objects on these exposures' nights."""
    given = _nights_of(exposures) | {"after": after_orbit_id}
    # A night's observations have ids close together, and the view can be read by a range of them.
    ids = f"SELECT min(observation_id), max(observation_id) FROM observations WHERE {_OF_NIGHTS}"
    given["first"], given["last"] = connection.execute(ids, given).fetchall()[0]
    changed = "designation IN (SELECT designation FROM mpc_orbits WHERE id > %(after)s)"
    query = f"""
        SELECT observation_id, mjd_utc, station, designation AS body
        FROM (SELECT observation_id, mjd_utc, station FROM observations WHERE {_OF_NIGHTS}) AS o
        JOIN (SELECT * FROM known_observations
              WHERE observation_id BETWEEN %(first)s AND %(last)s) AS k USING (observation_id)
        WHERE {changed if after_orbit_id else "true"}
    """
    return copy_out(connection, query, [*_DETECTION, ("body", "S12")], given)


def add_appearances(connection: Connection, columns: Mapping[str, Any]) -> None:
    table = "linkage_appearances" if "linkage_id" in columns else "catalog_appearances"
    copy_in(connection, table, columns)


def delete_of_linkages(connection: Connection, linkage_ids: Ints) -> None:
    query = "DELETE FROM linkage_appearances WHERE linkage_id = ANY (%s::bigint[])"
    connection.execute(query, [array_literal(linkage_ids)])


def delete_of_changed_orbits(connection: Connection, kept_orbit_id: int) -> None:
    """Those of the objects that are not among the orbits up to this id."""
    connection.execute(
        """
        DELETE FROM catalog_appearances a WHERE NOT EXISTS (
            SELECT FROM mpc_orbits WHERE designation = a.designation AND id <= %s)
        """,
        [kept_orbit_id],
    )


def begin_again(connection: Connection, keys: Ints, n_observations: Ints) -> None:
    """Delete these exposures' appearances, and mark them as searched."""
    for table in TABLES[1:]:
        query = f"DELETE FROM {table} WHERE exposure_key = ANY (%s::bigint[])"
        connection.execute(query, [array_literal(keys)])
    connection.execute(
        """
        UPDATE exposures e SET n_observations = given.count
        FROM unnest(%s::bigint[], %s::integer[]) AS given (exposure_key, count)
        WHERE given.exposure_key = e.exposure_key
        """,
        [array_literal(keys), array_literal(n_observations)],
    )


def read_nights_counts(connection: Connection) -> dict[int, int]:
    """The number of stored observations of each night."""
    query = "SELECT night, sum(n_observations)::bigint FROM nights GROUP BY night"
    return dict(connection.execute(query).fetchall())


def read_nearby(connection: Connection, cones: Mapping[str, NDArray[Any]]) -> NDArray[np.void]:
    """The observations in each cone, at its station and within `window_days` of its time.

    `place` is the cone's number, and `sigma_arcsec` the larger error that linking would use.
    """
    query = f"""
        SELECT place - 1 AS place, o.*,
               (SELECT linkage_id FROM memberships WHERE observation_id = o.observation_id),
               coalesce(
                   sqrt((coalesce(sigma_scale, 1) * greatest(sigma_ra_arcsec, sigma_dec_arcsec)) ^ 2
                        + coalesce(sigma_floor_arcsec, 0) ^ 2), e.sigma_arcsec,
                   (SELECT sigma_arcsec FROM stations WHERE code = o.station)) AS sigma_arcsec
        FROM unnest(%(ra_deg)s::float8[], %(dec_deg)s::float8[], %(radius_deg)s::float8[],
                    %(mjd_utc)s::float8[], %(window_days)s::float8[], %(station)s::text[],
                    %(night)s::integer[]) WITH ORDINALITY
                 AS p (ra, "dec", radius, mjd, days, station, night, place),
             LATERAL (SELECT * FROM cone_search(ra, "dec", radius) o
                      WHERE lunation = lunation_of_night(p.night) AND station = p.station
                        AND abs(mjd_utc - mjd) <= days AND {IN_PLAY} OFFSET 0) AS o
        LEFT JOIN error_models e ON (e.station, e.lunation) = (o.station, o.lunation)
    """
    given = {name: values.tolist() for name, values in cones.items()}
    return copy_out(connection, query, _NEARBY, given)

"""What `report` and `show` read. Rows are dictionaries."""

from dataclasses import asdict, dataclass
from typing import Any

from psycopg.rows import dict_row

from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.linkages.exports import Selection, condition

Row = dict[str, Any]
_MAP_STEPS = 400  # across the map, to which the places of tracklets are rounded
_PATCH_LINKAGES, _PATCH_UNLINKED = 12, 30  # The pictures have twelve colours.
_PATCH_SHIFT = 18  # from nside 32768 to 64, whose pixels are about a degree across
_PATCH_RADIUS_DEG = 10
_NIGHTS = """
    nights n LEFT JOIN runs r ON r.run_id = %(run_id)s::bigint
    WHERE coalesce(n.lunation = %(lunation)s::bigint, true)
      AND coalesce(n.revision BETWEEN r.after_revision + 1 AND r.revision, true)"""


@dataclass(frozen=True)
class Scope:
    """A run, a lunation, or with neither, everything."""

    run_id: int | None = None
    lunation: int | None = None

    def linkages(self, connection: Connection) -> str:
        """SQL that is true of its rows of `linkages l`: those that `export` would select."""
        run_ids, lunations = ([] if n is None else [n] for n in (self.run_id, self.lunation))
        return condition(connection, Selection(lunations=lunations, run_ids=run_ids))

    @property
    def clusters(self) -> str:
        """The same for `clusters c`."""
        if self.run_id is not None:
            return "c.run_id = %(run_id)s"
        complete = "c.run_id IN (SELECT run_id FROM runs WHERE status = 'complete')"
        members = "SELECT cluster_id FROM cluster_members WHERE lunation = %(lunation)s"
        return complete if self.lunation is None else f"{complete} AND c.cluster_id IN ({members})"

    @property
    def tracklets(self) -> str:
        """The same for `tracklets t`."""
        if self.run_id is not None:
            return "t.tracklet_id IN (SELECT tracklet_id FROM arrows WHERE run_id = %(run_id)s)"
        return "true" if self.lunation is None else "t.lunation = %(lunation)s"


def _rows(connection: Connection, query: str, parameters: Any) -> list[Row]:
    cursor = connection.cursor(row_factory=dict_row, binary=True)
    return cursor.execute(query, parameters, prepare=False).fetchall()


def read_runs(connection: Connection) -> list[Row]:
    query = "SELECT run_id, status, preset, code_version, started_at FROM runs ORDER BY run_id"
    return _rows(connection, query, None)


def read_extent(connection: Connection, scope: Scope) -> Row:
    """The nights of a scope. A run's are those that were new to it, and have not changed since."""
    query = f"""
        SELECT coalesce(sum(n_observations), 0)::bigint AS n_observations,
               count(DISTINCT night) AS n_nights, count(DISTINCT station) AS n_stations,
               night_date(min(night)) AS first_night, night_date(max(night)) AS last_night
        FROM {_NIGHTS}"""
    return _rows(connection, query, asdict(scope))[0]


def read_funnel(connection: Connection, scope: Scope) -> dict[str, int]:
    """Pairs and fits are counted by work unit, so a lunation has no counts of its own."""
    if scope.run_id is not None:
        query = """
            SELECT n_tracklets AS "tracklets searched", n_pairs AS "pairs of tracklets",
                   n_fitted AS "orbit fits", n_clusters AS clusters,
                   n_accepted AS "accepted clusters"
            FROM run_funnel WHERE run_id = %(run_id)s"""
    else:
        query = f"""
            SELECT (SELECT count(*) FROM tracklets t WHERE {scope.tracklets}) AS tracklets,
                   count(*) AS clusters, count(*) FILTER (WHERE accepted) AS "accepted clusters"
            FROM clusters c WHERE {scope.clusters}"""
    return _rows(connection, query, asdict(scope))[0]


def read_rejections(connection: Connection, scope: Scope) -> dict[str, int]:
    query = f"""
        SELECT coalesce(v.reason, v.test), count(*)
        FROM clusters c JOIN validations v USING (cluster_id)
        WHERE NOT c.accepted AND NOT v.passed AND v.test = c.reason AND {scope.clusters}
        GROUP BY 1 ORDER BY 2 DESC, 1"""
    return dict(connection.execute(query, asdict(scope)).fetchall())


def read_linkages(connection: Connection, scope: Scope) -> list[Row]:
    """Each with the tracklet name and place of one observation, in the lunation if one is set."""
    query = f"""
        SELECT linkage_id, s.known_object, bound_to,
               coalesce('satellite of ' || bound_to, orbit_class) AS orbit_class,
               s.n_observations, s.n_nights, s.arc_days,
               s.rms_arcsec, s.chance, a_au, q_au, e, i_deg, h_mag, sigma_a_au, sigma_q_au, sigma_e,
               sigma_i_deg, first.trksub AS tracklet, first.ra_deg, first.dec_deg,
               earth_moid_au, tisserand_jupiter, pha, impact_mjd_utc, s.created_run_id,
               s.first_mjd_utc, s.last_mjd_utc, impact_probability_100d, impact_from_mjd_utc,
               impact_to_mjd_utc, impact_lat_deg, impact_lon_deg, impact_radius_km,
               force_model, a1, a2, a3, sigma_a1, sigma_a2, sigma_a3, orbit_holds
        FROM linkages l JOIN linkage_summary s USING (linkage_id),
        LATERAL (
            SELECT observation_id, lunation FROM cluster_members m
            WHERE m.cluster_id = l.cluster_id AND coalesce(lunation = %(lunation)s::bigint, true)
            ORDER BY outlier, lunation, observation_id LIMIT 1
        ) AS member, observation_by_id(member.observation_id, member.lunation) AS first
        WHERE {scope.linkages(connection)} ORDER BY linkage_id"""
    return _rows(connection, query, asdict(scope))


def read_tracklet_places(connection: Connection, scope: Scope) -> list[Row]:
    query = f"""
        WITH places AS (SELECT ra_deg, dec_deg FROM tracklets t WHERE {scope.tracklets})
        SELECT DISTINCT floor(ra_deg / step) * step AS ra_deg,
               round(dec_deg / step) * step AS dec_deg
        FROM places, (
            SELECT greatest(max(dec_deg) - min(dec_deg), (max(ra_deg) - min(ra_deg)) / 2, 0.01)
                   / {_MAP_STEPS} AS step FROM places) AS grid"""
    return _rows(connection, query, asdict(scope))


def read_patch(connection: Connection, scope: Scope, linkage_ids: list[int]) -> list[Row]:
    """Tracklets with their arrows, where the given linkages are densest as seen from the Sun."""
    query = f"""
        WITH own AS MATERIALIZED (
            SELECT l.linkage_id, a.* FROM arrows a JOIN linkages l USING (cluster_id)
            WHERE l.linkage_id IN (SELECT unnest(%(ids)s::bigint[]))
              AND coalesce(a.lunation = %(lunation)s::bigint, true)
        ), centre AS MATERIALIZED (
            SELECT lunation, avg(ra_deg) AS ra, avg(dec_deg) AS dec FROM own
            GROUP BY lunation, healpix >> {_PATCH_SHIFT}, ra_deg < 180
            ORDER BY count(*) DESC, min(tracklet_id) LIMIT 1
        ), nearest AS MATERIALIZED (
            SELECT linkage_id, max(separation_deg(ra, dec, ra_deg, dec_deg)) AS away_deg
            FROM own JOIN centre USING (lunation)
            WHERE abs(dec_deg - dec) < {_PATCH_RADIUS_DEG} GROUP BY linkage_id
            HAVING max(separation_deg(ra, dec, ra_deg, dec_deg)) < {_PATCH_RADIUS_DEG}
            ORDER BY away_deg, linkage_id LIMIT {_PATCH_LINKAGES}
        ), chosen AS (
            SELECT own.* FROM own JOIN nearest USING (linkage_id) JOIN centre USING (lunation)
            UNION ALL (
                SELECT DISTINCT ON (hashint8(tracklet_id)) NULL::bigint, a.*
                FROM centre c, (SELECT max(away_deg) AS radius FROM nearest) AS patch,
                     sky_ranges(ra, dec, radius) r, LATERAL (
                    SELECT * FROM arrows a
                    WHERE sky_key(ra_deg, dec_deg) BETWEEN r.low AND r.high
                      AND a.lunation = c.lunation AND hypothesis_id = 0 OFFSET 0) AS a
                WHERE separation_deg(ra, dec, ra_deg, dec_deg) <= radius AND NOT EXISTS (
                    SELECT FROM tracklet_observations o JOIN linkage_members USING (observation_id)
                    WHERE o.tracklet_id = a.tracklet_id)
                ORDER BY hashint8(tracklet_id) LIMIT {_PATCH_UNLINKED})
        )
        SELECT linkage_id, t.ra_deg, t.dec_deg, ra_rate_deg_per_day, dec_rate_deg_per_day,
               a.ra_deg AS arrow_ra_deg, a.dec_deg AS arrow_dec_deg, lon_rate_rad_per_day,
               lat_rate_rad_per_day, t.mjd_utc - epoch_mjd_tdb AS days
        FROM chosen a JOIN tracklets t USING (tracklet_id, lunation)
        WHERE ra_rate_deg_per_day IS NOT NULL ORDER BY tracklet_id"""
    return _rows(connection, query, asdict(scope) | {"ids": linkage_ids})


def current_linkage_id(connection: Connection, linkage_id: int) -> int | None:
    return scalar(connection, "SELECT current_linkage_id(%s::bigint)", [linkage_id])


def read_candidate(connection: Connection, candidate_id: int) -> tuple[Row, list[Row]] | None:
    """An open one's row of the view candidates, and its observations."""
    query = """
        SELECT *, candidate_id AS linkage_id, 2 AS n_nights, false AS pha, NULL AS impact_mjd_utc
        FROM candidates WHERE candidate_id = %s
    """
    track = """
        SELECT *, mjd_to_utc(mjd_utc) AT TIME ZONE 'UTC' AS observed, false AS outlier
        FROM candidate_observations WHERE candidate_id = %s ORDER BY mjd_utc, observation_id
    """
    for summary in _rows(connection, query, [candidate_id]):
        return summary, _rows(connection, track, [candidate_id])
    return None


def read_summary(connection: Connection, linkage_id: int) -> Row:
    query = """
        SELECT s.*, rival FROM linkage_summary s LEFT JOIN linkage_matches USING (linkage_id)
        WHERE linkage_id = %s
    """
    return _rows(connection, query, [linkage_id])[0]


def read_track(connection: Connection, linkage_id: int) -> list[Row]:
    """With each coordinate's error under its station's model, as `error_ra_arcsec` and so on."""
    errors = ", ".join(
        f"""coalesce(sqrt((coalesce(s.sigma_scale, m.sigma_scale, 1) * sigma_{axis}_arcsec) ^ 2
                          + f.floor ^ 2),
                     greatest(coalesce(m.sigma_arcsec, s.sigma_arcsec), f.floor))
            AS error_{axis}_arcsec"""
        for axis in ("ra", "dec")
    )
    query = f"""
        SELECT o.*, mjd_to_utc(mjd_utc) AT TIME ZONE 'UTC' AS observed, {errors}
        FROM linkage_observations o LEFT JOIN error_models m USING (station, lunation)
        LEFT JOIN stations s ON code = station,
        LATERAL (SELECT coalesce(s.sigma_floor_arcsec, m.sigma_floor_arcsec, 0) AS floor) f
        WHERE linkage_id = %s ORDER BY mjd_utc, observation_id"""
    return _rows(connection, query, [linkage_id])


def read_verdict(connection: Connection, linkage_id: int) -> Row:
    """The MPC's verdict on a linkage, and the name of the object that it is."""
    query = """
        SELECT accepted AS mpc_accepted, reason AS mpc_reason, c.name AS object_name
        FROM mpc_acceptance JOIN linkages USING (linkage_id)
        LEFT JOIN mpc_orbits c ON designation = known_object WHERE linkage_id = %s"""
    return _rows(connection, query, [linkage_id])[0]


def read_tracklet_names(connection: Connection, scope: Scope) -> dict[int, list[str]]:
    """All the names that the input gave to each linkage's observations."""
    query = f"""
        SELECT linkage_id, array_agg(DISTINCT trksub)
        FROM linkages l JOIN cluster_members m USING (cluster_id)
        JOIN observations o USING (observation_id, lunation)
        WHERE trksub IS NOT NULL AND {scope.linkages(connection)} GROUP BY linkage_id"""
    return dict(connection.execute(query).fetchall())


def read_last_night(connection: Connection, scope: Scope) -> Row | None:
    """The scope's last night, its busiest station that has a horizon, and the run that counts."""
    query = f"""
        SELECT night, night_date(night) AS date, CASE WHEN rho_cos_phi > 0 THEN code END AS station,
               coalesce(r.run_id, (SELECT max(run_id) FROM runs WHERE status = 'complete')) run_id
        FROM stations s, {_NIGHTS} AND n.station = s.code AND n_observations > 0
        ORDER BY night IN (SELECT night FROM live_nights WHERE NOT is_stray) DESC, night DESC,
                 rho_cos_phi > 0 DESC NULLS LAST, n_observations DESC, code LIMIT 1"""
    return next(iter(_rows(connection, query, asdict(scope))), None)


def read_history(connection: Connection, linkage_id: int) -> list[Row]:
    """With the events of the linkages that were merged into it."""
    query = """
        SELECT *, happened_at AT TIME ZONE 'UTC' AS utc FROM linkage_history
        WHERE linkage_id = ANY (%(id)s::bigint || ARRAY(
            SELECT old_linkage_id FROM linkage_aliases WHERE linkage_id = %(id)s))
        ORDER BY happened_at, linkage_id"""
    return _rows(connection, query, {"id": linkage_id})

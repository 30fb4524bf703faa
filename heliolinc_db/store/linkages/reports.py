"""What `report` and `show` read. Rows are dictionaries."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints
from heliolinc_db.report.cards import TRACK
from heliolinc_db.store.core.connection import Connection, dict_rows, scalar
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.core.ranges import array_literal, read_by_id
from heliolinc_db.store.linkages.exports import MEMBERS, Selection, condition

Row = dict[str, Any]
_MAP_STEPS = 400  # across the map, to which the places of tracklets are rounded
_PATCH_LINKAGES, _PATCH_UNLINKED = 12, 30  # The pictures have twelve colours.
_PATCH_SHIFT = 18  # from nside 32768 to 64, whose pixels are about a degree across
_PATCH_RADIUS_DEG = 10
_NIGHTS = """
    nights n LEFT JOIN runs r ON r.run_id = %(run_id)s::bigint
    WHERE coalesce(n.lunation = %(lunation)s::bigint, true)
      AND coalesce(n.revision BETWEEN r.after_revision + 1 AND r.revision, true)"""
_STATE = np.dtype([("linkage_id", "i8"), ("state", "f8", 6), ("covariance", "f8", (6, 6))])
# The observations of each kind of body, by the keys of their cards.
_TRACKS = """
    SELECT linkage_id AS key, mjd_utc, ra_deg, dec_deg, band, mag, predicted_v_mag AS v_mag,
           outlier, residual_ra_arcsec, residual_dec_arcsec, fit_sigma_ra_arcsec AS error_ra_arcsec,
           fit_sigma_dec_arcsec AS error_dec_arcsec
    FROM linkage_observations WHERE linkage_id = ANY (%(ids)s::bigint[])
    UNION ALL
    SELECT candidate_id, mjd_utc, ra_deg, dec_deg, band, mag, NULL, false,
           residual_ra_arcsec, residual_dec_arcsec, NULL, NULL
    FROM candidate_observations WHERE candidate_id = ANY (%(ids)s::bigint[])
    UNION ALL
    SELECT -tracklet_id, o.mjd_utc, o.ra_deg, o.dec_deg, o.band, o.mag, NULL, false,
           NULL, NULL, NULL, NULL
    FROM tracklets t JOIN tracklet_observations m USING (tracklet_id),
         observation_by_id(m.observation_id, t.lunation) o
    WHERE tracklet_id = ANY (%(tracklets)s::bigint[])"""


@dataclass(frozen=True)
class Scope:
    """A run, a lunation, or with neither, everything."""

    run_id: int | None = None
    lunation: int | None = None

    def selection(self, *, candidates: bool = False) -> Selection:
        run_ids, lunations = ([] if n is None else [n] for n in (self.run_id, self.lunation))
        return Selection(lunations=lunations, run_ids=run_ids, candidates=candidates)

    @property
    def clusters(self) -> str:
        """SQL that is true of its rows of `clusters c`."""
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


def read_runs(connection: Connection) -> list[Row]:
    query = "SELECT run_id, status, preset, code_version, started_at FROM runs ORDER BY run_id"
    return dict_rows(connection, query)


def read_extent(connection: Connection, scope: Scope) -> Row:
    """The nights of a scope. A run's are those that were new to it, and have not changed since."""
    query = f"""
        SELECT coalesce(sum(n_observations), 0)::bigint AS n_observations,
               count(DISTINCT night) AS n_nights, count(DISTINCT station) AS n_stations,
               night_date(min(night)) AS first_night, night_date(max(night)) AS last_night
        FROM {_NIGHTS}"""
    return dict_rows(connection, query, asdict(scope))[0]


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
    return dict_rows(connection, query, asdict(scope))[0]


def count_regrown(connection: Connection, scope: Scope) -> int:
    query = f"SELECT count(parent_cluster_id) FROM clusters c WHERE {scope.clusters}"
    return scalar(connection, query, asdict(scope))


def read_rejections(connection: Connection, scope: Scope) -> dict[str, int]:
    query = f"""
        SELECT coalesce(v.reason, v.test), count(*)
        FROM clusters c JOIN validations v USING (cluster_id)
        WHERE NOT c.accepted AND NOT v.passed AND v.test = c.reason AND {scope.clusters}
        GROUP BY 1 ORDER BY 2 DESC, 1"""
    return dict(connection.execute(query, asdict(scope)).fetchall())


def read_linkages(
    connection: Connection, selection: Selection, lunation: int | None = None
) -> list[Row]:
    """Each with the tracklet name and place of one observation, in the lunation if one is set."""
    query = f"""
        SELECT s.*, rival, first.trksub AS tracklet, first.ra_deg, first.dec_deg,
               elements_epoch_mjd_tdb AS epoch_mjd_tdb, ascending_node_deg AS node_deg,
               perihelion_argument_deg AS argperi_deg, perihelion_mjd_tdb AS peri_mjd_tdb,
               epoch_mean_anomaly_deg AS mean_anomaly_deg,
               (SELECT name FROM mpc_orbits c WHERE c.designation = s.known_object COLLATE "C")
                   AS object_name
        FROM linkages l JOIN linkage_summary s USING (linkage_id)
        LEFT JOIN linkage_matches USING (linkage_id),
        LATERAL (
            SELECT observation_id, lunation FROM cluster_members m
            WHERE m.cluster_id = l.cluster_id AND coalesce(lunation = %s::bigint, true)
            ORDER BY outlier, lunation, observation_id LIMIT 1
        ) AS member, observation_by_id(member.observation_id, member.lunation) AS first
        WHERE {condition(connection, selection)} ORDER BY linkage_id"""
    return dict_rows(connection, query, [lunation])


def read_candidates(connection: Connection, selection: Selection) -> list[Row]:
    """Rows of the view candidates, with the columns by which a linkage is described too."""
    query = f"""
        SELECT * FROM (SELECT *, candidate_id AS linkage_id, 2 AS n_nights, false AS pha,
                              NULL AS impact_mjd_utc FROM candidates) l
        WHERE {condition(connection, selection)} ORDER BY linkage_id"""
    return dict_rows(connection, query)


def read_tracklets(connection: Connection, tracklet_ids: Sequence[int]) -> list[Row]:
    query = """
        SELECT DISTINCT ON (id) id AS tracklet_id, NULL AS linkage_id, station, night,
               explanation AS fate
        FROM unnest(%s::bigint[]) AS id, why_not_linked(id) WITH ORDINALITY
        ORDER BY id, ordinality"""
    return dict_rows(connection, query, [list(tracklet_ids)])


def read_states(connection: Connection, linkage_ids: Ints) -> NDArray[np.void]:
    return read_by_id(connection, "orbits", "linkage_id", linkage_ids, _STATE)


def read_verdicts(connection: Connection, linkage_ids: Ints) -> list[Row]:
    """By the MPC's rules, and what became of any link that was sent. In order of id."""
    query = """
        SELECT accepted AS mpc_accepted, reason AS mpc_reason, mpc_status, mpc_designation
        FROM mpc_acceptance WHERE linkage_id = ANY (%s::bigint[]) ORDER BY linkage_id"""
    return dict_rows(connection, query, [array_literal(linkage_ids)])


def read_tracklet_places(connection: Connection, scope: Scope) -> list[Row]:
    query = f"""
        WITH places AS (SELECT ra_deg, dec_deg FROM tracklets t WHERE {scope.tracklets})
        SELECT DISTINCT floor(ra_deg / step) * step AS ra_deg,
               round(dec_deg / step) * step AS dec_deg
        FROM places, (
            SELECT greatest(max(dec_deg) - min(dec_deg), 0.01,
                            least(max(ra_deg) - min(ra_deg), max(turned) - min(turned)) / 2)
                   / {_MAP_STEPS} AS step
            FROM places, LATERAL (SELECT ra_deg - 360 * (ra_deg > 180)::int) AS about_0 (turned)
        ) AS grid"""
    return dict_rows(connection, query, asdict(scope))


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
    return dict_rows(connection, query, asdict(scope) | {"ids": linkage_ids})


def current_linkage_id(connection: Connection, linkage_id: int) -> int | None:
    return scalar(connection, "SELECT current_linkage_id(%s::bigint)", [linkage_id])


def candidate_status(connection: Connection, candidate_id: int) -> str | None:
    query = "SELECT status FROM two_night_candidates WHERE candidate_id = %s"
    return scalar(connection, query, [candidate_id])


def read_track(connection: Connection, body: Row) -> list[Row]:
    """With the errors that a linkage's fit used, as `error_ra_arcsec` and `error_dec_arcsec`."""
    source = """fit_sigma_ra_arcsec AS error_ra_arcsec, fit_sigma_dec_arcsec AS error_dec_arcsec
        FROM linkage_observations WHERE linkage_id"""
    if "candidate_id" in body:
        source = "false AS outlier FROM candidate_observations WHERE candidate_id"
    query = f"""
        SELECT *, mjd_to_utc(mjd_utc) AT TIME ZONE 'UTC' AS observed, {source} = %s
        ORDER BY mjd_utc, observation_id"""
    return dict_rows(connection, query, [body["linkage_id"]])


def read_tracks(connection: Connection, keys: Ints) -> NDArray[np.void]:
    """The observations on some cards, in order of key and time."""
    ids = {"ids": array_literal(keys[keys > 0]), "tracklets": array_literal(-keys[keys < 0])}
    tracks = copy_out(connection, _TRACKS, TRACK, ids)
    return tracks[np.lexsort((tracks["mjd_utc"], tracks["key"]))]


def read_tracklet_names(connection: Connection, ids: Ints) -> dict[int, list[str]]:
    """All the names that the input gave to the observations of each linkage or candidate."""
    query = """
        SELECT id, array_agg(DISTINCT trksub)
        FROM (SELECT linkage_id, trksub FROM linkage_observations
              UNION ALL SELECT candidate_id, trksub FROM candidate_observations
        ) AS named (id, trksub)
        WHERE trksub IS NOT NULL AND id = ANY (%s::bigint[]) GROUP BY id"""
    return dict(connection.execute(query, [array_literal(ids)], prepare=False).fetchall())


def read_nights(connection: Connection, first: int, last: int) -> list[Row]:
    """What was observed and linked on each night, at all stations together."""
    recent = "night BETWEEN %(first)s AND %(last)s"
    span = f"SELECT array_agg(DISTINCT lunation) FROM nights WHERE {recent}"
    bounds = {"first": first, "last": last}
    query = f"""
        SELECT night, n_observations, coalesce(n_linked, 0) AS n_linked, rms_arcsec,
               coalesce(n_seen, 0) AS n_seen, coalesce(n_first_seen, 0) AS n_first_seen
        FROM (SELECT night, sum(n_observations)::bigint AS n_observations FROM nights
              WHERE {recent} GROUP BY night) AS observed
        LEFT JOIN (
            SELECT night, sum(n)::bigint AS n_linked, count(*) AS n_seen,
                   count(*) FILTER (WHERE is_first) AS n_first_seen,
                   sqrt(sum(squares) / sum(n)::float8 / 2) AS rms_arcsec
            FROM (SELECT night, count(*) AS n, min(o.mjd_utc) <= l.first_mjd_utc AS is_first,
                         sum(residual_ra_arcsec ^ 2 + residual_dec_arcsec ^ 2) AS squares
                  FROM {MEMBERS} WHERE o.lunation = ANY (%(lunations)s::int[]) AND {recent}
                  GROUP BY l.linkage_id, night) AS seen
            GROUP BY night) AS linked USING (night)
        ORDER BY night"""
    return dict_rows(connection, query, bounds | {"lunations": scalar(connection, span, bounds)})


def read_efficiency(connection: Connection, scope: Scope) -> list[Row] | None:
    """By half a magnitude, on the scope's nights. None if they have no exposures.

    Linkages are cut as detection_efficiency cuts the catalogue. Since they exist because they were
    detected, each counts only on the nights that it did not need in order to be linked.
    """
    in_scope = f"(station, night) IN (SELECT n.station, n.night FROM {_NIGHTS})"
    if not scalar(
        connection, f"SELECT true FROM exposures WHERE {in_scope} LIMIT 1", asdict(scope)
    ):
        return None
    query = f"""
        SELECT sample, concat_ws(' ', station, band) AS series, floor(2 * mag) / 2 + middle AS mag,
               sum(n_expected)::bigint AS n_expected, sum(n_detected)::bigint AS n_detected
        FROM (
            -- Its bins of a quarter are centred on the quarters, so each two begin an eighth lower.
            SELECT 'catalogue' AS sample, station, band, mag, 0.125 AS middle,
                   n_expected, n_detected
            FROM detection_efficiency WHERE {in_scope}
            UNION ALL
            SELECT 'linkages', station, band, band_mag, 0.25, 1, (observation_id IS NOT NULL)::int
            FROM (SELECT a.*, station, band, bool_or(observation_id IS NOT NULL)
                             OVER (PARTITION BY linkage_id, night) AS is_its_night
                  FROM linkage_appearances a JOIN exposures USING (exposure_key)
                  WHERE {in_scope}) AS appeared
            JOIN linkages USING (linkage_id)
            WHERE n_nights - is_its_night::int >= 3 AND band_mag IS NOT NULL
              AND sigma_major_arcsec < least(10, edge_arcsec / 3)
        ) AS both_samples GROUP BY 1, 2, 3 ORDER BY 1, 2, 3"""
    return dict_rows(connection, query, asdict(scope))


def read_last_night(connection: Connection, scope: Scope) -> Row | None:
    """The scope's last night, its busiest station that has a horizon, and the run that counts."""
    query = f"""
        SELECT night, night_date(night) AS date, CASE WHEN rho_cos_phi > 0 THEN code END AS station,
               coalesce(r.run_id, (SELECT max(run_id) FROM runs WHERE status = 'complete')) run_id
        FROM stations s, {_NIGHTS} AND n.station = s.code AND n_observations > 0
        ORDER BY night IN (SELECT night FROM live_nights WHERE NOT is_stray) DESC, night DESC,
                 rho_cos_phi > 0 DESC NULLS LAST, n_observations DESC, code LIMIT 1"""
    return next(iter(dict_rows(connection, query, asdict(scope))), None)


def read_history(connection: Connection, linkage_id: int) -> list[Row]:
    """With the events of the linkages that were merged into it."""
    query = """
        SELECT *, happened_at AT TIME ZONE 'UTC' AS utc FROM linkage_history
        WHERE linkage_id = ANY (%(id)s::bigint || ARRAY(
            SELECT old_linkage_id FROM linkage_aliases WHERE linkage_id = %(id)s))
        ORDER BY happened_at, linkage_id"""
    return dict_rows(connection, query, {"id": linkage_id})

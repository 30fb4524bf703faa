"""Alerts, and what is read to raise them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from psycopg.rows import class_row

from heliolinc_db.ragged import lookup
from heliolinc_db.store.core.connection import Connection, dict_rows
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.core.ranges import read_by_id
from heliolinc_db.store.linkages.reports import Row
from heliolinc_db.store.linkages.two_nights import LAST_LINKAGE_ID
from heliolinc_db.store.observations.regions import read_observations
from heliolinc_db.store.runs.members import MEMBERSHIP

KINDS = ("impact", "close_pass", "unbound", "earth_satellite", "outburst", "outgassing",
         "withdrawal", "pha", "neo")  # fmt: skip
"""The gravest first."""
Body = tuple[str, int]
"""The name of its column in `alerts`, and its id. Candidates share the linkages' column."""
_RESIDUAL = np.dtype([("cluster_id", "i8"), ("observation_id", "i8"), ("residual_mag", "f4")])
_LIGHT_CURVE = np.dtype([("linkage_id", "i8"), ("mjd_utc", "f8"), ("mag", "f8")])
_CHANGED = np.dtype(
    [(name, "i8") for name in ("linkage_id", "cluster_id", "n_nights", "n_outburst_nights")]
)


@dataclass(frozen=True)
class Alert:
    """A row of the table `alerts`."""

    alert_id: int
    run_id: int
    kind: str
    linkage_id: int | None  # or a candidate's id
    tracklet_id: int | None
    message: str
    probability: float | None
    from_mjd_utc: float | None
    to_mjd_utc: float | None
    distance_km: float | None
    replaces_alert_id: int | None

    @property
    def body(self) -> Body:
        return body_of(vars(self))


class Draft(NamedTuple):
    kind: str
    body: Body
    message: str
    replaces_alert_id: int | None
    probability: float | None = None
    from_mjd_utc: float | None = None
    to_mjd_utc: float | None = None
    distance_km: float | None = None


class Standing(NamedTuple):
    alert: Alert
    heir: Body | None
    last_mjd_utc: float  # when the heir was last seen, or 0
    end: str  # what became of a body with no heir


_NAMES = [field.name for field in fields(Alert)]
_COLUMNS = ", ".join(_NAMES)


def body_of(row: Row) -> Body:
    name = "tracklet_id" if row["linkage_id"] is None else "linkage_id"
    return name, row[name]


def name_of(body: Body) -> str:
    column, number = body
    if column == "tracklet_id":
        return f"tracklet {number}"
    return f"{'candidate' if number > LAST_LINKAGE_ID else 'linkage'} {number}"


def read_encounters(connection: Connection, run_id: int | None) -> list[Row]:
    """Every row of earth_encounters, with a candidate's id as `linkage_id`."""
    query = """
        SELECT n.*, coalesce(n.linkage_id, n.candidate_id) AS linkage_id, l.known_object,
               coalesce(l.updated_run_id, c.updated_run_id, %(run)s::int) = %(run)s AS is_changed
        FROM earth_encounters n LEFT JOIN linkages l USING (linkage_id)
        LEFT JOIN two_night_candidates c USING (candidate_id)
    """
    return dict_rows(connection, query, {"run": run_id})


def read_linkages(
    connection: Connection, run_id: int, least_probability: float, also: list[int]
) -> list[Row]:
    """Those that a run changed, if they are among `also` or may be of any unusual kind."""
    query = """
        SELECT linkage_id, known_object, last_mjd_utc, created_run_id = %(run)s AS is_created,
               q_au, sigma_q_au, e, sigma_e, h_mag, earth_moid_au, bound_to, bound_probability,
               neo_probability, unbound_probability, is_pha(earth_moid_au, h_mag) AS pha,
               force_model = 'outgassing' AS is_outgassing,
               linkage_id IN (SELECT linkage_id FROM former_neos) AS was_neo
        FROM linkages JOIN orbits USING (linkage_id)
        WHERE updated_run_id = %(run)s
          AND (greatest(bound_probability, neo_probability, unbound_probability) >= %(least)s
               OR force_model = 'outgassing' OR linkage_id = ANY(%(also)s::bigint[]))
    """
    return dict_rows(connection, query, {"run": run_id, "least": least_probability, "also": also})


def read_standing(connection: Connection, run_id: int | None) -> list[Standing]:
    """Those of encounters, unless a candidate has expired; and of changed or ended linkages."""
    query = """
        WITH standing AS MATERIALIZED (
            SELECT a.*, c.status, coalesce(
                current_linkage_id(a.linkage_id),
                CASE WHEN c.status = 'open' THEN c.candidate_id END,
                (SELECT min(linkage_id) FROM memberships
                 WHERE observation_id = ANY(a.observation_ids)),
                (SELECT min(candidate_id)
                 FROM two_night_members JOIN two_night_samples USING (candidate_id)
                 WHERE observation_id = ANY(a.observation_ids))) AS heir_id
            FROM standing_alerts a LEFT JOIN two_night_candidates c ON c.candidate_id = a.linkage_id
            WHERE c.status IS DISTINCT FROM 'expired' AND (kind IN ('impact', 'close_pass')
                OR NOT EXISTS (SELECT FROM linkages l WHERE l.linkage_id = a.linkage_id
                               AND updated_run_id IS DISTINCT FROM %(run)s::int))
        )
        SELECT s.*, coalesce(l.last_mjd_utc, c.last_mjd_utc, 0) AS last_mjd_utc,
               (SELECT tracklet_id
                FROM tracklet_observations LEFT JOIN earth_encounters n USING (tracklet_id)
                WHERE observation_id = ANY(s.observation_ids)
                ORDER BY n.impact_probability_100d DESC NULLS LAST, tracklet_id LIMIT 1
               ) AS heir_tracklet_id,
               (SELECT 'was ' || event || coalesce(' (' || reason || ')', '') FROM linkage_history h
                WHERE h.linkage_id = s.linkage_id ORDER BY happened_at DESC LIMIT 1) AS last_event
        FROM standing s LEFT JOIN linkages l ON l.linkage_id = heir_id
        LEFT JOIN two_night_candidates c ON c.candidate_id = heir_id
        ORDER BY alert_id
    """
    return [_standing(row) for row in dict_rows(connection, query, {"run": run_id})]


def _standing(row: Row) -> Standing:
    alert = Alert(*(row[name] for name in _NAMES))
    heir = None
    if row["heir_id"] or row["heir_tracklet_id"]:
        heir = body_of({"linkage_id": row["heir_id"], "tracklet_id": row["heir_tracklet_id"]})
    end = row["last_event"] or "is gone: its observations were set aside, or fit something better"
    return Standing(alert, heir, row["last_mjd_utc"], end)


def insert_alerts(connection: Connection, run_id: int, drafts: Sequence[Draft]) -> list[Alert]:
    query = f"""
        INSERT INTO alerts (run_id, kind, linkage_id, tracklet_id, message, replaces_alert_id,
                            probability, from_mjd_utc, to_mjd_utc, distance_km, observation_ids)
        VALUES (%(run)s, %(kind)s, %(linkage_id)s, %(tracklet_id)s, %(message)s,
                %(replaces_alert_id)s, %(probability)s, %(from_mjd_utc)s, %(to_mjd_utc)s,
                %(distance_km)s,
                (SELECT array_agg(observation_id ORDER BY observation_id) FROM tracklet_observations
                 WHERE tracklet_id = %(tracklet_id)s))
        RETURNING {_COLUMNS}
    """
    cursor = connection.cursor(row_factory=class_row(Alert))
    blank = {"run": run_id, "linkage_id": None, "tracklet_id": None}
    rows = (blank | draft._asdict() | dict([draft.body]) for draft in drafts)
    return [alert for row in rows for alert in cursor.execute(query, row)]


def lock_undelivered(connection: Connection) -> list[Alert]:
    """Until the transaction ends, no other job delivers these."""
    query = f"""
        SELECT {_COLUMNS} FROM alerts WHERE delivered_at IS NULL
        ORDER BY alert_id FOR NO KEY UPDATE SKIP LOCKED
    """
    return connection.cursor(row_factory=class_row(Alert)).execute(query).fetchall()


def mark_delivered(connection: Connection, alert_ids: list[int]) -> None:
    query = "UPDATE alerts SET delivered_at = clock_timestamp() WHERE alert_id = ANY(%s::bigint[])"
    connection.execute(query, [alert_ids])


def alerts_query(run_id: int | None, everything: bool) -> tuple[str, Row]:
    """A query and its parameters: the current alerts, the gravest first, or else past ones."""
    if everything or run_id is not None:
        query = "SELECT * FROM alerts WHERE coalesce(run_id = %(run)s::numeric, true) ORDER BY 1"
        return query.replace("*", f"{_COLUMNS}, raised_at, delivered_at"), {"run": run_id}
    order = "array_position(%(kinds)s::text[], kind), probability DESC, alert_id"
    return f"SELECT * FROM current_alerts ORDER BY {order}", {"kinds": list(KINDS)}


def read_current(connection: Connection) -> list[Row]:
    return dict_rows(connection, *alerts_query(None, everything=False))


def read_of_linkage(connection: Connection, linkage_id: int) -> list[Row]:
    query = "SELECT * FROM standing_alerts WHERE linkage_id = %(id)s ORDER BY alert_id"
    return dict_rows(connection, query, {"id": linkage_id})


def changed_clusters(connection: Connection, run_id: int) -> NDArray[np.void]:
    query = """
        SELECT linkage_id, cluster_id, l.n_nights, n_outburst_nights
        FROM linkages l JOIN clusters USING (cluster_id)
        WHERE updated_run_id = %s ORDER BY linkage_id
    """
    return copy_out(connection, query, _CHANGED, [run_id])


def read_light_curves(
    connection: Connection, linkages: NDArray[np.void], largest_phase_deg: float
) -> NDArray[np.void]:
    """Of some `changed_clusters`, in order of linkage and time, with no outliers."""
    ids = linkages["cluster_id"]
    where = f"residual_mag IS NOT NULL AND phase_angle_deg < {largest_phase_deg:f}"
    mags = read_by_id(connection, "member_geometry", "cluster_id", ids, _RESIDUAL, where)
    members = read_by_id(
        connection, "cluster_members", "cluster_id", ids, MEMBERSHIP, "NOT outlier"
    )
    seen = read_observations(connection, members["observation_id"], members["lunation"])
    place = lookup(seen["observation_id"], mags["observation_id"])
    mags = mags[place >= 0]
    curves = np.empty(len(mags), _LIGHT_CURVE)
    curves["linkage_id"] = linkages["linkage_id"][lookup(ids, mags["cluster_id"])]
    curves["mjd_utc"] = seen["mjd_utc"][place[place >= 0]]
    curves["mag"] = mags["residual_mag"]
    return curves[np.lexsort((curves["mjd_utc"], curves["linkage_id"]))]

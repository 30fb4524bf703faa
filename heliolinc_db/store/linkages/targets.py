"""What `targets` reads about linkages and candidates."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.orbits.approaches import NEO_PERIHELION_AU
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.linkages.predictions import ORBIT, ORBITS_WITH_ARCS
from heliolinc_db.store.linkages.two_nights import SAMPLES

_FACTS = [("known_object", "S12"), ("orbit_class", "S20"), ("pha", "?"), ("n_nights", "i4"),
          ("rms_arcsec", "f8"), ("chance", "f8"), ("earth_moid_au", "f8"),
          ("neo_probability", "f8")]  # fmt: skip
LINKAGE = np.dtype(ORBIT.descr + _FACTS)
CANDIDATE = np.dtype(
    [
        ("linkage_id", "i8"),
        ("solution_id", "i8"),
        *{f[0]: f for f in SAMPLES.descr + _FACTS}.values(),
    ]
)


def read_linkages(connection: Connection, seen_since_mjd: float) -> NDArray[np.void]:
    query = f"""
        SELECT *, coalesce('satellite of ' || bound_to, orbit_class(q_au, e, i_deg)) AS orbit_class,
               bound_to IS NULL AND is_pha(earth_moid_au, h_mag) AS pha
        FROM ({ORBITS_WITH_ARCS}) o WHERE last_mjd_utc >= %s ORDER BY linkage_id
    """
    rows = copy_out(connection, query, LINKAGE, [seen_since_mjd])
    upgraded = np.isnan(rows["neo_probability"])  # until the next run
    rows["neo_probability"][upgraded] = rows["q_au"][upgraded] < NEO_PERIHELION_AU
    return rows


def read_candidates(
    connection: Connection, seen_since_mjd: float = -np.inf, ids: Sequence[int] | None = None
) -> NDArray[np.void]:
    """The open ones, or those of them that have these ids. A range of orbits has no one MOID."""
    query = """
        SELECT s.*, candidate_id AS linkage_id, known_object, orbit_class, chance, neo_probability,
               first_mjd_utc, last_mjd_utc, rms_arcsec, 2 AS n_nights, false AS pha,
               NULL AS earth_moid_au
        FROM candidates JOIN two_night_samples s USING (candidate_id)
        WHERE last_mjd_utc >= %s AND coalesce(candidate_id = ANY(%s::bigint[]), true)
        ORDER BY candidate_id
    """
    return copy_out(
        connection, query, CANDIDATE, [seen_since_mjd, None if ids is None else list(ids)]
    )

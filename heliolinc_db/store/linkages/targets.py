"""What `targets` reads about linkages and candidates."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.linkages.predictions import ORBIT

_FACTS = [("known_object", "S12"), ("orbit_class", "S15"), ("pha", "?"), ("n_nights", "i4"),
          ("rms_arcsec", "f8"), ("chance", "f8"), ("earth_moid_au", "f8")]  # fmt: skip
LINKAGE = np.dtype(ORBIT.descr + _FACTS)


def read_linkages(connection: Connection, seen_since_mjd: float) -> NDArray[np.void]:
    query = """
        SELECT *, orbit_class(q_au, e, i_deg), is_pha(earth_moid_au, h_mag) AS pha
        FROM orbits JOIN linkages USING (linkage_id) WHERE last_mjd_utc >= %s ORDER BY linkage_id
    """
    return copy_out(connection, query, LINKAGE, [seen_since_mjd])

"""Reading the `mpc_orbits` table of a replica of the MPC's database."""

from collections.abc import Iterator
from typing import Any

from psycopg.rows import dict_row

from heliolinc_db.errors import UserError
from heliolinc_db.store.core.connection import connect, scalar

# The replica's `a` and `mean_anomaly` are often empty, so they are worked out from these.
_REQUIRED = ("packed_primary_provisional_designation", "epoch_mjd", "q", "e", "i", "node",
             "argperi", "peri_time")  # fmt: skip
_OPTIONAL = ("id", "h", "g", "u_param", "nopp", "nobs_total", "arc_length_total",
             "not_normalized_rms", "earth_moid", "orbit_type_int", "a1", "a2", "a3", "yarkovsky",
             "srp")  # fmt: skip
_PERMID = """(SELECT packed_primary_provisional_designation, min(permid) AS permid
    FROM numbered_identifications GROUP BY 1) n USING (packed_primary_provisional_designation)"""

# A row left under a secondary designation would be a twin of its object, and make it ambiguous.
_PRIMARY = """(SELECT packed_secondary_provisional_designation AS secondary,
           min(packed_primary_provisional_designation) AS primary_designation
    FROM current_identifications JOIN mpc_orbits m USING (packed_primary_provisional_designation)
    WHERE packed_secondary_provisional_designation <> packed_primary_provisional_designation
      AND m.q IS NOT NULL
    GROUP BY 1) c ON c.secondary = o.packed_primary_provisional_designation"""


def describe_replica(url: str) -> str:
    """Its address, with nothing that could be a password."""
    with connect(url) as replica:
        return f"postgresql://{replica.info.host}:{replica.info.port}/{replica.info.dbname}"


def read_replica_orbits(url: str) -> Iterator[dict[str, Any]]:
    """Every row, from one snapshot, with what the replica's tables of identifications add."""
    with connect(url) as replica, replica.transaction():
        replica.execute("SET TRANSACTION READ ONLY")
        replica.execute("SET LOCAL search_path TO DEFAULT")  # Its own tables, and not ours.
        present = scalar(
            replica,
            "SELECT array_agg(attname::text) FROM pg_attribute"
            " WHERE attrelid = to_regclass('mpc_orbits')",
        )
        if not present:
            raise UserError(
                f"the database {replica.info.dbname} has no table mpc_orbits on its search path"
            )
        if missing := [name for name in _REQUIRED if name not in present]:
            raise UserError(f"the replica's mpc_orbits lacks the columns {', '.join(missing)}")
        columns = [*_REQUIRED, *(name for name in _OPTIONAL if name in present)]
        source = "mpc_orbits o"
        if scalar(replica, "SELECT to_regclass('numbered_identifications')"):
            columns, source = [*columns, "n.permid"], f"{source} LEFT JOIN {_PERMID}"
        if scalar(replica, "SELECT to_regclass('current_identifications')"):
            columns, source = [*columns, "primary_designation"], f"{source} LEFT JOIN {_PRIMARY}"
        # An object's newest row comes first, since later rows of one object are rejected.
        newest = ", updated_at DESC NULLS LAST" if "updated_at" in present else ""
        with replica.cursor("orbits", row_factory=dict_row) as cursor:
            cursor.itersize = 20_000
            order = f'packed_primary_provisional_designation COLLATE "C"{newest}'
            yield from cursor.execute(f"SELECT {', '.join(columns)} FROM {source} ORDER BY {order}")

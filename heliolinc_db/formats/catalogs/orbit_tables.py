"""Tables of orbits with the columns of the MPC's `mpc_orbits`, Rubin's `MPCORB`, or our export.

All have heliocentric elements in the ecliptic of J2000, and MJDs in TT or in TDB, which are never
2 ms apart. Rubin's names are those of sdm_schemas: apdb.yaml, dp1.yaml and dp03_10yr.yaml.
"""

import math
from collections.abc import Collection
from typing import Any

from heliolinc_db.formats.catalogs import entries, forces
from heliolinc_db.formats.catalogs.entries import Entry, Identity
from heliolinc_db.formats.catalogs.rows import Row
from heliolinc_db.formats.linked import linkage_name
from heliolinc_db.formats.mpc.designations import as_packed

# The columns that may give each of mpc_orbits, in lower case. The first that a table has is taken.
_SOURCES = {
    "permid": "permid mpcnumber",
    "designation": "packed_primary_provisional_designation unpacked_primary_provisional_designation"
    " mpcdesignation known_object",
    "own_designation": "designation", "linkage_id": "linkage_id", "name": "name",
    "epoch_mjd": "epoch_mjd epoch_mjd_tdb epoch",
    "q": "q q_au", "e": "e", "i": "i incl i_deg", "node": "node node_deg",
    "argperi": "argperi peri argperi_deg", "peri_time": "peri_time t_p tperi peri_mjd_tdb",
    "a": "a a_au", "mean_anomaly": "mean_anomaly mean_anomaly_deg",
    "h": "h mpch h_mag", "g": "g mpcg",
    "not_normalized_rms": "not_normalized_rms rms rms_arcsec",
    "arc_length_total": "arc_length_total arc arc_days",
    "last_obs_mjd": "last_obs_mjd lastincludedobservation", "earth_moid": "earth_moid",
    "u_param": "u_param", "nopp": "nopp", "nobs_total": "nobs_total nobs n_observations",
    "orbit_type_int": "orbit_type_int",
}  # fmt: skip
COLUMNS = {name for names in _SOURCES.values() for name in names.split()}
COLUMNS |= {*forces.ACCELERATIONS, *forces.OF_THE_MPC, "force_model"}
_ANGLES = ("i", "node", "argperi")
_REALS = ("h", "g", "not_normalized_rms", "arc_length_total", "last_obs_mjd", "earth_moid")
_COUNTS = ("u_param", "nopp", "nobs_total", "orbit_type_int")
_IDENTIFYING = ("designation", "own_designation", "permid", "linkage_id")
_TELLING = {
    "argperi", "peri_time", "node", "incl", "t_p", "tperi", "mpcdesignation", "epoch_mjd_tdb",
    "q_au", "i_deg", "packed_primary_provisional_designation",
}  # fmt: skip
NEEDS = (
    [name for ours in _IDENTIFYING for name in _SOURCES[ours].split()],
    *(_SOURCES[ours].split() for ours in ("epoch_mjd", "e", *_ANGLES)),
    [*_SOURCES["q"].split(), "a mean_anomaly", "a_au mean_anomaly_deg"],
    [*_SOURCES["peri_time"].split(), "a mean_anomaly", "a_au mean_anomaly_deg"],
)


def is_header(names: Collection[str]) -> bool:
    return "e" in names and len(_TELLING.intersection(names)) > 1


class Parser:
    """For the rows of a table with these columns."""

    def __init__(self, names: Collection[str]) -> None:
        self._theirs = {
            ours: next((name for name in choices.split() if name in names), ours)
            for ours, choices in _SOURCES.items()
        }
        self._has_anomaly = self._theirs["mean_anomaly"] in names

    def __call__(self, row: Row) -> Entry:
        """Raises ValueError with the reason."""
        theirs = self._theirs
        identity = self._identity(row)
        epoch = row.whole_number(theirs["epoch_mjd"])
        if (theirs["q"] in row and theirs["peri_time"] in row) or not self._has_anomaly:
            q, e, peri_time = (row.number(theirs[name]) for name in ("q", "e", "peri_time"))
        else:
            a, e, anomaly = (row.number(theirs[name]) for name in ("a", "e", "mean_anomaly"))
            q, e, peri_time = entries.elliptic(a, e, anomaly, epoch, math.nan)
        values: dict[str, Any] = {name: row.number(theirs[name]) for name in _ANGLES}
        values |= {name: row.number(theirs[name], math.nan) for name in _REALS}
        for name in _COUNTS:
            values[name] = entries.count(row.whole_number(theirs[name], -1), theirs[name])
        if "force_model" in row:
            values |= forces.of_our_tables(row.number, row.text("force_model"))
        elif not row.keys().isdisjoint(forces.OF_THE_MPC):
            values |= forces.of_the_mpc(row.number)
        return Entry(
            *identity, epoch, q, e, peri_time, **values, is_comet=entries.is_comet(identity)
        )

    def _identity(self, row: Row) -> Identity:
        """A linkage that is no known object has the name that `export` gives it elsewhere."""
        listed, own, number, linkage = (row.text(self._theirs[name]) for name in _IDENTIFYING)
        number = "" if number == "0" else number
        first = number or (own if as_packed(own) else "") or listed or own
        if as_packed(first):
            identity = entries.identify_by_names(first, listed or own, row.text("name"))
            if not (entries.is_comet(identity) or entries.is_minor_planet(identity.designation)):
                raise ValueError(f"{first} is a comet's designation that lacks its prefix")
            return identity
        if first:
            return entries.identify(first, "")
        if not linkage.isdecimal():
            raise ValueError("it has no designation")
        return Identity(linkage_name(int(linkage)))

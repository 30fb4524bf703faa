"""Known identities, from a truth file or the input's own names. Only scoring may read them."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from heliolinc_db.errors import UserError
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.truth import Truth, read_truth
from heliolinc_db.ragged import Ints, lookup
from heliolinc_db.simulation.scoring import NO_OBJECT
from heliolinc_db.sky.constants import ARCSEC, DAY_SECONDS
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.evaluations.scores import OwnLabel, read_own_labels
from heliolinc_db.store.observations.stations import read_stations

MATCH_ARCSEC, MATCH_SECONDS = 0.3, 1.0


@dataclass(frozen=True)
class Labels:
    source: str
    truth: Truth
    observation_ids: Ints | None = None  # of the truth's rows, where they are known

    def numbered(self) -> tuple[NDArray[np.bytes_], Ints]:
        """The objects' names, and each row's place among them or NO_OBJECT."""
        real = self.truth.object != b""
        numbers = np.full(len(real), NO_OBJECT)
        names, numbers[real] = np.unique(self.truth.object[real], return_inverse=True)
        return names, numbers

    def rows_of(self, observations: NDArray[np.void]) -> Ints:
        """The truth's row for each stored observation, or -1 if it has none."""
        if self.observation_ids is not None:
            return lookup(self.observation_ids, observations["observation_id"])
        truth = self.truth
        tree = KDTree(_scaled(truth.mjd_utc, truth.ra_deg, truth.dec_deg), balanced_tree=False)
        wanted = _scaled(observations["mjd_utc"], observations["ra_deg"], observations["dec_deg"])
        distances, rows = tree.query(wanted, distance_upper_bound=1)
        if len(rows) and np.isinf(distances).all():
            raise UserError(
                f"{self.source}: no row is within {MATCH_SECONDS:g} s and {MATCH_ARCSEC:g} arcsec "
                "of an observation to be scored: is it this sky's truth, in the same time scale?"
            )
        return np.where(np.isinf(distances), -1, rows)


def read_labels(
    connection: Connection,
    path: str | Path | None,
    own: OwnLabel | None,
    options: ReadOptions | None,
) -> Labels:
    """From the file if there is one, and else from a column of the observations."""
    if path:
        source = os.path.abspath(path).encode(errors="backslashreplace").decode()
        return Labels(source, read_truth(path, options or ReadOptions(), read_stations(connection)))
    if own not in ("designation", "trksub"):
        raise UserError(f"the label is {own!r}, and must be designation or trksub")
    rows = read_own_labels(connection, own)
    if not len(rows):
        raise UserError(f"no stored observation has a {own}: give a truth file, or another --label")
    columns = {name: rows[name] for name in ("station", "mjd_utc", "ra_deg", "dec_deg", "object")}
    truth = Truth(**columns, object_class=np.zeros(len(rows), "S1"))
    return Labels(own, truth, rows["observation_id"])


def _scaled(
    mjd_utc: NDArray[np.float64], ra_deg: NDArray[np.float64], dec_deg: NDArray[np.float64]
) -> NDArray[np.float64]:
    directions = unit_vectors(ra_deg, dec_deg) / (MATCH_ARCSEC * ARCSEC)
    return np.column_stack([directions, mjd_utc * (DAY_SECONDS / MATCH_SECONDS)])

"""Which clusters are worth a fit with more than gravity. The numbers here are our choice."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.clusters import Clusters
from heliolinc_db.linking.extend.nights import LEAST_NIGHTS
from heliolinc_db.orbits.determination.pushes import DRIFT, FEWEST_OBSERVATIONS, OUTGASSING
from heliolinc_db.orbits.elements import conserved_vectors
from heliolinc_db.orbits.fit import OUTLIER_CHI2
from heliolinc_db.orbits.propagate import are_pushed
from heliolinc_db.ragged import Floats

FEWEST_NIGHTS = 4  # Three tracklets leave too little over to test a force.
COMETARY_ECCENTRICITY = 0.4
# So near the Sun, outgassing can stop a linkage from growing after three nights and a week.
_STRONG_WITHIN_AU = 2.0
_SHORTEST_ARC_DAYS = 7.0
_ONE_APPARITION_DAYS = 365.0  # An orbit of gravity that has held for longer is no active comet's.


def have_forces(records: NDArray[np.void]) -> NDArray[np.bool_]:
    """Whether seeds or clusters were fitted with a push or a coma."""
    return are_pushed(records["push"]) | (records["coma_km"] > 0)


def may_be_comets(records: NDArray[np.void], arc_days: Floats) -> NDArray[np.bool_]:
    """By their orbits. A comet's short arc can fit gravity well, and yet miss its other nights."""
    flags = (records["n_nights"] >= LEAST_NIGHTS) & (arc_days >= _SHORTEST_ARC_DAYS)
    flags &= arc_days < _ONE_APPARITION_DAYS
    states = records["state"][flags]
    is_brief = (records["n_nights"] < FEWEST_NIGHTS) | (arc_days < OUTGASSING.least_arc_days)
    within_au = np.where(is_brief[flags], _STRONG_WITHIN_AU, OUTGASSING.farthest_q_au)
    is_eccentric = np.linalg.norm(conserved_vectors(states)[1], axis=1) > COMETARY_ECCENTRICITY
    flags[flags] = is_eccentric & (np.linalg.norm(states[:, :3], axis=1) < within_au)
    return flags


def may_need_forces(clusters: Clusters, arc_days: Floats) -> NDArray[np.bool_]:
    """By their residuals, which must leave room for the gain that a force needs."""
    n_members = clusters["n_members"]
    cost = clusters["chi2"] + OUTLIER_CHI2 * (n_members - clusters["n_observations"])
    fits_badly = cost > 2 * n_members - 6 + OUTGASSING.least_gain
    flags = (clusters["n_nights"] >= FEWEST_NIGHTS) & (n_members >= FEWEST_OBSERVATIONS)
    flags &= fits_badly | (arc_days >= DRIFT.least_arc_days)
    orbits = arc_days[flags], clusters["state"][flags]
    flags[flags] = (fits_badly[flags] & OUTGASSING.suits(*orbits)) | DRIFT.suits(*orbits)
    return flags

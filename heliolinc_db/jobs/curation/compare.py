"""Does this tracklet belong to that body? Its offset from the prediction, and the odds.

They are the odds of `known/attribution.py`, for a linkage or a candidate as for a known object.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.jobs.exposures.precovery import Target
from heliolinc_db.jobs.positions.cones import CONE, in_cones, spans_of
from heliolinc_db.known import attribution
from heliolinc_db.known.search import Gate, index_targets, search
from heliolinc_db.linking.region.density import Crowd
from heliolinc_db.linking.region.observations import arrange_observations
from heliolinc_db.linking.tracklets.attributables import Groups, attributables
from heliolinc_db.progress import log
from heliolinc_db.ragged import Ints, lookup, pick, run_starts
from heliolinc_db.sky.constants import DEGREE, EARTH_RADIUS_AU
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations import neighbours
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.regions import read_observations
from heliolinc_db.wording import counted

Columns = dict[str, NDArray[Any]]
WIDEST_DEG = 2.0  # Our choice: an ellipse is followed no further from its centre.
_MEASURED_DEG = 10 / 3600  # how far a poor tracklet can be from its body
_GEOCENTRE = "500"
_COLUMNS = {
    "tracklet_id": "i8", "name": "U1", "station": "U1", "mjd_utc": "f8",
    "held_by_linkage_id": "i8", "separation_arcsec": "f8", "sigma_major_arcsec": "f8",
    "separation_sigmas": "f8", "rate_separation_deg_per_day": "f8", "rate_sigmas": "f8",
    "residual_mag": "f8", "log_odds": "f8", "probability": "f8",
}  # fmt: skip


def compare(connection: Connection, body: Target, names: Sequence[str], sigmas: float) -> Columns:
    """The named tracklets; or with no name, all within `sigmas` in both place and rate."""
    if not 0 <= sigmas <= 100:
        raise UserError(f"{sigmas} sigmas is not from 0 to 100")
    named = [neighbours.tracklets_called(connection, name) for name in names]
    for name, ids in zip(names, named, strict=True):
        if not len(ids):
            raise UserError(f"there is no tracklet {name!r}")
    ids = np.unique(np.concatenate(named)) if names else _nearby(connection, body, sigmas)
    columns = _weighed(connection, body, ids)
    if names and (n_lost := len(ids) - len(columns["tracklet_id"])):
        log.warning(
            "%s set aside, or later than the body's impact",
            counted(n_lost, "tracklet is", "tracklets are"),
        )
    is_near = np.fmax(columns["separation_sigmas"], columns["rate_sigmas"]) <= sigmas
    order = np.argsort(columns["mjd_utc"], kind="stable")
    return {name: values[order[is_near[order] | bool(names)]] for name, values in columns.items()}


def _nearby(connection: Connection, body: Target, sigmas: float) -> Ints:
    nights = neighbours.local_midnights(connection)
    cones = np.zeros(len(nights), CONE)
    cones["mjd_utc"] = nights["mjd_utc"]
    cones["station"] = _GEOCENTRE
    cones["radius_deg"] = 180
    places = in_cones(connection, body, cones)
    error_deg = sigmas * places["sigma_major_arcsec"] / 3600
    if n_wide := np.count_nonzero(~(error_deg < WIDEST_DEG)):
        said = "on %s the body's place is vague, and only %g degrees around it were searched"
        log.warning(said, counted(n_wide, "night"), WIDEST_DEG)
    moved_deg = np.hypot(places["ra_rate_deg_per_day"], places["dec_rate_deg_per_day"]) / 2
    parallax_deg = 2 * EARTH_RADIUS_AU / places["delta_au"] / DEGREE
    radius_deg = np.fmin(error_deg, WIDEST_DEG) + 1.2 * moved_deg + parallax_deg + _MEASURED_DEG
    around = {
        "ra_deg": places["ra_deg"],
        "dec_deg": places["dec_deg"],
        "radius_deg": np.fmin(radius_deg, 180),
        "station": nights["station"][places["cone"]].astype("U"),
        "night": nights["night"][places["cone"]],
    }
    return neighbours.tracklets_in(connection, around)


def _weighed(connection: Connection, body: Target, tracklet_ids: Ints) -> Columns:
    members = neighbours.members_of(connection, tracklet_ids)
    stored = read_observations(connection, members["observation_id"], members["lunation"])
    if not len(stored):
        return {name: np.zeros(0, kind) for name, kind in _COLUMNS.items()}
    planets = planets_around(stored["mjd_utc"])
    seen = arrange_observations(stored, read_error_model(connection), planets)
    rows = seen.rows_of(members["observation_id"])
    order = np.lexsort((rows, members["tracklet_id"], seen.stored["night"][rows]))
    order = order[rows[order] >= 0]
    members = pick(members, order)
    groups = Groups(run_starts(members["tracklet_id"]), rows[order])
    fitted = attributables(groups, seen.astrometry, planets)
    first = pick(seen.stored, groups.first_rows)

    anywhere = fitted.copy()  # With no rate and the whole sky for a radius, nothing is ruled out.
    anywhere["sigma_rate"] = np.inf
    targets = index_targets(anywhere, np.full(len(fitted), np.pi), first["night"], Gate(0, 0))
    places = search(spans_of(body, targets), targets)
    which = places["target"]

    heads = pick(members, groups.starts[:-1][which])
    others = neighbours.places_on(connection, first["night"].astype(np.int64))
    density = Crowd(others["night"], others["healpix"]).density().astype(float)
    density = density[lookup(np.ascontiguousarray(others["tracklet_id"]), heads["tracklet_id"])]
    crowd = attribution.crowding(fitted["direction"][which], 0, density)
    matches = attribution.weigh(pick(fitted, which), places, crowd)
    holders = np.maximum.reduceat(members["linkage_id"], groups.starts[:-1])[which]
    return {
        "tracklet_id": heads["tracklet_id"],
        "name": np.strings.decode(heads["name"], errors="replace"),
        "station": first["station"][which].astype("U"),
        "mjd_utc": first["mjd_utc"][which],
        "held_by_linkage_id": np.ma.masked_less(holders, 0),
        "separation_arcsec": matches["separation_arcsec"],
        "sigma_major_arcsec": matches["sigma_arcsec"],
        "separation_sigmas": np.sqrt(matches["chi2_position"]),
        "rate_separation_deg_per_day": matches["rate_separation_deg_per_day"],
        "rate_sigmas": np.sqrt(matches["chi2_rate"]),
        "residual_mag": matches["residual_mag"],
        "log_odds": matches["log_odds"],
        "probability": attribution.probabilities(matches["log_odds"], np.arange(len(matches))),
    }

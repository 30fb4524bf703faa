"""Proposing which linkages, candidates and other lost objects the catalogue's lost objects are."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.defaults import IDENTIFY_FITS
from heliolinc_db.errors import UserError
from heliolinc_db.jobs.catalog.match import name_linkages
from heliolinc_db.known import lost
from heliolinc_db.known.arcs import estimate_arcs
from heliolinc_db.known.identification import BODY, Arcs, identify
from heliolinc_db.known.naming import NAMING_PROBABILITY, NIGHTLY_RAD
from heliolinc_db.known.orbits import LISTED
from heliolinc_db.linking.region.observations import arrange_observations
from heliolinc_db.orbits.astrometry import ASTROMETRY, AstrometryArray
from heliolinc_db.orbits.elements import elements_of
from heliolinc_db.progress import Progress, log
from heliolinc_db.ragged import Ints, joined, lookup, pick, starts_of
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.planets import Planets
from heliolinc_db.store.catalog import identities as store
from heliolinc_db.store.catalog.orbits import current_version
from heliolinc_db.store.core.connection import Connection, sole_writer
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.regions import read_observations
from heliolinc_db.wording import counted
from heliolinc_db.workers import Workers

_OURS = np.dtype([("linkage_id", "i8"), ("cluster_id", "i8")])
_EARLIEST_MJD = -21504  # 1800. An arc that begins before it is a fault of the catalogue's.


@dataclass(frozen=True)
class Identified:
    lost: int  # objects of the catalogue
    unnamed: int  # linkages and candidates
    pairs: int  # that were worth a fit
    fitted: int  # of those, within the budget
    proposed: int  # with a probability of 1% or more
    sure: int  # of those, at 99.9%


def identify_lost(
    connection: Connection, most_fits: int = IDENTIFY_FITS, wait: bool = True
) -> Identified:
    """Replace the proposed identifications."""
    if most_fits < 1:
        raise UserError("--fits must be 1 or more")
    with sole_writer(connection, wait=wait), Workers() as workers:
        if current_version(connection) is None:
            raise UserError("no catalogue is loaded: run `heliolinc-db catalog load` first")
        name_linkages(connection, workers)
        listed = store.read_lost(connection, LISTED)
        listed = pick(listed, estimate_arcs(listed).first_mjd > _EARLIEST_MJD)
        ours, our_bodies = _unnamed(connection)
        if not len(listed):
            store.replace_identities(connection, {"designation": listed["designation"]})
            return Identified(0, len(ours), 0, 0, 0, 0)
        stated = estimate_arcs(listed)
        epochs = listed["epoch_mjd"], our_bodies["epoch_mjd_tdb"]
        dates = np.concatenate([stated.first_mjd, stated.last_mjd + 2, *epochs])
        planets = planets_around(dates)
        with Progress("pairing lost objects"):
            anew = lost.observed_anew(planets, listed, workers)
            bodies = joined([anew.bodies, our_bodies], BODY)
            pairs, n_loose = lost.likely_pairs(planets, bodies, len(listed), workers)
        _warn_of_limits(len(pairs) - most_fits, n_loose)
        chosen = pairs[:most_fits]
        wanted = np.unique(chosen["second"][chosen["second"] >= len(listed)]) - len(listed)
        seen, sizes, planets = _observations(connection, ours, wanted, dates)
        sizes = np.append(np.diff(anew.starts), sizes)
        arcs = Arcs(bodies, joined([anew.astrometry, seen], ASTROMETRY), starts_of(sizes))
        with Progress("fitting pairs"):
            joints = identify(planets, arcs, chosen[sizes[chosen["second"]] > 0], workers)
        store.replace_identities(connection, _columns(joints, listed, ours, bodies))
    n_sure = int((joints["probability"] >= NAMING_PROBABILITY).sum())
    return Identified(len(listed), len(ours), len(pairs), len(chosen), len(joints), n_sure)


def _warn_of_limits(n_unfitted: int, n_loose: int) -> None:
    if n_unfitted > 0:
        said = "the %s got no fit: raise --fits to try them"
        log.warning(said, counted(n_unfitted, "least likely pair"))
    if n_loose:
        said = "%s too loose to meet every orbit within its errors, and may have lost a partner"
        log.warning(said, counted(n_loose, "orbit was", "orbits were each"))


def _unnamed(connection: Connection) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """Their ids, and a BODY for each. A candidate's has the moments of its sampled orbits."""
    linkages = store.read_unnamed_linkages(connection)
    candidates = store.read_unnamed_candidates(connection)
    sampled = np.zeros(len(candidates), BODY)
    weights = candidates["weight"]
    sampled["state"] = np.einsum("ns,nsi->ni", weights, candidates["state"])
    apart = candidates["state"] - sampled["state"][:, None]
    sampled["covariance"] = np.einsum("ns,nsi,nsj->nij", weights, apart, apart)
    sampled["h_mag"] = np.vecdot(weights, candidates["h_mag"])
    for name in ("epoch_mjd_tdb", "chance"):
        sampled[name] = candidates[name]
    ids = [np.array(one[list(_OURS.names or ())], _OURS) for one in (linkages, candidates)]
    fitted = np.array(linkages[list(BODY.names or ())], BODY)
    return joined(ids, _OURS), joined([fitted, sampled], BODY)


def _observations(
    connection: Connection, ours: NDArray[np.void], wanted: Ints, dates: NDArray[np.float64]
) -> tuple[AstrometryArray, Ints, Planets]:
    """Those of the wanted bodies in turn, how many each of ours has, and planets for all."""
    members = store.read_members(connection, ours["linkage_id"][wanted])
    stored = read_observations(connection, members["observation_id"], members["lunation"])
    planets = planets_around(np.append(dates, stored["mjd_utc"]))
    if not len(stored):
        return np.zeros(0, ASTROMETRY), np.zeros(len(ours), np.int64), planets
    seen = arrange_observations(stored, read_error_model(connection), planets)
    rows = seen.rows_of(members["observation_id"])
    owner = lookup(np.ascontiguousarray(ours["linkage_id"]), members["linkage_id"])[rows >= 0]
    astrometry = pick(seen.astrometry, rows[rows >= 0][np.lexsort((rows[rows >= 0], owner))])
    for name in ("sigma_east", "sigma_north"):
        astrometry[name] = np.hypot(astrometry[name], NIGHTLY_RAD)
    return astrometry, np.bincount(owner, minlength=len(ours)), planets


def _columns(
    joints: NDArray[np.void],
    listed: NDArray[np.void],
    ours: NDArray[np.void],
    bodies: NDArray[np.void],
) -> dict[str, Any]:
    """Of the table identities. The first of each pair is the catalogue's."""
    first, second = joints["first"], joints["second"]
    is_listed = second < len(listed)
    epochs = bodies["epoch_mjd_tdb"]
    elements = elements_of(joints["states"][:, 1], epochs[second])
    columns = {name: joints[name] for name in ("probability", "log_odds", "chi2", "residual_mag")}
    columns |= {name: elements[name] for name in elements.dtype.names or ()}
    for name in ("linkage_id", "cluster_id"):
        ids = np.append(np.zeros(len(listed), np.int64), ours[name])
        columns[name] = np.ma.masked_array(ids[second], is_listed)
    names = np.append(listed["designation"], np.zeros(len(ours), "S1"))
    return columns | {
        "designation": names[first],
        "other_designation": names[second],
        "days_apart": abs(epochs[second] - epochs[first]),
        "epoch_mjd_tdb": epochs[second],
    }

"""A pilot link: a sample of the data, linked with generous errors, gives the true ones.

It needs no stored linkage, so the result depends on the live observations alone.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.calibration.estimate import (
    FEWEST_RESIDUALS,
    RESIDUAL,
    Residuals,
    estimate,
    estimate_trails,
)
from heliolinc_db.linking.calibration.sample import FEWEST_LINKAGES
from heliolinc_db.linking.clusters import Clusters
from heliolinc_db.linking.extend.nights import LEAST_NIGHTS
from heliolinc_db.linking.pipeline import Pipeline
from heliolinc_db.linking.preset import Preset, load_preset
from heliolinc_db.linking.region.errors import SEEING_ARCSEC, VALUES, ErrorModel, sigma_rad
from heliolinc_db.linking.region.exposures import Exposures
from heliolinc_db.linking.region.observations import Observations, arrange_observations, set_errors
from heliolinc_db.linking.region.work_region import WorkRegion
from heliolinc_db.linking.select.choice import chance_among_rivals, choose
from heliolinc_db.linking.select.linkage_set import LinkageSet, seeds_of_linkages
from heliolinc_db.linking.select.validation import NO_VETOES
from heliolinc_db.linking.tracklets.forming import TrackletFormer
from heliolinc_db.linking.tracklets.stationary import recurs, same_place_rad
from heliolinc_db.orbits.kepler import kepler_states
from heliolinc_db.ragged import group_numbers, lookup, pick
from heliolinc_db.sky.constants import ARCSEC, DAY_SECONDS, EARTH_RADIUS_AU, EARTH_SPIN_RAD_PER_DAY
from heliolinc_db.sky.directions import east_north
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.photometry import v_minus_h_each
from heliolinc_db.sky.planets import Planets, earth_states
from heliolinc_db.workers import Workers

# Our choices.
_GENEROUS_ARCSEC = (0.15, 0.6, 2.4)  # floors, tried in turn until the residuals are within one
_WITHIN = 1.5  # times the errors assumed: the search then loses few of the worst linkages
_ENOUGH_LINKAGES = 60  # to stop before the rarer populations are searched
_PAIR_CHANCE = 0.1
_PAIRED_SHARE = 0.01  # of the sample. Fewer likely pairs than this may all be chance.
_SUCCESS_SHARE = 0.002  # Linking less of the sample than this may be the errors' fault.
_MOST_VISITS = 4  # of a field in a night: more would fill the sample and add no nights
_LONE_PASSES = 2  # trails, and the main belt over short gaps
_REFITS = 2
_ORBIT_PARAMETERS = 6


@dataclass(frozen=True)
class Measurement:
    """One station's values, and the evidence for them. Names are those of error_models."""

    values: dict[str, float]
    n_linkages: int
    n_observations: int
    rms_arcsec: float
    reduced_chi2_stated: float
    reduced_chi2: float
    n_trails: int | None


def measure_errors(
    stored: NDArray[np.void], names: NDArray[np.int64], stations: NDArray[np.void], workers: Workers
) -> dict[bytes, Measurement]:
    """For each station that the sample shows well enough. `names` has 0 for a loose detection."""
    planets, stated = planets_around(stored["mjd_utc"]), ErrorModel(stations)
    seen = arrange_observations(stored, stated, planets)
    exposures = Exposures(seen)
    names = names[lookup(stored["observation_id"], seen.stored["observation_id"])]
    kept = exposures.thinned(_MOST_VISITS) | (names != 0)
    stored, names = pick(seen.stored, kept), names[kept]

    best: dict[bytes, Measurement] = {}
    for floor_arcsec in _GENEROUS_ARCSEC:
        seen = arrange_observations(stored, stated, planets)
        _assume_trail_errors(seen, stated, max(floor_arcsec, SEEING_ARCSEC))
        usual = stations["sigma_arcsec"][stated.station_rows(seen.stored["station"])]
        floor = np.maximum(floor_arcsec, usual * ~(seen.stored["sigma_ra_arcsec"] > 0)) * ARCSEC
        for name in ("sigma_east", "sigma_north"):  # Stated errors may be too large, too.
            ceiling = np.maximum(4 * floor, usual * ARCSEC)
            seen.astrometry[name] = np.clip(seen.astrometry[name], floor, ceiling)
        assumed = seen.astrometry["sigma_east"].copy()
        in_order = names[lookup(stored["observation_id"], seen.stored["observation_id"])]
        linkages = _link(seen, in_order, planets, workers)
        measured = _measure(linkages, stated)
        if _count(measured) <= _count(best) and best:
            break
        best, rows = measured, linkages.current.groups.rows
        succeeded = measured and len(rows) > _SUCCESS_SHARE * len(seen)
        if succeeded and np.median(seen.astrometry["sigma_east"][rows] / assumed[rows]) < _WITHIN:
            break
    return best


def _assume_trail_errors(seen: Observations, stated: ErrorModel, sigma_arcsec: float) -> None:
    """One error for all trails, whatever they state."""
    models = stated.of(seen.stored)
    models["trail_scale"] = 0
    models["sigma_trail_arcsec"] = models["trail_floor_arcsec"] = sigma_arcsec
    set_errors(seen.astrometry, seen.stored, models)


def _count(measured: dict[bytes, Measurement]) -> int:
    return sum(one.n_observations for one in measured.values())


def _link(
    seen: Observations, names: NDArray[np.int64], planets: Planets, workers: Workers
) -> LinkageSet:
    """The secure linkages of the default search, commonest orbits first, until there are enough."""
    former, stationary = TrackletFormer(names, seen, planets), np.zeros(len(seen), bool)
    rows = np.flatnonzero(former.may_be_fixed)
    radius = same_place_rad(seen.astrometry["sigma_east"][rows])
    stationary[rows] = recurs(pick(seen.stored, rows), radius, seen.stored)
    formed = former.tracklets(stationary)
    region = WorkRegion(seen, formed.groups, formed.is_named | formed.is_followed, planets, workers)
    pipeline = Pipeline(region, _preset(), NO_VETOES)
    pipeline.search_until(_ENOUGH_LINKAGES)
    linkages = pipeline.linkage_set
    if len(linkages) < FEWEST_LINKAGES:  # as in the first nights of a survey
        linkages.add(_likely_pairs(linkages))
    return linkages


def _likely_pairs(linkages: LinkageSet) -> Clusters:
    """Two tracklets hold eight numbers for an orbit's six, so their residuals show errors too."""
    pairs = Clusters.join(linkages.doubtful).distinct()
    pairs = pairs.take((pairs["n_tracklet_nights"] == 2) & (pairs["n_observations"] >= 4))
    pairs = pairs.take((pairs["n_nights"] == 2) & linkages.region.are_free(pairs.groups))
    chosen = choose(pairs)
    chosen &= chance_among_rivals(pairs, chosen) < _PAIR_CHANCE
    are_many = pairs["n_members"][chosen].sum() >= _PAIRED_SHARE * len(linkages.region.seen)
    return pairs.take(chosen & are_many)


def _preset() -> Preset:
    """The default, less its costliest passes. They find too few objects to measure anything."""
    preset = load_preset("default")
    search = tuple(replace(one, flybys=False) for one in preset.search)
    return replace(preset, search=search, lone=preset.lone[:_LONE_PASSES])


def _measure(linkages: LinkageSet, stated: ErrorModel) -> dict[bytes, Measurement]:
    """Residuals depend on the weights, so the orbits are fitted again with each estimate."""
    seen, fitted, measured = linkages.region.seen, linkages.current, {}
    models = stated.of(seen.stored)
    for attempt in range(_REFITS):
        if attempt:
            fitted = linkages.refit(seeds_of_linkages(linkages.current))
        residuals = _residuals(fitted, seen, linkages.region.planets)
        for code in np.unique(residuals["station"]):
            own, rows = (
                pick(residuals, residuals["station"] == code),
                seen.stored["station"] == code,
            )
            if len(own) >= FEWEST_RESIDUALS:
                before = stated.of(seen.stored[rows][:1])
                values = estimate(own, float(before["sigma_arcsec"][0]))
                trails = own[np.isfinite(own["trail_arcsec"])]
                if len(trails) >= FEWEST_RESIDUALS:
                    lengths = seen.stored["trail_length_arcsec"][rows]
                    values |= estimate_trails(trails, float(np.nanmedian(lengths)))
                after = before.copy()
                for name in VALUES:
                    models[name][rows] = after[name] = values[name]
                measured[bytes(code)] = _with_evidence(values, own, before, after)
        set_errors(seen.astrometry, seen.stored, models)
    return measured


def _with_evidence(
    values: dict[str, float],
    residuals: Residuals,
    before: NDArray[np.void],
    after: NDArray[np.void],
) -> Measurement:
    squares = (residuals["along_arcsec"] ** 2 + residuals["across_arcsec"] ** 2) / 2

    def reduced_chi2(model: NDArray[np.void]) -> float:
        """From the median, which wild points leave alone."""
        sigma = sigma_rad(residuals["stated_arcsec"], model) / ARCSEC
        return float(np.median(squares / sigma**2) / np.log(2))

    n_linkages, rms = len(np.unique(residuals["linkage"])), float(np.sqrt(squares.mean()))
    n_trails = int(np.isfinite(residuals["trail_arcsec"]).sum())
    return Measurement(
        values,
        n_linkages,
        len(residuals),
        rms,
        reduced_chi2(before),
        reduced_chi2(after),
        n_trails if n_trails >= FEWEST_RESIDUALS else None,
    )


def _residuals(linkages: Clusters, seen: Observations, planets: Planets) -> Residuals:
    groups = linkages.groups
    linkage, stored = group_numbers(groups.starts), pick(seen.stored, groups.rows)
    astrometry = pick(seen.astrometry, groups.rows)
    states = kepler_states(
        linkages["state"][linkage], astrometry["mjd_tdb"] - linkages["epoch_mjd_tdb"][linkage]
    )
    line = states[:, :3] - astrometry["observer"]
    earth = earth_states(planets, astrometry["mjd_tdb"])
    site = astrometry["observer"] - earth[:, :3]
    on_ground = np.linalg.norm(site, axis=1, keepdims=True) < 1.02 * EARTH_RADIUS_AU
    spin = on_ground * np.cross([0, 0, EARTH_SPIN_RAD_PER_DAY], site)
    motion = states[:, 3:] - earth[:, 3:] - spin
    east, north = (np.vecdot(axis, motion) for axis in east_north(line))
    speed = np.hypot(east, north)
    miss = linkages.members["residual_ra_arcsec"] + 1j * linkages.members["residual_dec_arcsec"]
    free_share = 1 - _ORBIT_PARAMETERS / (2 * np.maximum(linkages["n_observations"], 4))
    miss = miss * (east - 1j * north) / speed / np.sqrt(free_share)[linkage]

    h_mag = astrometry["v_mag"] - v_minus_h_each(states[:, :3], line)
    n_mags = np.bincount(linkage, np.isfinite(h_mag))[linkage]
    mean_h_mag = np.bincount(linkage, np.nan_to_num(h_mag))[linkage] / np.maximum(n_mags, 1)

    out = np.empty(len(linkage), RESIDUAL)
    out["station"], out["linkage"] = stored["station"], linkage
    out["along_arcsec"], out["across_arcsec"] = miss.real, miss.imag
    out["rate_arcsec_per_s"] = speed / np.linalg.norm(line, axis=1) / ARCSEC / DAY_SECONDS
    out["stated_arcsec"] = np.hypot(
        stored["sigma_ra_arcsec"], stored["sigma_dec_arcsec"]
    ) / np.sqrt(2)
    out["mag"] = (h_mag - mean_h_mag) * np.sqrt(n_mags / np.where(n_mags > 2, n_mags - 1, np.nan))
    out["stated_mag"] = stored["sigma_mag"]
    out["of_pair"] = linkages["n_nights"][linkage] < LEAST_NIGHTS
    is_trail = astrometry["sigma_trail"] > 0
    out["trail_arcsec"] = np.where(is_trail, stored["trail_length_arcsec"], np.nan)
    out["stated_trail_arcsec"] = stored["sigma_trail_arcsec"]
    out["orbit_trail_arcsec"] = out["rate_arcsec_per_s"] * stored["exposure_s"]
    angle = np.radians(stored["trail_angle_deg"])
    out["trail_cosine"] = abs(np.sin(angle) * east + np.cos(angle) * north) / speed
    return out

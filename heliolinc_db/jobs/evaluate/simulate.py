"""Measuring completeness: link a scratch copy of the survey with synthetic objects injected."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.jobs.evaluate.scratch import chosen_nights, scratch_database
from heliolinc_db.jobs.link.run import LinkOptions, link
from heliolinc_db.jobs.version import code_version
from heliolinc_db.linking.preset import Preset
from heliolinc_db.linking.region.errors import ErrorModel
from heliolinc_db.linking.region.observations import arrange_observations
from heliolinc_db.orbits.elements import elements_of
from heliolinc_db.progress import Progress, log
from heliolinc_db.ragged import Ints, joined, lookup, pick
from heliolinc_db.simulation import scoring
from heliolinc_db.simulation.bodies import POPULATIONS, check_populations
from heliolinc_db.simulation.cadence import Cadence, infer_cadence
from heliolinc_db.simulation.injection import PLACED, PLACING, detect_bodies, place_bodies
from heliolinc_db.sky.directions import ra_dec_deg
from heliolinc_db.sky.eras import ERA_GAP_YEARS, era_numbers
from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.sky.pixels import healpix_of
from heliolinc_db.sky.planets import planets_between
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.statistics import refresh_statistics
from heliolinc_db.store.evaluations import simulations
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.nights import Nights
from heliolinc_db.store.observations.regions import Bounds
from heliolinc_db.wording import counted

DEFAULT_COUNT = 200
MOST_OBJECTS = 200_000
WIDEST_FIELD_DEG = 30.0
CROWDING_SHARE = 0.25  # of the real observations, above which the injected ones change the answer


@dataclass(frozen=True)
class SimulateOptions:
    counts: Mapping[str, int] = dataclasses.field(
        default_factory=lambda: dict.fromkeys(POPULATIONS, DEFAULT_COUNT)
    )
    lunations: tuple[int, int] | None = None  # the first and the last; None for all
    seed: int = 1
    efficiency: float = 0.95  # the chance that a bright source in a footprint is detected
    field_radius_deg: float = 0.75  # of exposures with too few detections to show their own
    window_days: float = scoring.WINDOW_DAYS


@dataclass(frozen=True)
class Simulation:
    simulation_id: int
    n_exposures: int
    n_real_observations: int
    n_injected_observations: int
    completeness: Sequence[dict[str, Any]]  # rows of simulation_completeness


@dataclass(frozen=True)
class _Injection:
    bodies: NDArray[np.void]  # PLACED
    body: Ints  # of each injected observation
    columns: dict[str, Any]  # for the observations table
    n_exposures: int
    n_real: int


def simulate(
    connection: Connection,
    preset: Preset,
    options: SimulateOptions,
    linking: LinkOptions,
    keep: Path | None = None,
) -> Simulation:
    """`keep` is a new folder in which to leave the scratch database."""
    _check(options)
    nights = _busiest_era(chosen_nights(connection, options.lunations))
    bounds = Bounds(int(nights["night"].min()), int(nights["night"].max()))
    with scratch_database(nights, keep) as copy:
        with copy.connect() as scratch:
            with Progress("copying the survey"):
                real = simulations.copy_survey(connection, scratch, bounds)
            with Progress("injecting objects"):
                injection = _inject(real, read_error_model(connection), options)
            del real
            ids = simulations.add_injected(scratch, injection.columns)
            refresh_statistics(scratch, ("observations", "nights"))
        link(copy, preset, linking)
        with copy.connect() as scratch:
            members = simulations.read_members(scratch)
    objects = _object_columns(injection.bodies) | _outcomes(injection, ids, members, options)
    sizes_of = {
        "n_exposures": injection.n_exposures,
        "n_real_observations": injection.n_real,
        "n_injected_observations": len(ids),
    }
    heading = {
        "first_night": bounds.first_night,
        "last_night": bounds.last_night,
        "preset": preset.name,
        "parameters": dataclasses.asdict(options) | {"preset": preset.parameters()},
        "code_version": code_version(),
    }
    simulation_id = simulations.add_simulation(connection, heading | sizes_of, objects)
    completeness = simulations.read_completeness(connection, simulation_id)
    return Simulation(simulation_id, completeness=completeness, **sizes_of)


def _check(options: SimulateOptions) -> None:
    check_populations(options.counts)
    counts = options.counts.values()
    for is_sound, demand in (
        (
            min(counts, default=0) > 0 and sum(counts) <= MOST_OBJECTS,
            f"each class needs at least 1 object, and {MOST_OBJECTS:,} in all is the most",
        ),
        (0 < options.efficiency <= 1, "the efficiency must be above 0 and at most 1"),
        (
            0 < options.field_radius_deg <= WIDEST_FIELD_DEG,
            f"the field's radius must be above 0 and at most {WIDEST_FIELD_DEG:g} degrees",
        ),
        (0 < options.window_days < np.inf, "the window must be a positive number of days"),
        (options.seed >= 0, "the seed must not be negative"),
    ):
        if not is_sound:
            raise UserError(demand)


def _busiest_era(nights: Nights) -> Nights:
    era = era_numbers(nights["night"])
    kept = era == np.bincount(era, nights["n_observations"]).argmax()
    if not kept.all():
        count = nights["n_observations"][~kept].sum()
        log.warning(
            "%s left out, being over %d years from the rest",
            counted(count, "observation is", "observations are"),
            ERA_GAP_YEARS,
        )
    return nights[kept]


def _inject(real: NDArray[np.void], errors: ErrorModel, options: SimulateOptions) -> _Injection:
    if not len(real):
        raise UserError("every observation of those lunations has been withdrawn or set aside")
    planets = planets_between(real["mjd_utc"].min(), real["mjd_utc"].max())
    seen = arrange_observations(real, errors, planets)
    rng = np.random.default_rng(options.seed)
    cadence = infer_cadence(seen, seen.stored["is_named"], options.field_radius_deg)
    parts = []
    for name, count in options.counts.items():
        parts.append(place_bodies(rng, cadence, planets, name, count))
        if len(parts[-1]) < count:
            placed = counted(len(parts[-1]), f"{name} object was", f"{name} objects were")
            log.warning("only %s placed: few such orbits cross these fields", placed)
    bodies = joined(parts, PLACED)
    injected = detect_bodies(rng, cadence, planets, bodies, options.efficiency)
    if not len(injected):
        raise UserError("none of the objects was detected: inject more, or other classes")
    if len(injected) > CROWDING_SHARE * len(real):
        log.warning(
            "the %s injected observations crowd the %s real ones: a smaller --count is truer",
            f"{len(injected):,}",
            f"{len(real):,}",
        )
    columns = _observation_columns(cadence, injected)
    return _Injection(bodies, injected["body"], columns, len(cadence.exposures), len(real))


def _observation_columns(cadence: Cadence, injected: NDArray[np.void]) -> dict[str, Any]:
    stored = cadence.seen.stored
    shared = ("mjd_utc", "night", "station")
    witness = pick(stored, cadence.exposures["row"][injected["exposure"]])
    like = pick(stored, injected["like_row"])
    ra_deg, dec_deg = ra_dec_deg(injected["direction"])
    labels = enumerate((injected["body"] + 1).tolist(), 1)
    names = np.strings.add("simulated-", injected["tracklet"].astype("U"))
    return {
        **{name: witness[name] for name in (*shared, *(f"observer_{axis}_km" for axis in "xyz"))},
        **{name: like[name] for name in ("sigma_ra_arcsec", "sigma_dec_arcsec")},
        "lunation": lunation_of_night(witness["night"]),
        "healpix": healpix_of(injected["direction"]),
        "ra_deg": ra_deg,
        "dec_deg": dec_deg,
        "mag": injected["v_mag"],
        "band": np.where(np.isnan(injected["v_mag"]), "", "V"),
        "obs_id": np.array([f"simulated-{number}-{line}" for line, number in labels]),
        "trksub": np.where(injected["is_named"], names, ""),
    }


def _object_columns(bodies: NDArray[np.void]) -> dict[str, Any]:
    elements = elements_of(bodies["state"], bodies["epoch_mjd_tdb"])
    angles = ("i_deg", "node_deg", "argperi_deg")
    return {
        "object_number": np.arange(1, len(bodies) + 1),
        "class": bodies["population"],
        **{name: bodies[name] for name in ("epoch_mjd_tdb", "h_mag", *PLACING)},
        **{name: elements[name] for name in ("a_au", "q_au", "e", *angles, "peri_mjd_tdb")},
    }


def _outcomes(
    injection: _Injection, ids: Ints, members: NDArray[np.void], options: SimulateOptions
) -> dict[str, Any]:
    """Score the linkages that hold anything injected. To them, every real observation is wrong."""
    rows = lookup(ids, members["observation_id"])
    touched = np.isin(members["linkage_id"], members["linkage_id"][rows >= 0])
    linkage_ids, rows = members["linkage_id"][touched], rows[touched]
    owners = np.append(injection.body, scoring.NO_OBJECT)  # The last row stands for the real ones.
    rows[rows < 0] = len(ids)
    stations, mjd_utc = (
        np.resize(injection.columns[k], len(owners)) for k in ("station", "mjd_utc")
    )
    score = scoring.score(owners, stations, mjd_utc, linkage_ids, rows, options.window_days)
    impure = score.linkages["linkage_id"][score.linkages["verdict"] != scoring.PURE]
    count = len(injection.bodies)
    kept = ("n_observations", "n_tracklet_nights", "n_gathered", "n_pure_linkages", "linkable")
    columns = {"found": score.found, **{name: score.objects[name] for name in kept}}
    return {
        **{name: np.pad(values, (0, count - len(values))) for name, values in columns.items()},
        "mislinked": np.isin(np.arange(count), owners[rows[np.isin(linkage_ids, impure)]]),
    }

"""Catalogue orbits, where they appear on the sky, and how far off that may be.

The MPC's files carry no covariance, so the error has three modelled parts:

- The rounding of the printed elements, with the differences between the MPC's force model and
  ours. It is carried from the epoch by the variational equations, so a close approach magnifies it.
- A *lag*: the body runs early or late along its orbit, by more the further it is from its observed
  arc. The uncertainty parameter U gives the rate. A *spread* in every direction goes with it.
- A floor on the sky, for the errors of the astrometry to which the orbit was fitted.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.known.arcs import estimate_arcs
from heliolinc_db.orbits import nbody
from heliolinc_db.orbits.astrometry import angle_partials, line_of_sight
from heliolinc_db.orbits.elements import ELEMENTS, ElementArray, states_of
from heliolinc_db.orbits.nbody import Trajectory, begin_trajectory, cover, new_trajectory
from heliolinc_db.orbits.propagate import with_push
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.constants import ARCSEC, DEGREE, GM_SUN
from heliolinc_db.sky.directions import east_north
from heliolinc_db.sky.photometry import v_minus_h
from heliolinc_db.sky.planets import Planets
from heliolinc_db.sky.timescales import tt_to_tdb
from heliolinc_db.sky.vectors import add, load, norm, store, tangent_axes, unit, vec

_ACCELERATIONS = ("a1_au_per_day2", "a2_au_per_day2", "a3_au_per_day2")
LISTED = np.dtype(
    [("designation", "S12"), ("is_comet", "?"), ("u_param", "i4"), ("nopp", "i4"),
     ("packed_primary_provisional_designation", "S8"), ("force_model", "S10"),
     *((name, "f8") for name in ("epoch_mjd", "q", "e", "i", "node", "argperi", "peri_time", "h",
                                 "g", "arc_length_total", "last_obs_mjd", *_ACCELERATIONS))]
)  # fmt: skip
"""The columns of mpc_orbits that predictions need."""
ListedArray = NDArray[np.void]

KNOWN_ORBIT = np.dtype(
    [
        ("epoch_mjd_tdb", "f8"),
        ("state", "f8", 6),
        ("push", "f4", 4),  # as `propagate` takes it
        ("rounding", "f4", (6, 6)),  # six independent one-sigma changes of the state
        ("arc_mjd", "f4", 2),  # first and last observation
        ("gap_share", "f4"),  # how much of the lag builds up within the arc
        ("least_lag_days", "f4"),
        ("lag_rate", "f4"),  # days a day
        ("widest_rad", "f4"),  # the most that the lag may be on the sky
        ("mean_motion", "f4"),  # radians a day; 0 for a comet
        ("h_mag", "f4"),  # NaN where it does not predict a point source's magnitude
        ("designation", "S12"),
    ],
    align=True,
)
KnownOrbitArray = NDArray[np.void]

FORECAST = np.dtype(
    [
        ("line", "f8", 3),  # from the observer to the body, au
        ("velocity", "f8", 3),  # heliocentric
        ("rounding", "f8", (2, 6)),  # east and north, radians
        ("r_au", "f8"),
        ("lag_days", "f8"),
        ("spread_au", "f8"),
        ("v_mag", "f8"),
    ]
)
ForecastArray = NDArray[np.void]

# Sizes with no source named are our choice. docs/performance.md has what they achieve.
FLOOR_RAD = 0.3 * ARCSEC
ASTEROID_ROUNDING, COMET_ROUNDING = 1.5e-7, 2e-6  # as fractions of the distance and the speed
COMET_LAG_DAYS, COMET_LAG_RATE = 0.003, 1e-4  # outgassing that A1, A2 and A3 do not describe
_RUNOFF_STEP = math.log(648_000) / 9  # The MPC's definition: runoff < exp(U step) arcsec a decade.
_LEAST_DAYS_OUTSIDE = 0.05
_GAP_SHARE = 0.1  # for an orbit of several oppositions, which is less sure between them
_MOST_LAG_OVER_SPREAD = 50.0
GUESSED_WIDEST_RAD = 0.1 * DEGREE


def known_orbits(listed: ListedArray, *, for_matching: bool = False) -> KnownOrbitArray:
    """KNOWN_ORBIT records, each at its own epoch, from LISTED ones.

    `for_matching`, an error that is only a guess is held to a size that can still be matched: the
    orbit may well be good, and must not be taken for lost.
    """
    out = np.zeros(len(listed), KNOWN_ORBIT)
    comet = listed["is_comet"]
    out["epoch_mjd_tdb"] = tt_to_tdb(listed["epoch_mjd"])
    out["state"] = states_of(_elements(listed), out["epoch_mjd_tdb"])
    for k, name in enumerate(_ACCELERATIONS):
        out["push"][:, k] = np.nan_to_num(listed[name])
    out["push"][:, 3] = listed["force_model"] == b"outgassing"
    sizes = np.repeat(np.linalg.norm(out["state"].reshape(-1, 2, 3), axis=2), 3, axis=1)
    rounding = np.where(comet, COMET_ROUNDING, ASTEROID_ROUNDING)
    out["rounding"][:, range(6), range(6)] = sizes * rounding[:, None]
    arcs = estimate_arcs(listed)
    out["arc_mjd"] = np.stack([arcs.first_mjd, arcs.last_mjd + 1], axis=1)
    out["widest_rad"] = np.where(arcs.is_guess & for_matching, GUESSED_WIDEST_RAD, np.inf)
    out["gap_share"] = np.where(listed["nopp"] == 1, 0.0, _GAP_SHARE)
    motion = np.sqrt(GM_SUN * (np.maximum(abs(1 - listed["e"]), 1e-3) / listed["q"]) ** 3)
    runoff = np.exp(_RUNOFF_STEP * arcs.u_param) / 2 * ARCSEC / 3652.5
    out["lag_rate"] = np.where(comet, COMET_LAG_RATE, runoff / motion)
    least_lag = out["lag_rate"] * (_LEAST_DAYS_OUTSIDE + arcs.doubt_days)
    out["least_lag_days"] = np.where(comet, COMET_LAG_DAYS, least_lag)
    out["mean_motion"] = np.where(comet, 0.0, motion)
    out["h_mag"] = np.where(comet, np.nan, listed["h"])
    out["designation"] = listed["designation"]
    return out


def _elements(listed: ListedArray) -> ElementArray:
    elements = np.empty(len(listed), ELEMENTS)
    elements["q_au"], elements["e"] = listed["q"], listed["e"]
    for angle in ("i", "node", "argperi"):
        elements[f"{angle}_deg"] = listed[angle]
    elements["peri_mjd_tdb"] = tt_to_tdb(listed["peri_time"])
    return elements


@inlined
def begin_known(trajectory: Trajectory, orbit: Record) -> None:
    """Start a trajectory whose partials are the orbit's rounding errors."""
    begin_trajectory(trajectory, orbit.epoch_mjd_tdb, load(orbit.state, 0), load(orbit.state, 3))
    for k in range(6):
        nbody.set_partial(trajectory, k, load(orbit.rounding[k], 0), load(orbit.rounding[k], 3))


@inlined
def lag_and_spread(
    orbit: Record, mjd_tdb: float, speed: float, distance: float
) -> tuple[float, float]:
    """One sigma of each, in days and au. An error in the orbit's size drives both."""
    outside = max(orbit.arc_mjd[0] - mjd_tdb, mjd_tdb - orbit.arc_mjd[1])
    days = max(outside, -outside * orbit.gap_share)
    lag = min(orbit.least_lag_days + orbit.lag_rate * days, orbit.widest_rad * distance / speed)
    return lag, lag * speed / min(1 + 2 * orbit.mean_motion * days, _MOST_LAG_OVER_SPREAD)


@helper
def fill_forecast(
    trajectory: Trajectory, orbit: Record, mjd_tdb: float, observer: Floats, out: Record
) -> None:
    line, v = line_of_sight(trajectory, mjd_tdb, vec(observer))
    axes = tangent_axes(unit(line))
    x = add(line, vec(observer))
    for k in range(2):
        angle_partials(trajectory, mjd_tdb, line, v, axes[k], out.rounding[k])
    store(out.line, 0, line)
    store(out.velocity, 0, v)
    out.r_au = norm(x)
    out.v_mag = orbit.h_mag + v_minus_h(x, line)
    out.lag_days, out.spread_au = lag_and_spread(orbit, mjd_tdb, norm(v), norm(line))


def forecast(
    planets: Planets, orbits: KnownOrbitArray, which: Ints, mjd_tdb: Floats, observers: Floats
) -> ForecastArray:
    """A FORECAST of orbit `which[k]` at each time; NaN if the body has hit a planet by then.

    Keep an orbit's rows together, since it is integrated once for each run of them.
    """
    out = np.full(len(which), np.nan, FORECAST)
    inputs: list[NDArray] = [np.ascontiguousarray(a) for a in (which, mjd_tdb, observers)]
    _forecast_all(new_trajectory(), planets, orbits, out, *inputs)
    return out


@kernel
def _forecast_all(
    trajectory: Trajectory,
    planets: Planets,
    orbits: KnownOrbitArray,
    out: ForecastArray,
    which: Ints,
    times: Floats,
    observers: Floats,
) -> None:
    for k in range(len(out)):
        if k == 0 or which[k] != which[k - 1]:
            begin_known(trajectory, orbits[which[k]])
        if cover(trajectory, with_push(planets, orbits[which[k]].push), times[k], times[k]):
            fill_forecast(trajectory, orbits[which[k]], times[k], observers[k], out[k])


def sky_axes(lines: Floats) -> Floats:
    """East and north at each line of sight, as [row, 2, 3]."""
    return np.stack(east_north(lines), axis=1)


def spread_modes(forecasts: ForecastArray) -> Floats:
    """What a one-sigma move along each axis of space does on the sky, as [row, 2, 3]."""
    angle = forecasts["spread_au"] / np.linalg.norm(forecasts["line"], axis=1)
    return sky_axes(forecasts["line"]) * angle[:, None, None]


def error_modes(forecasts: ForecastArray) -> Floats:
    """The shifts east and north, in radians, from each independent one-sigma error."""
    line = forecasts["line"]
    lag = forecasts["velocity"] * (forecasts["lag_days"] / np.linalg.norm(line, axis=1))[:, None]
    floor = np.broadcast_to(FLOOR_RAD * np.eye(2), (len(line), 2, 2))
    modes = [forecasts["rounding"], sky_axes(line) @ lag[..., None], spread_modes(forecasts), floor]
    return np.concatenate(modes, axis=2)


def sky_covariances(forecasts: ForecastArray) -> Floats:
    modes = error_modes(forecasts)
    return modes @ modes.swapaxes(1, 2)


def sky_residuals(forecasts: ForecastArray, directions: Floats) -> Floats:
    """Observed minus predicted, east and north: the chord, turned into the tangent plane."""
    line = forecasts["line"]
    tangent = np.vecdot(sky_axes(line), directions[:, None])
    cos = np.vecdot(line, directions) / np.linalg.norm(line, axis=1)
    return tangent * np.sqrt(2 / np.maximum(1 + cos, 1e-12))[:, None]


def error_ellipses(covariances: Floats) -> tuple[Floats, Floats, Floats]:
    """The semi-axes, and the major one's position angle east of north in degrees."""
    east, north, both = covariances[:, 0, 0], covariances[:, 1, 1], covariances[:, 0, 1]
    mean, swing = (east + north) / 2, np.hypot((north - east) / 2, both)
    angle = np.degrees(np.arctan2(2 * both, north - east)) / 2 % 180
    return np.sqrt(mean + swing), np.sqrt(np.maximum(mean - swing, 0)), angle

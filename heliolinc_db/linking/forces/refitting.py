"""Growing one cluster under more than gravity.

Its forces are fitted here, and the search's own code does the rest with those forces held fixed. It
finds and weighs the matches, given predictions whose errors include the forces'. At the end it
judges the whole, given observations from which the coma is taken out. The numbers here are our
choice.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.clusters import Clusters
from heliolinc_db.linking.extend.gathering import Access
from heliolinc_db.linking.extend.grow import (
    AS_IT_IS,
    REACH_ARCS,
    Output,
    Rules,
    SeedArray,
    grow_seeds,
)
from heliolinc_db.linking.extend.membership import KEPT_LOG_ODDS, MERGING_SHARE, Scratch
from heliolinc_db.linking.extend.screen import matches_with_pushes
from heliolinc_db.linking.extend.stored_orbits import STORED_ORBIT, StoredOrbitArray, square_roots
from heliolinc_db.linking.limits import Limit, LimitLog
from heliolinc_db.linking.region.work_region import FREE, RegionIndex
from heliolinc_db.orbits.determination.inner_planets import planets_for
from heliolinc_db.orbits.determination.pushes import (
    DRIFT,
    OUTGASSING,
    Equations,
    Pushed,
    fit_model,
    model_of,
    significant_model,
)
from heliolinc_db.orbits.fit import OUTLIER_CHI2
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.ragged import Floats, Ints, pick
from heliolinc_db.sky.constants import AU_KM

MOST_ROUNDS = 20
ROUNDS = Limit("comet_rounds", MOST_ROUNDS, "rounds of gathering for a comet; it may stay in parts")
_BEYOND_LOG_ODDS = 8.0  # for a match outside the arc, which a force can bend to fit
_SPAN_DAYS = 16.0  # For so long, six parameters stand for all the errors of a prediction.
_MOST_COST_EACH = 15.0  # in -2 ln likelihood, that new observations may add
_MEMBER = -2  # an owner that no row has


@dataclass(frozen=True)
class Refitter:
    index: RegionIndex
    rules: Rules
    scratch: Scratch
    output: Output
    limits: LimitLog

    def grown(self, seed: SeedArray, rows: Ints) -> Clusters | None:
        """From one seed with these rows. None unless some force or a coma is significant."""
        record = seed[0]
        model = model_of(record["push"], 0.0)
        orbit = Pushed.guess(model, record["epoch_mjd_tdb"], record["state"], record["push"])
        rows = np.unique(rows)
        if model != DRIFT and OUTGASSING.suits(np.inf, orbit.state):  # The arc may yet grow.
            comet = self._fitted(orbit.under(OUTGASSING), rows)
            orbit = comet or orbit
            if comet and (self.rules.take_free or self.rules.merge):
                orbit, rows = self._gathered(comet, rows)
        rows = self._without_borrowed(rows, record["owner"])
        seen = pick(self.index.astrometry, rows)
        planets = self.index.planets
        if np.ptp(seen["mjd_tdb"]) >= DRIFT.least_arc_days:
            times = np.append(seen["mjd_tdb"], orbit.epoch_mjd_tdb)
            planets = planets_for(np.ptp(times), times.min(), times.max())
        best = significant_model(orbit, seen, planets)
        return self._judged(best, seed, rows) if best else None

    def could_gather(self, seed: SeedArray, rows: Ints) -> bool:
        """Whether outgassing would let a seed match anything. For one that gravity fits well.

        The forces that such an arc allows are so small that one linear step gives their errors.
        """
        orbit = Pushed.guess(OUTGASSING, seed[0]["epoch_mjd_tdb"], seed[0]["state"])
        equations = Equations.of(orbit, pick(self.index.astrometry, rows), self.index.planets)
        return bool(equations and self._matches(equations.solve(OUTGASSING)[0], rows, rows[:0]))

    def _fitted(self, guess: Pushed, rows: Ints) -> Pushed | None:
        seen = pick(self.index.astrometry, rows)
        fitted = fit_model(guess, seen, self.index.planets, is_rough=True)
        return fitted and fitted[0]

    def _gathered(self, orbit: Pushed, rows: Ints) -> tuple[Pushed, Ints]:
        """Take all the good matches at once. If they do not fit together, take the best alone."""
        refused = rows[:0]
        for _ in range(MOST_ROUNDS):
            matches = self._matches(orbit, rows, refused)
            if not matches:
                return orbit, rows
            for new in (np.concatenate(matches), matches[0])[len(matches) == 1 :]:
                wider = np.union1d(rows, new)
                fitted = self._fitted(orbit, wider)
                if fitted and _holds(fitted, orbit, np.isin(wider, rows)):
                    orbit, rows = fitted, wider
                    break
            else:
                refused = np.append(refused, new)
        self.limits.note(ROUNDS, 1, rows)
        return orbit, rows

    def _matches(self, orbit: Pushed, rows: Ints, refused: Ints) -> list[Ints]:
        """The rows of each good match, the best first."""
        index = self.index
        times = index.astrometry["mjd_tdb"][rows]
        reach_days = max(self.rules.reach_days, REACH_ARCS * np.ptp(times))
        nights = index.station_nights["first_mjd_tdb"]
        nights = nights[(nights > times.min() - reach_days) & (nights < times.max() + reach_days)]
        stored = self._predictions(orbit, np.unique(nights // _SPAN_DAYS) * _SPAN_DAYS)
        access = Access(self.rules.take_free, others=self.rules.merge, own=False, owner=_MEMBER)
        with self._held(np.append(rows, refused)):
            found = matches_with_pushes(stored, index, access, self.scratch, self.limits)
        good = []
        for log_odds, matched in sorted(found, key=lambda match: -match[0]):
            is_within = times.min() - 1 < index.astrometry["mjd_tdb"][matched[0]] < times.max() + 1
            if log_odds > (KEPT_LOG_ODDS if is_within else _BEYOND_LOG_ODDS):
                good.append(matched)
        return good

    def _predictions(self, orbit: Pushed, begins_mjd_tdb: Floats) -> StoredOrbitArray:
        """A STORED_ORBIT for each span of days that the body lives to see."""
        planets = self.index.planets
        middles = begins_mjd_tdb + _SPAN_DAYS / 2
        first = np.zeros(len(middles), int)
        start = orbit.state[None], orbit.epoch_mjd_tdb
        covariances = orbit.covariances_at(planets, middles)
        covariances[:, range(3), range(3)] += (orbit.coma_km / AU_KM) ** 2
        stored = np.zeros(len(middles), STORED_ORBIT)
        stored["epoch_mjd_tdb"] = middles
        stored["state"] = propagate(planets, *start, middles, first, pushes=orbit.push)[0]
        stored["first_mjd"] = begins_mjd_tdb
        stored["last_mjd"] = begins_mjd_tdb + _SPAN_DAYS
        stored["push"] = orbit.push
        stored["h_mag"] = np.nan  # A comet does not brighten as an asteroid does.
        stored["owner"] = _MEMBER
        is_reached = np.isfinite(covariances).all(axis=(1, 2))
        stored["spread"][is_reached] = square_roots(covariances[is_reached])
        return stored[is_reached]

    @contextlib.contextmanager
    def _held(self, rows: Ints) -> Iterator[None]:
        """Keep rows out of the gathering. No other thread may use the index meanwhile."""
        owners = self.index.context["owner"]
        before = owners[rows]
        owners[rows] = _MEMBER
        try:
            yield
        finally:
            owners[rows] = before

    def _without_borrowed(self, rows: Ints, own: int) -> Ints:
        """Give back the observations of linkages that were not taken over."""
        owners = self.index.context["owner"][rows]
        others, counts = np.unique(owners[(owners != FREE) & (owners != own)], return_counts=True)
        if not self.rules.merge:
            return rows[~np.isin(owners, others)]
        lenders = others[counts < MERGING_SHARE * self.index.owner_sizes[others]]
        return rows[~np.isin(owners, lenders)]

    def _judged(self, orbit: Pushed, seed: SeedArray, rows: Ints) -> Clusters | None:
        """The search fits and weighs it, in an index of its own rows alone."""
        index = self.index
        own = index._replace(
            astrometry=orbit.of_nucleus(pick(index.astrometry, rows), index.planets),
            context=pick(index.context, rows),
            planets=orbit.planets(index.planets),
        )
        own.context["owner"] = FREE
        seed = seed.copy()
        seed["state"] = orbit.state
        seed["starts"] = 0
        seed["stops"] = len(rows), 0
        rules = AS_IT_IS._replace(drop_weak=self.rules.drop_weak)
        grow_seeds(seed, np.arange(len(rows)), own, rules, self.scratch, self.output)
        n_records, n_members = self.output.used[0].tolist()
        if not n_records:
            return None
        cluster = Clusters(self.output.records[:1].copy(), self.output.members[:n_members].copy())
        cluster.members["row"] = rows[cluster.members["row"]]
        cluster.records["push"] = orbit.push
        cluster.records["coma_km"] = orbit.coma_km
        # The search took the forces as known. To have fitted them costs about this much.
        cluster.records["log_odds"] -= orbit.model.least_gain / 2
        return cluster


def _holds(wider: Pushed, before: Pushed, was_member: NDArray[np.bool_]) -> bool:
    """Whether the new rows mostly fit, and have not spoiled the fit of the others."""
    n_new = np.count_nonzero(~was_member)
    fits = np.count_nonzero(wider.chi2[~was_member] < OUTLIER_CHI2) > n_new / 2
    return bool(fits and wider.cost < before.cost + _MOST_COST_EACH * n_new)

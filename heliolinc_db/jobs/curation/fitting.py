"""Fitting a set of observations that was chosen by hand, and storing it as a cluster."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.link.loading import LoadedRegion, RegionRows
from heliolinc_db.jobs.link.results import Writer
from heliolinc_db.jobs.link.stored_clusters import NO_IDS, StoredClusters
from heliolinc_db.linking.clusters import MEMBER, Clusters
from heliolinc_db.linking.extend.nights import LEAST_NIGHTS
from heliolinc_db.linking.extend.restarts import restarts
from heliolinc_db.linking.extend.seeds import seeds_of_clusters
from heliolinc_db.linking.preset import preset_from_parameters
from heliolinc_db.linking.region.observations import STORED
from heliolinc_db.linking.select.linkage_set import LinkageSet
from heliolinc_db.linking.select.outcome import Outcome
from heliolinc_db.linking.select.validation import NO_VETOES, REASONS, Test, tests
from heliolinc_db.orbits.propagate import observe
from heliolinc_db.ragged import Ints, joined
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.directions import east_north
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages.edits import located, read_fitted
from heliolinc_db.store.linkages.publishing import successors
from heliolinc_db.store.runs.clusters import read_clusters
from heliolinc_db.store.runs.current import CurrentClusters
from heliolinc_db.store.runs.members import read_members
from heliolinc_db.store.runs.units import Run
from heliolinc_db.workers import Workers

NO_UNIT = 0
LAST_WAVE = 1_000_000  # after any wave of work units


@dataclass(frozen=True)
class Fitted:
    """Every observation that is in play is a member. One that does not fit is an outlier."""

    loaded: LoadedRegion
    outcome: Outcome  # of one cluster
    faults: list[str]  # the reasons of the tests that it fails

    @property
    def observation_ids(self) -> Ints:
        return self.loaded.region.seen.stored["observation_id"]

    def misses_arcsec(self, observation_ids: Ints) -> list[float]:
        """The residuals of those of them that are outliers."""
        members = self.outcome.clusters.members
        missed = members[members["outlier"] & np.isin(self.observation_ids, observation_ids)]
        return list(np.hypot(missed["residual_ra_arcsec"], missed["residual_dec_arcsec"]))

    def __str__(self) -> str:
        (fit,) = self.outcome.clusters.records
        n_outliers = fit["n_members"] - fit["n_observations"]
        return (
            f"{fit['n_observations']} observations on {fit['n_nights']} nights fit with an rms of "
            f'{fit["rms_arcsec"]:.2f}"' + (f", and {n_outliers} more do not" if n_outliers else "")
        )


@dataclass(frozen=True)
class Fitter:
    connection: Connection
    workers: Workers
    run: Run

    def fit(self, observation_ids: Ints, parent_ids: Ints) -> Fitted | None:
        """From the orbits of some stored clusters. None if no orbit fits three of the nights."""
        connection = self.connection
        rows = RegionRows.around(connection, np.empty(0, STORED))
        rows = rows.with_members(connection, located(connection, observation_ids))
        if len(rows.observations) <= LEAST_NIGHTS:
            return None
        loaded = rows.loaded(connection, self.workers)
        region = loaded.region
        parents = read_clusters(connection, parent_ids)
        preset = preset_from_parameters(self.run.parameters["settings"]["preset"])
        orbits = loaded.clusters(parents, read_members(connection, NO_IDS))
        linkage_set = LinkageSet(region, preset, NO_VETOES)
        ids = region.seen.stored["observation_id"]
        # A tracklet that is degrees away can ruin the fit, so fewer rows are tried too: all but the
        # former outliers, and each parent's own.
        old = read_fitted(connection, parent_ids)
        old["observation_id"] = successors(connection, old["observation_id"])
        suspect = np.isin(ids, old["observation_id"][old["outlier"]])
        tries = [restarts(_with_rows(orbits, np.ones(len(ids), bool)), region.planets)]
        for place, parent_id in enumerate(parents["cluster_id"]):
            own = np.isin(ids, old["observation_id"][old["cluster_id"] == parent_id])
            orbit = orbits.take(np.array([place]))
            tries += [seeds_of_clusters(_with_rows(orbit, x)) for x in (~suspect, own & ~suspect)]
        fits = Clusters.join([linkage_set.refit(seeds) for seeds in tries])
        fits = fits.take(fits["n_nights"] >= LEAST_NIGHTS)
        if not len(fits):
            return None
        worst_first = np.lexsort((fits["log_odds"], fits["n_observations"]))
        best = _with_outliers(fits.take(worst_first[-1:]), loaded)
        # The sky around it is not loaded, so it is no surer than what it was made from.
        best.records["chance"] = parents["chance"].max()
        met = [test for test in tests(best, preset, NO_VETOES) if test.name != "chance"]
        by_hand = Test("edited", best["n_members"], 0, np.ones(1, bool))
        results = [test.results(np.arange(1)) for test in (*met, by_hand)]
        faults = [REASONS[test.name] for test in met if not test.passed[0]]
        return Fitted(loaded, Outcome(best, joined(results, results[0].dtype)), faults)

    def store(self, fitted: Fitted) -> int:
        """Returns the new cluster's id."""
        current = CurrentClusters(self.run.run_id, LAST_WAVE)
        none = StoredClusters.read(self.connection, current, NO_IDS)
        writer = Writer(self.connection, current, NO_UNIT, fitted.loaded, none)
        return int(writer.insert(fitted.outcome)[0])


def _with_rows(clusters: Clusters, flagged: NDArray[np.bool_]) -> Clusters:
    """The same orbits, each with the flagged rows as its members."""
    records = clusters.records.copy()
    records["n_members"] = flagged.sum()
    members = np.zeros(len(records) * flagged.sum(), MEMBER)
    members["row"] = np.tile(np.flatnonzero(flagged), len(records))
    return Clusters(records, members)


def _with_outliers(cluster: Clusters, loaded: LoadedRegion) -> Clusters:
    """The fit leaves out a night that is mostly outliers. Here that stays, as outliers."""
    astrometry = loaded.region.seen.astrometry
    lines, _ = observe(
        loaded.region.planets,
        cluster["state"],
        cluster["epoch_mjd_tdb"],
        astrometry["mjd_tdb"],
        astrometry["observer"],
        np.zeros(len(astrometry), np.int64),
        pushes=cluster["push"],
    )
    misses = astrometry["direction"] - lines / np.linalg.norm(lines, axis=1, keepdims=True)
    whole = _with_rows(cluster, np.ones(len(astrometry), bool))
    members = whole.members
    members["outlier"] = True
    east, north = east_north(astrometry["direction"])
    members["residual_ra_arcsec"] = np.vecdot(misses, east) / ARCSEC
    members["residual_dec_arcsec"] = np.vecdot(misses, north) / ARCSEC
    members[cluster.members["row"]] = cluster.members
    return whole

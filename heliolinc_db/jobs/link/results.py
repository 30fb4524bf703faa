"""Writing a work unit's clusters, and the arrows that go with them."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.alerts.outbursts import outburst_nights
from heliolinc_db.jobs.followup.geometry import member_geometry
from heliolinc_db.jobs.link.failures import attempt_each, record_failure
from heliolinc_db.jobs.link.loading import LoadedRegion
from heliolinc_db.jobs.link.stored_clusters import StoredClusters
from heliolinc_db.linking.arrows.stored import Arrows, cluster_arrows
from heliolinc_db.linking.clusters import NONE, Clusters
from heliolinc_db.linking.select.outcome import Outcome, member_tracklets
from heliolinc_db.linking.select.validation import REASONS, check_orbits
from heliolinc_db.orbits.determination.residuals import orbits_hold
from heliolinc_db.orbits.propagate import are_pushed
from heliolinc_db.ragged import Ints, group_numbers, is_among, lookup, pick, run_digests, run_starts
from heliolinc_db.sky.directions import ra_dec_deg
from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.sky.pixels import healpix_of
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages.geometry import insert_geometry
from heliolinc_db.store.runs import clusters as store
from heliolinc_db.store.runs.current import CurrentClusters
from heliolinc_db.store.runs.members import Members, insert_members

MEMBERS_AT_ONCE = 400_000  # bounds memory only
_NO_CLUSTER = 0  # A digest that matches none, so that a stale cluster is stored anew.
_AS_THEY_ARE = ("n_observations", "n_nights", "n_tracklet_nights", "chi2", "rms_arcsec", "log_odds",
                "chance", "h_mag", "epoch_mjd_tdb", "state", "covariance")  # fmt: skip


class Writer:
    def __init__(
        self,
        connection: Connection,
        current: CurrentClusters,
        unit_id: int,
        loaded: LoadedRegion,
        stored_clusters: StoredClusters,
    ) -> None:
        self.connection, self.current = connection, current
        self.unit_id, self.loaded = unit_id, loaded
        ids, digests = _digests(stored_clusters.members)
        # Of two alike the first stays, and ids depend on which unit committed first.
        order = np.argsort(lookup(stored_clusters.linkages["cluster_id"], ids), kind="stable")
        self._ids, self._digests = ids[order], digests[order]
        self._digests[np.isin(self._ids, store.stale_cluster_ids(connection))] = _NO_CLUSTER
        self._seeded = _digests(stored_clusters.near_miss_members)[1]
        self._observation_ids = loaded.region.seen.stored["observation_id"].copy()
        self._failed = np.zeros(0, np.uint64)

    def add(self, outcome: Outcome) -> None:
        """Store the clusters that are not stored yet. Those accepted are current until `finish`."""
        digests = self._digests_of(outcome)
        known = np.where(
            outcome.accepted, is_among(digests, self._digests), is_among(digests, self._seeded)
        )
        known |= is_among(digests, self._failed)
        piece = np.cumsum(outcome.clusters["n_members"] * ~known) // MEMBERS_AT_ONCE
        for number in np.unique(piece[~known]):
            which = ~known & (piece == number)
            self._add_all(outcome.take(which), digests[which])

    def _add_all(self, outcome: Outcome, digests: NDArray[np.uint64]) -> None:
        cluster_ids = store.new_cluster_ids(self.connection, len(digests))
        failed = attempt_each(
            self.connection,
            len(digests),
            lambda places: self._insert(outcome.take(places), cluster_ids[places]),
        )
        is_current = outcome.accepted
        for place, reason in failed.items():
            rows = outcome.clusters.groups.take(np.array([place])).rows
            record_failure(
                self.connection, self.current.run_id, self._observation_ids[rows], reason
            )
            is_current[place] = False
        self._failed = np.append(self._failed, digests[list(failed)])
        self.current.record(self.connection, cluster_ids[is_current], added=True)
        self._ids = np.concatenate([self._ids, cluster_ids[is_current]])
        self._digests = np.concatenate([self._digests, digests[is_current]])

    def insert(self, outcome: Outcome) -> Ints:
        """Store clusters that are not to be current in a run, and return their ids."""
        cluster_ids = store.new_cluster_ids(self.connection, len(outcome.clusters))
        self._insert(outcome, cluster_ids)
        return cluster_ids

    def finish(self, outcome: Outcome) -> None:
        """Leave just its accepted clusters current. If two units made the same one, one stays."""
        self.add(outcome)
        distinct, first = np.unique(self._digests, return_index=True)
        staying = first[is_among(distinct, self._digests_of(outcome)[outcome.accepted])]
        self.current.record(self.connection, np.delete(self._ids, staying), added=False)

    def _digests_of(self, outcome: Outcome) -> NDArray[np.uint64]:
        groups = outcome.clusters.groups
        return run_digests(self._observation_ids[groups.rows], groups.starts)

    def write_arrows(self, arrows: Arrows, cluster_ids: Ints | None = None) -> None:
        region = self.loaded.region
        nights = region.seen.stored["night"][region.tracklets.first_rows[arrows.tracklet]]
        lon_rate, lat_rate = arrows.ecliptic_rates()
        columns = _place(arrows.value[:, :3]) | {
            "tracklet_id": self.loaded.tracklet_ids[arrows.tracklet],
            "epoch_mjd_tdb": arrows.epoch_mjd_tdb,
            "lunation": lunation_of_night(nights),
            "run_id": self.current.run_id,
            "hypothesis_id": arrows.source if cluster_ids is None else None,
            "cluster_id": None if cluster_ids is None else cluster_ids[arrows.source],
            "lon_rate_rad_per_day": lon_rate,
            "lat_rate_rad_per_day": lat_rate,
        }
        store.insert_arrows(self.connection, columns)

    def _insert(self, outcome: Outcome, cluster_ids: Ints) -> None:
        clusters, region, results = outcome.clusters, self.loaded.region, outcome.results
        check_orbits(clusters.records[outcome.accepted])
        member_of = group_numbers(clusters.groups.starts)
        tracklet = member_tracklets(clusters.groups, region.tracklets)
        members = {
            name: clusters.members[name]
            for name in ("residual_ra_arcsec", "residual_dec_arcsec", "outlier")
        } | {
            "cluster_id": cluster_ids[member_of],
            "observation_id": self._observation_ids[clusters.groups.rows],
            "tracklet_id": np.ma.masked_equal(
                np.append(self.loaded.tracklet_ids, NONE)[tracklet], NONE
            ),
            "lunation": lunation_of_night(region.seen.stored["night"][clusters.groups.rows]),
        }
        failed = ~results["passed"]
        names, back = np.unique(results["test"][failed], return_inverse=True)
        reasons = np.zeros(len(results), "S64")
        reasons[failed] = np.array([REASONS[name.decode()] for name in names], "S64")[back]
        validations = {name: results[name] for name in ("test", "statistic", "threshold", "passed")}
        validations |= {"cluster_id": cluster_ids[results["cluster"]], "reason": reasons}
        accepted = outcome.accepted[member_of]
        points = pick(region.seen.astrometry, clusters.groups.rows[accepted])
        geometry = member_geometry(region.planets, clusters.records, member_of[accepted], points)
        n_outburst_nights = outburst_nights(
            len(clusters),
            member_of[accepted],
            points["mjd_tdb"],
            members["outlier"][accepted],
            geometry,
        )
        verdicts = {
            "cluster_id": cluster_ids,
            "accepted": outcome.accepted,
            "reason": outcome.failed_tests(),
            "n_outburst_nights": n_outburst_nights,
        }
        store.insert_clusters(self.connection, self._columns(clusters) | verdicts, validations)
        insert_members(self.connection, members)
        keys = {name: members[name][accepted] for name in ("cluster_id", "observation_id")}
        insert_geometry(self.connection, keys | geometry)
        wanted = (tracklet != NONE) & accepted
        self.write_arrows(
            cluster_arrows(region, clusters, member_of[wanted], tracklet[wanted]), cluster_ids
        )

    def _columns(self, clusters: Clusters) -> dict[str, Any]:
        stored, groups = self.loaded.region.seen.stored, clusters.groups
        mjd = stored["mjd_utc"][groups.rows]
        return (
            {name: clusters[name] for name in _AS_THEY_ARE}
            | _place(clusters["state"][:, :3])
            | {
                "lunation": lunation_of_night(stored["night"][groups.first_rows]),
                "run_id": self.current.run_id,
                "unit_id": self.unit_id,
                "hypothesis_id": np.ma.masked_equal(clusters["hypothesis_id"], NONE),
                "parent_cluster_id": np.ma.masked_equal(clusters["parent_cluster_id"], NONE),
                "push": np.where(are_pushed(clusters["push"])[:, None], clusters["push"], np.nan),
                "coma_km": np.where(clusters["coma_km"] > 0, clusters["coma_km"], np.nan),
                "orbit_holds": orbits_hold(clusters.members["chi2"], mjd, groups.starts),
                "station_codes": _station_codes(clusters, stored["station"]),
                "first_mjd_utc": np.minimum.reduceat(mjd, groups.starts[:-1]),
                "last_mjd_utc": np.maximum.reduceat(mjd, groups.starts[:-1]),
            }
        )


def _station_codes(clusters: Clusters, stations: NDArray[np.bytes_]) -> NDArray[np.bytes_]:
    """Those of each cluster's fitted members, in order, with commas between."""
    groups = clusters.groups.where(~clusters.members["outlier"])
    numbers = stations[groups.rows].view(">u4")  # They sort as the codes do.
    keys = np.unique(group_numbers(groups.starts) << 32 | numbers)
    codes = (keys & 0xFFFFFFFF).astype(">u4").view("S4").tolist()
    starts = np.searchsorted(keys >> 32, np.arange(len(clusters) + 1)).tolist()
    return np.array([b",".join(codes[a:b]) for a, b in itertools.pairwise(starts)], "S")


def _place(vectors: NDArray[np.float64]) -> dict[str, Any]:
    ra_deg, dec_deg = ra_dec_deg(vectors)
    return {"healpix": healpix_of(vectors), "ra_deg": ra_deg, "dec_deg": dec_deg}


def _digests(members: Members) -> tuple[Ints, NDArray[np.uint64]]:
    order = np.argsort(members["cluster_id"], kind="stable")
    starts = run_starts(members["cluster_id"][order])
    digests = run_digests(members["observation_id"][order], starts)
    return members["cluster_id"][order][starts[:-1]], digests

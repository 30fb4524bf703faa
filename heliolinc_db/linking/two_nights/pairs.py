"""Which pairs of tracklets stand, among those that searches have left as rejected clusters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.clusters import CLUSTER, MEMBER, NONE, Clusters
from heliolinc_db.linking.region.observations import Observations
from heliolinc_db.linking.select.choice import chance_among_rivals, choose
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.ragged import (
    Ints,
    elements_of_runs,
    group_numbers,
    pick,
    run_digests,
    run_starts,
)
from heliolinc_db.sky.lunations import NIGHT_DAYS

MOST_CHANCE = 0.5  # our choice: a pair that is more likely false than true is not worth a telescope

PAIR = np.dtype(
    [("candidate_id", "i8"), ("cluster_id", "i8"), ("log_odds", "f8"), ("chance", "f8")]
)
"""`candidate_id` is NONE unless it is an open candidate as it is."""
PAIR_MEMBER = np.dtype(
    [("pair", "i8"), ("observation_id", "i8"), ("tracklet_id", "i8"), ("lunation", "i4"),
     ("residual_ra_arcsec", "f4"), ("residual_dec_arcsec", "f4")]
)  # fmt: skip
PairArray = NDArray[np.void]
PairMemberArray = NDArray[np.void]


@dataclass(frozen=True)
class Pairs:
    records: PairArray
    members: PairMemberArray  # a run for each record, in order of row
    groups: Groups  # their rows
    seen: Observations

    @staticmethod
    def of(records: PairArray, members: PairMemberArray, seen: Observations) -> "Pairs":
        """A member's `pair` is a place in `records`. Lone detections are left out.

        So is a pair with an observation that is not in `seen`, or with no two nights left.
        """
        rows = seen.rows_of(members["observation_id"])
        order = np.lexsort((rows, members["pair"]))
        members, rows = pick(members, order), rows[order]
        sizes = np.diff(run_starts(members["pair"], seen.station_night[rows]))
        kept = np.repeat(sizes > 1, sizes) & ~np.isin(members["pair"], members["pair"][rows < 0])
        members = pick(members, kept)
        starts = run_starts(members["pair"]) if len(members) else np.zeros(1, np.int64)
        records = pick(records, members["pair"][starts[:-1]])
        pairs = Pairs(records, members, Groups(starts, rows[kept]), seen)
        return pairs.take(pairs.groups.count_of(pairs.second_night) > 0)

    def __len__(self) -> int:
        return len(self.records)

    def take(self, which: NDArray[np.bool_] | Ints) -> "Pairs":
        places = elements_of_runs(self.groups.starts[:-1][which], self.groups.sizes[which])
        return Pairs(
            pick(self.records, which),
            pick(self.members, places),
            self.groups.take(which),
            self.seen,
        )

    @cached_property
    def pair_of(self) -> Ints:
        """For each member."""
        return group_numbers(self.groups.starts)

    @cached_property
    def second_night(self) -> NDArray[np.bool_]:
        """For each member, by the time at which its station night begins."""
        night_starts = self.seen.night_starts[self.seen.station_night[self.groups.rows]]
        starts = run_starts(self.pair_of, night_starts)
        mjd = self.seen.stored["mjd_utc"][self.groups.rows]
        began = np.repeat(mjd[starts[:-1]], np.diff(starts))
        return began - began[self.groups.starts[:-1]][self.pair_of] > NIGHT_DAYS

    def distinct(self) -> "Pairs":
        """The last of each set of members, with any id that one of them has, in order of rows."""
        digests = run_digests(self.groups.rows, self.groups.starts)
        order = np.lexsort((digests, self.groups.last_rows, self.groups.first_rows))
        starts = run_starts(digests[order])
        pairs = self.take(order[starts[1:] - 1])
        pairs.records["candidate_id"] = self.records["candidate_id"][order[starts[:-1]]]
        return pairs

    def sharing_both_nights(self, observation_ids: Ints, sets: Ints) -> tuple[Ints, Ints]:
        """Each pair and numbered set of observations that meet on both nights, in order of set."""
        order = np.argsort(observation_ids, kind="stable")
        wanted = self.members["observation_id"]
        first = np.searchsorted(observation_ids[order], wanted, "left")
        counts = np.searchsorted(observation_ids[order], wanted, "right") - first
        keys = sets[order[elements_of_runs(first, counts)]] << 32 | np.repeat(self.pair_of, counts)
        later = np.repeat(self.second_night, counts)
        both = np.intersect1d(keys[later], keys[~later])
        return both & 0xFFFFFFFF, both >> 32

    def inherited_ids(self, former: NDArray[np.void]) -> Ints:
        """The oldest id of a former candidate of the same two nights, or NONE. None goes twice."""
        places, ids = self.sharing_both_nights(former["observation_id"], former["candidate_id"])
        inherited = self.records["candidate_id"].copy()
        wanted = (inherited[places] == NONE) & ~np.isin(ids, inherited)
        ids, first = np.unique(ids[wanted], return_index=True)
        inherited[places[wanted][first][::-1]] = ids[::-1]  # Of repeated places, the last stays.
        return inherited


def standing(pairs: Pairs) -> tuple[Pairs, NDArray[np.float64]]:
    """The pairs that win their observations and are likely enough, and their chance."""
    records, members = np.zeros(len(pairs), CLUSTER), np.zeros(len(pairs.members), MEMBER)
    records["n_members"] = pairs.groups.sizes
    records["log_odds"] = pairs.records["log_odds"]
    records["chance"] = pairs.records["chance"]
    members["row"] = pairs.groups.rows
    clusters = Clusters(records, members)
    chosen = choose(clusters)
    chance = chance_among_rivals(clusters, chosen)
    chosen &= chance <= MOST_CHANCE
    return pairs.take(chosen), chance[chosen]

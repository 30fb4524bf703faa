"""Clusters: sets of observations, each with its orbit and its odds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.ragged import elements_of_runs, joined, pick, run_digests, starts_of

NONE = -1

CLUSTER = np.dtype(
    [
        ("n_members", "i8"),  # outliers included
        ("tag", "i8"),  # the tag of its seed
        ("epoch_mjd_tdb", "f8"),
        ("state", "f8", 6),
        ("covariance", "f8", (6, 6)),
        ("push", "f4", 4),  # as `propagate` takes it. The search leaves this and the next at 0.
        ("coma_km", "f4"),
        ("chi2", "f8"),
        ("rms_arcsec", "f8"),
        ("log_odds", "f8"),
        ("chance", "f8"),
        ("h_mag", "f8"),
        ("n_observations", "i4"),  # outliers left out
        ("n_nights", "i4"),
        ("n_tracklet_nights", "i4"),
        ("hypothesis_id", "i4"),  # under which it was found, or NONE
        ("parent_cluster_id", "i8"),  # the stored cluster from which it grew, or NONE
        ("origin", "i8"),  # the paper's cluster that it came from, or NONE
    ],
    align=True,
)
MEMBER = np.dtype(
    [("row", "i8"), ("residual_ra_arcsec", "f4"), ("residual_dec_arcsec", "f4"), ("chi2", "f4"),
     ("outlier", "?")],
    align=True,
)  # fmt: skip

ClusterArray = NDArray[np.void]
MemberArray = NDArray[np.void]


@dataclass(frozen=True)
class Clusters:
    records: ClusterArray
    members: MemberArray  # a run for each record, in order of row

    @staticmethod
    def join(parts: "list[Clusters]") -> "Clusters":
        """It is a copy."""
        records, members = [p.records for p in parts], [p.members for p in parts]
        return Clusters(joined(records, CLUSTER), joined(members, MEMBER))

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.records[name]

    @cached_property
    def groups(self) -> Groups:
        return Groups(starts_of(self["n_members"]), np.ascontiguousarray(self.members["row"]))

    def take(self, which: NDArray[Any]) -> "Clusters":
        places = elements_of_runs(self.groups.starts[:-1][which], self["n_members"][which])
        return Clusters(pick(self.records, which), pick(self.members, places))

    def where(self, flags: NDArray[np.bool_]) -> "Clusters":
        """As `take`, but with no copy if all are flagged."""
        return self if flags.all() else self.take(flags)

    def digests(self) -> NDArray[np.uint64]:
        """Equal for clusters with the same members."""
        return run_digests(self.groups.rows, self.groups.starts)

    def distinct(self) -> "Clusters":
        """The one with the best odds of each set of members."""
        order = np.argsort(-self["log_odds"], kind="stable")
        return self.take(np.sort(order[np.unique(self.digests()[order], return_index=True)[1]]))

"""Saves a link that the MPC would refuse for a single detection at both ends of its arc."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from heliolinc_db.errors import UserError
from heliolinc_db.formats.linked import LinkedOrbit
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import submissions
from heliolinc_db.store.linkages.submissions import Tracklet

if TYPE_CHECKING:
    from heliolinc_db.jobs.fit import FittedOrbit


@dataclass(frozen=True)
class Trim:
    observation_ids: list[int]
    """Those that are left out."""
    orbit: "FittedOrbit"
    """Of the rest."""

    def applied_to(self, orbit: LinkedOrbit) -> LinkedOrbit:
        elements = {k: v for k, v in self.orbit.elements.items() if k in orbit._fields}
        return orbit._replace(epoch_mjd_tdb=self.orbit.epoch_mjd_tdb, **elements)  # type: ignore[arg-type]


def trim_an_end(connection: Connection, linkage_id: int) -> Trim | None:
    """The least cut after which the rest, fitted anew, passes every rule. None if there is none."""
    from heliolinc_db.jobs.fit import fit_without  # Other exports need no compiled code.

    for left_out in _cuts(submissions.tracklets(connection, linkage_id)):
        # With a perfect fit, only the rules on the arc can fail, and those need no fitting.
        if submissions.reason_against(connection, linkage_id, left_out, {"rms_arcsec": 0.0}):
            continue
        try:
            orbit = fit_without(connection, linkage_id, left_out)
        except UserError:
            continue
        refit = orbit.elements | {f"sigma_{name}": sigma for name, sigma in orbit.sigmas.items()}
        refit["rms_arcsec"] = orbit.rms_arcsec
        if not submissions.reason_against(connection, linkage_id, left_out, refit):
            return Trim(left_out, orbit)
    return None


def _cuts(tracklets: Sequence[Tracklet]) -> list[list[int]]:
    """The single detections that open the arc, and those that close it.

    The fewer come first, or else those that cost less of the arc.
    """
    cuts = []
    for ordered in (tracklets, sorted(tracklets, key=lambda one: -one.last_mjd_utc)):
        singles = list(itertools.takewhile(lambda one: len(one.observation_ids) == 1, ordered))
        if 0 < len(singles) < len(ordered):
            days = abs(ordered[len(singles)].first_mjd_utc - ordered[0].first_mjd_utc)
            cuts.append((len(singles), days, [one.observation_ids[0] for one in singles]))
    return [ids for _, _, ids in sorted(cuts)]

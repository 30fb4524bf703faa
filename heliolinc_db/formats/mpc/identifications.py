"""Writes the MPC's JSON for submitting identifications."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from heliolinc_db.errors import UserError
from heliolinc_db.formats.linked import HELD_NAME, LinkedObservation, LinkedOrbit
from heliolinc_db.formats.mpc.designations import is_packed
from heliolinc_db.formats.tables.dates import mjd_to_iso
from heliolinc_db.sky.constants import MJD_ZERO_JD

MOST_LINKS = 100
DRY_RUN = "DRY RUN: not in the ledger, and not to be submitted"


@dataclass(frozen=True)
class Submitter:
    name: str
    email: str
    comment: str | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[ -~]*\w[ -~]*", self.name, re.ASCII) or set(self.name) & set("{}[]"):
            raise UserError("the MPC wants a name as in its circulars, with no accents or brackets")
        if not re.fullmatch(r"[^@\s]+@[^@\s]+\.[^@\s]+", self.email):
            raise UserError(f"{self.email!r} is not an e-mail address")


def is_unnamed(row: LinkedObservation) -> bool:
    """Whether it goes by its linkage's name, which the MPC knows only once it has been sent."""
    is_held = row.designation or row.submission_id
    return not is_held and row.tracklet_name(HELD_NAME) != row.trksub


class Elements(NamedTuple):
    epoch_mjd_tdb: float
    q_au: float
    e: float
    i_deg: float
    node_deg: float
    argperi_deg: float
    peri_mjd_tdb: float


class Link(NamedTuple):
    linkage_id: int | None  # or a candidate's id
    content: dict[str, Any]
    observations: Sequence[LinkedObservation]  # those that it names
    probability: float | None = None  # of a proposed identity


def link(
    designations: Iterable[str | None],
    observations: Iterable[LinkedObservation],
    orbit: LinkedOrbit | Elements,
) -> dict[str, Any]:
    """A tracklet is named by its trkSub, the time of its first observation, and its station."""
    tracklets: dict[tuple[str, str, int], list[str]] = {}
    designated = {one for one in designations if one and is_packed(one)}
    for row in observations:
        if row.designation:
            designated.add(row.designation)
        elif name := row.name_at_mpc(HELD_NAME):
            entry = [name, f"{mjd_to_iso(row.mjd_utc)[:19]}Z", row.station]
            tracklets.setdefault((name, row.station, row.night), entry)
    lists = {"designations": sorted(designated), "trksubs": list(tracklets.values())}
    return {key: entries for key, entries in lists.items() if entries} | {
        "orbit": {
            "arg_pericenter": orbit.argperi_deg,
            "eccentricity": orbit.e,
            "epoch": orbit.epoch_mjd_tdb + MJD_ZERO_JD,
            "inclination": orbit.i_deg,
            "lon_asc_node": orbit.node_deg,
            "pericenter_distance": orbit.q_au,
            "pericenter_time": orbit.peri_mjd_tdb + MJD_ZERO_JD,
        }
    }


def repeats(new: dict[str, Any], earlier: dict[str, Any]) -> bool:
    """Whether a link names the same as an earlier one, or only some of its designations."""
    ours, theirs = (set(one.get("designations", ())) for one in (new, earlier))
    if "trksubs" not in new:
        return ours <= theirs
    return new["trksubs"] == earlier.get("trksubs") and ours == theirs


def keyed(links: Sequence[Link]) -> dict[str, Link]:
    return {f"link_{k}": one for k, one in enumerate(links)}


def document(submitter: Submitter, links: Sequence[Link], *, dry_run: bool) -> str:
    """A dry run's has brackets in the name, for which the MPC refuses a submission."""
    header = {key: value for key, value in asdict(submitter).items() if value}
    if dry_run:
        header["name"] = f"[DRY RUN] {submitter.name}"
        header["comment"] = f"{DRY_RUN}. {submitter.comment or ''}".rstrip()
    named = {key: one.content for key, one in keyed(links).items()}
    return json.dumps({"header": header, "links": named}, indent=1) + "\n"

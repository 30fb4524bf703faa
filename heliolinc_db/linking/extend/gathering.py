"""The work arrays of gathering, and the limits that their sizes set. Those are our choice."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import inlined
from heliolinc_db.linking.extend.prediction import (
    Prediction,
    new_prediction,
)
from heliolinc_db.linking.extend.search_areas import (
    EndArray,
    new_ends,
)
from heliolinc_db.linking.region.time_bins import SearchArea, new_area

MOST_IN_BOX = 4096
MOST_HITS = 2048
MOST_SOURCES = 200  # among the hits; a named tracklet is one source
MOST_MATCHES = 4096
MOST_REFUSALS = 4096
# A flag for each limit that an orbit can meet as it grows. `limits.py` says what they mean.
AT_BOX, AT_HITS, AT_SOURCES, AT_MATCHES, AT_REFUSALS = 1, 2, 4, 8, 16
AT_DROPS, AT_MEMBERS, AT_ROUNDS, AT_WEAK_MATCHES, AT_ATTEMPTS = 32, 64, 128, 256, 512

HIT = np.dtype(
    [("row", "i8"), ("days", "f8"), ("east", "f8"), ("north", "f8"), ("variance", "f8"),
     ("matched", "?"), ("taken", "?")],
    align=True,
)  # fmt: skip
MATCH = np.dtype([("start", "i8"), ("stop", "i8"), ("log_odds", "f8")], align=True)

COUNTS = np.dtype(
    [("matches", "i8"), ("rows", "i8"), ("refused", "i8"), ("limits", "i8")], align=True
)
HitArray = NDArray[np.void]
MatchArray = NDArray[np.void]


class Kalman(NamedTuple):
    """The offset from the prediction: east, north, and their rates."""

    mean: NDArray[np.float64]
    covariance: NDArray[np.float64]
    gain: NDArray[np.float64]


class Gathering(NamedTuple):
    matches: MatchArray  # the best of each station night; its rows are matched_rows[start:stop]
    matched_rows: NDArray[np.int64]
    refused: NDArray[np.int64]  # rows that are not to be matched again
    counts: NDArray[np.void]  # a single record: how many of each, and the flags of limits met
    hits: HitArray
    prediction: Prediction
    area: SearchArea
    ends: EndArray
    kalman: Kalman


class Access(NamedTuple):
    """Whose observations may be matched."""

    free: bool
    others: bool  # those of other linkages
    own: bool
    owner: int  # the linkage being extended


def new_gathering(most_rows: int) -> Gathering:
    return Gathering(
        matches=np.empty(MOST_MATCHES, MATCH),
        matched_rows=np.empty(most_rows, np.int64),
        refused=np.empty(MOST_REFUSALS, np.int64),
        counts=np.zeros(1, COUNTS),
        hits=np.empty(MOST_HITS, HIT),
        prediction=new_prediction(),
        area=new_area(MOST_IN_BOX),
        ends=new_ends(),
        kalman=Kalman(np.empty(4), np.empty((4, 4)), np.empty(4)),
    )


@inlined
def flag_limit(scratch: Gathering, flag: int) -> None:
    scratch.counts[0].limits |= flag


@inlined
def refuse(scratch: Gathering, row: int) -> None:
    counts = scratch.counts[0]
    if counts.refused < len(scratch.refused):
        scratch.refused[counts.refused] = row
        counts.refused += 1
    else:
        flag_limit(scratch, AT_REFUSALS)

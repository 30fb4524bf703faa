"""The limits on growing an orbit. Compiled code sets a flag for each, and they are noted here."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.extend import gathering, grow, membership
from heliolinc_db.linking.limits import Limit, LimitLog

_SKIPPED = "a night with more is passed over"
LIMIT_OF_FLAG = {
    gathering.AT_BOX: Limit(
        "box", gathering.MOST_IN_BOX, f"observations around a prediction; {_SKIPPED}"
    ),
    gathering.AT_HITS: Limit(
        "hits", gathering.MOST_HITS, f"observations within a prediction; {_SKIPPED}"
    ),
    gathering.AT_SOURCES: Limit(
        "sources", gathering.MOST_SOURCES, f"sources within a prediction; {_SKIPPED}"
    ),
    gathering.AT_MATCHES: Limit(
        "matches", gathering.MOST_MATCHES, "nights matched at once; the rest wait for another round"
    ),
    gathering.AT_REFUSALS: Limit(
        "refusals",
        gathering.MOST_REFUSALS,
        "observations remembered as tried; more may be tried again",
    ),
    gathering.AT_DROPS: Limit(
        "drops", membership.MOST_DROPS, "rounds of dropping members; the orbit is left or given up"
    ),
    gathering.AT_MEMBERS: Limit(
        "members", membership.MOST_MEMBERS, "observations of one orbit; it takes no more"
    ),
    gathering.AT_ROUNDS: Limit(
        "rounds", grow.MOST_ROUNDS, "rounds of gathering; the orbit stops growing"
    ),
    gathering.AT_WEAK_MATCHES: Limit(
        "gambles", grow.MOST_WEAK_MATCHES, "doubtful matches tried for one orbit; it stops growing"
    ),
    gathering.AT_ATTEMPTS: Limit(
        "attempts", grow.MOST_ATTEMPTS, "third nights tried for one pair; no other is tried"
    ),
}


def note_flags(
    limits: LimitLog,
    flags: NDArray[np.int64],
    rows_of: Callable[[NDArray[np.int64]], NDArray[np.int64]] | None = None,
) -> None:
    """Count each limit once for each orbit that met it. `rows_of` gives some orbits' rows."""
    met = int(np.bitwise_or.reduce(flags))
    for flag, limit in LIMIT_OF_FLAG.items():
        if met & flag:
            which = np.flatnonzero(flags & flag)
            limits.note(limit, len(which), rows_of(which) if rows_of else None)

"""Doubting the linkages that are missing from exposures which should show them.

Clouds, gaps between detectors and stars hide a body for a whole night, so nights are counted and
not exposures. The chance of missing one is measured on the night's other linkages.
"""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.progress import log
from heliolinc_db.ragged import Floats, Ints, group_numbers, lookup, pick, run_starts, run_sums
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.exposures import absences as store
from heliolinc_db.wording import counted

# Our choices.
LEAST_PROBABILITY = 0.001  # that a real body is missed so often
LEAST_MISS_RATES = np.array([0.1, 0.03])  # of a night with one exposure of it, and with more


def judge_absences(connection: Connection, linkage_ids: Ints) -> None:
    """Give or take away the failed test `exposures`, for these linkages and the doubted ones."""
    before = store.read_doubted(connection)
    chances = store.read_of_linkages(connection, np.union1d(linkage_ids, before))
    # The other linkages can only raise a rate, so they are read for the few that fail without them.
    starts = run_starts(chances["linkage_id"])
    least = LEAST_MISS_RATES[chances["is_repeated"].astype(int)]
    is_suspect = _probabilities(chances, least, starts) < LEAST_PROBABILITY
    chances = pick(chances, is_suspect[group_numbers(starts)])
    starts = run_starts(chances["linkage_id"])
    probability = _probabilities(chances, _miss_rates(connection, chances), starts)
    failed = probability < LEAST_PROBABILITY
    doubted = chances["linkage_id"][starts[:-1]][failed]
    counts = zip(
        run_sums(chances["is_missed"], starts)[failed], np.diff(starts)[failed], strict=True
    )
    reasons = [f"it is missing on {k} of the {n} nights that should show it" for k, n in counts]
    columns = {
        "statistic": probability[failed],
        "threshold": LEAST_PROBABILITY,
        "passed": False,
        "reason": np.array(reasons, "S"),
    }
    store.replace_verdicts(connection, before, doubted, columns)
    if count := len(np.setdiff1d(doubted, before)):
        log.warning(
            "%s missing from exposures that were deep enough: see the view doubted_linkages",
            counted(count, "linkage is", "linkages are"),
        )


def _probabilities(chances: NDArray[np.void], miss_rates: Floats, starts: Ints) -> Floats:
    """Of so many misses or more. Rates that differ would give a smaller tail (Hoeffding 1956)."""
    from scipy.special import bdtrc  # It is slow to import, and only a run with exposures needs it.

    n_nights = np.diff(starts)
    mean_rate = np.bincount(group_numbers(starts), miss_rates) / n_nights
    return bdtrc(run_sums(chances["is_missed"], starts) - 1, n_nights, mean_rate)


def _miss_rates(connection: Connection, chances: NDArray[np.void]) -> Floats:
    """The share of the other linkages that each night missed, with one more at the least rate."""
    everyone = store.read_of_nights(connection, np.unique(chances["night"]))
    kinds, back = np.unique(_kinds(everyone), return_inverse=True)
    kind = lookup(kinds, _kinds(chances))
    least = LEAST_MISS_RATES[chances["is_repeated"].astype(int)]
    n_missed = np.bincount(back, everyone["is_missed"])[kind] - chances["is_missed"]
    return np.maximum((n_missed + least) / np.bincount(back)[kind], least)


def _kinds(chances: NDArray[np.void]) -> Ints:
    stations = np.ascontiguousarray(chances["station"]).view(np.uint32)
    return (chances["night"].astype(np.int64) * 2 + chances["is_repeated"]) << 32 | stations

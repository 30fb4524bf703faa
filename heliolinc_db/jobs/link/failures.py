"""One bad cluster never stops a run: it is recorded with its reason, and the run goes on."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.progress import log
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.failures import REFUSED_ROWS
from heliolinc_db.store.runs.clusters import insert_failure

Places = NDArray[np.int64]
MOST_FAILURES = 100  # at one step. With more, the fault is not the clusters' own.
FAULTS = (*REFUSED_ROWS, ArithmeticError, ValueError)


def attempt_each(
    connection: Connection, count: int, attempt: Callable[[Places], object]
) -> dict[int, str]:
    """Attempt all places at once, and by halves if that fails. Returns why each bad one failed."""
    waiting = [np.arange(count)]
    failed: dict[int, str] = {}
    while waiting:
        places = waiting.pop()
        try:
            with connection.transaction():
                attempt(places)
        except FAULTS as error:
            if len(places) > 1:
                waiting += np.array_split(places, 2)[::-1]
            elif len(places) and len(failed) < MOST_FAILURES:
                failed[int(places[0])] = str(error).strip() or type(error).__name__
            else:
                raise
    return failed


def record_failure(
    connection: Connection, run_id: int, observation_ids: NDArray[np.int64], reason: str
) -> None:
    insert_failure(connection, run_id, observation_ids, reason)
    log.warning(
        "warning: went on without a cluster of %d observations (see the table failures): %s",
        len(observation_ids),
        reason.splitlines()[0],
    )

"""No silent limit: every cap on the search's work is declared, and noted each time it binds.

To add one, declare a `Limit` beside its constant, call `LimitLog.note` where it binds (a seeder has
`scope.limits`), and add a row to the table in docs/method.md. The run's funnel, its warning and
`why_not_linked` follow from that.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Limit(NamedTuple):
    name: str
    value: float
    effect: str  # for users: what the value counts, and what is left undone past it


class LimitLog:
    """How often each limit bound in one work region, and on which rows. For one thread."""

    def __init__(self, n_rows: int = 0) -> None:
        self.times: Counter[Limit] = Counter()
        self._n_rows = n_rows
        self._marks: dict[Limit, NDArray[np.bool_]] = {}

    def note(self, limit: Limit, times: int, rows: NDArray[np.integer] | None = None) -> None:
        """`rows` are the observations that might have been linked but for it."""
        if not times:
            return
        self.times[limit] += int(times)
        if rows is not None:
            if limit not in self._marks:
                self._marks[limit] = np.zeros(self._n_rows, bool)
            self._marks[limit][rows] = True

    def marked(self, *limits: Limit) -> NDArray[np.bool_]:
        """For each row, whether any of these bound on it."""
        marks = np.zeros(self._n_rows, bool)
        for limit in self._marks.keys() & limits:
            marks |= self._marks[limit]
        return marks

"""Where a job's work units are done: in this process, or by the workers of a Dask cluster.

A unit of any job (a file, some nights' tracklets, a block of the catalogue, a region to link)
needs only the database, and commits its own results.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from heliolinc_db.store.core.connection import Connection
from heliolinc_db.workers import Workers

Item = TypeVar("Item")
Result = TypeVar("Result")
Task = Callable[[Connection, Workers, Item], Result]
"""It does one unit, and may be called again for the same one. It must survive pickling."""


class Pool:
    """Does units one after another, on the job's own connection and threads."""

    is_remote = False

    def __init__(self, connection: Connection, workers: Workers) -> None:
        self.connection, self.workers = connection, workers

    def size(self) -> int:
        """How many units it can do at once."""
        return 1

    def map(self, task: Task[Item, Result], items: Sequence[Item]) -> Iterator[Result]:
        """The results, in the order of the items."""
        return (task(self.connection, self.workers, item) for item in items)

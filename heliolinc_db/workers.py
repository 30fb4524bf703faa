"""Threads for compiled code, which releases the GIL."""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Self, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Later = Callable[[Callable[[], Any]], Future[Any]]
MOST_QUEUED = 3  # background tasks, each of which holds its data in memory
_GRACE_SECONDS = 0.2


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """Callers cut work into pieces that do not depend on `count`, so neither do the results."""

    def __init__(self, count: int | None = None) -> None:
        self.count = count or available_cores()
        self._pool = ThreadPoolExecutor(self.count)
        self._local = threading.local()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        pieces = list(items)
        if self.count == 1 or len(pieces) == 1:
            return [function(piece) for piece in pieces]
        return list(self._pool.map(function, pieces))

    def each(self, *tasks: Callable[[], Any]) -> list[Any]:
        return self.map(lambda task: task(), tasks)

    @contextlib.contextmanager
    def in_background(self, interrupt: Callable[[], None]) -> Iterator[Later]:
        """Yields a function that queues a task for one other thread. One worker waits for it.

        Signals reach only the caller, so if that fails, `interrupt` must stop the running task.
        """
        queued: deque[Future[object]] = deque()
        thread = ThreadPoolExecutor(1)

        def wait_until(most: int) -> None:
            while queued and (len(queued) > most or queued[0].done()):
                queued[0].result()
                queued.popleft()

        def start(task: Callable[[], object]) -> Future[object]:
            queued.append(future := thread.submit(task))
            wait_until(MOST_QUEUED if self.count > 1 else 0)
            return future

        try:
            yield start
            wait_until(0)
        finally:
            thread.shutdown(wait=False, cancel_futures=True)
            for running in (future for future in queued if not future.cancelled()):
                while wait([running], _GRACE_SECONDS).not_done:
                    interrupt()

    def workspace(self, make: Callable[[], Result]) -> Result:
        """The calling thread's own work arrays, made on first use."""
        made = self._local.__dict__
        if make not in made:
            made[make] = make()  # type: ignore[index]
        return made[make]  # type: ignore[index]

"""Tasks in the background: in order, without holding up the caller, and never failing unseen."""

import threading

import pytest

from heliolinc_db.workers import MOST_QUEUED, Workers

PATIENCE_SECONDS = 60


@pytest.mark.parametrize("count", [1, 2])
def test_tasks_are_done_in_order_by_the_end(count):
    done = []
    with Workers(count) as workers, workers.in_background(lambda: None) as later:
        for number in range(20):
            later(lambda number=number: done.append(number))
            assert len(done) > number - (MOST_QUEUED if count > 1 else 0)
    assert done == list(range(20))


def test_a_slow_task_does_not_hold_up_the_caller():
    released, waits = threading.Event(), []
    with Workers(2) as workers, workers.in_background(lambda: None) as later:
        for _ in range(MOST_QUEUED):
            later(lambda: waits.append(released.wait(PATIENCE_SECONDS)))
        released.set()
    assert waits == [True] * MOST_QUEUED


@pytest.mark.parametrize("count", [1, 2])
def test_the_first_failure_is_raised(count):
    def run(later):
        later(lambda: 1 / 0)
        later(lambda: [][0])

    with (
        Workers(count) as workers,
        pytest.raises(ZeroDivisionError),
        workers.in_background(lambda: None) as later,
    ):
        run(later)

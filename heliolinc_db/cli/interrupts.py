"""Ending a command on a signal, by an exception that unwinds it and so stops the server.

Python raises that exception wherever the main thread happens to be. While numba compiles, that is
often a callback from LLVM or a finalizer, where an exception is printed and dropped, or code that
turns it into another. So an interrupt that is dropped comes again, and any failure after a signal
counts as the interrupt.
"""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

_RETRY_SECONDS = 0.05
_USUAL = {
    signal.SIGINT: signal.default_int_handler,
    signal.SIGTERM: signal.SIG_DFL,
    signal.SIGHUP: signal.SIG_DFL,
}


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """A signal that is being ignored, as SIGHUP is under nohup, stays ignored."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous: dict[int, Any] = {}
    is_running = True

    class Interrupt(KeyboardInterrupt):
        def __del__(self) -> None:
            if is_running:
                signal.setitimer(signal.ITIMER_REAL, _RETRY_SECONDS)

    def interrupt(*_: object) -> None:
        previous.setdefault(signal.SIGALRM, signal.signal(signal.SIGALRM, interrupt))
        raise Interrupt

    def unless_interrupted(dropped: Any) -> None:
        if signal.SIGALRM not in previous:
            print_dropped(dropped)

    print_dropped = sys.unraisablehook
    sys.unraisablehook = unless_interrupted
    for number, usual in _USUAL.items():
        if signal.getsignal(number) == usual:
            previous[number] = signal.signal(number, interrupt)
    try:
        yield
    except Exception:
        if signal.SIGALRM in previous:
            raise KeyboardInterrupt from None
        raise
    finally:
        is_running = False
        if signal.SIGALRM in previous:
            signal.setitimer(signal.ITIMER_REAL, 0)
        else:  # After an interrupt, half-built objects may still fail as they are collected.
            sys.unraisablehook = print_dropped
        for changed, handler in previous.items():
            signal.signal(changed, handler)

"""Progress of long work: one redrawn line on a terminal, plain log lines anywhere else."""

import logging
import os
import sys
import time
from types import TracebackType
from typing import Self

from heliolinc_db.terminal import printable

log = logging.getLogger("heliolinc_db")

REDRAW_SECONDS = 0.1
LOG_SECONDS = 15.0
BAR_WIDTH = 24
USUAL_COLUMNS = 80


def _escape(record: logging.LogRecord) -> bool:
    record.msg = printable(record.getMessage())
    record.args = ()
    return True


log.addFilter(_escape)


def show_progress(shown: bool) -> None:
    log.setLevel(logging.INFO if shown else logging.WARNING)


def _columns() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or USUAL_COLUMNS
    except (OSError, ValueError):
        return USUAL_COLUMNS


def _shortened(label: str, width: int) -> str:
    """A line that wraps cannot be drawn again. A path's end says more than its middle."""
    if len(label) <= width:
        return label
    head = max(width - 3, 0) // 3
    return f"{label[:head]}...{label[len(label) - max(width - 3 - head, 0) :]}"


class Progress:
    """Counts steps towards `total`, or just counts where the total is unknown."""

    def __init__(self, label: str, total: float | None = None) -> None:
        self._label, self._total, self._done = printable(label), total, 0.0
        self._live = sys.stderr.isatty() and log.isEnabledFor(logging.INFO)
        self._began = self._shown = time.monotonic()

    def __enter__(self) -> Self:
        if self._live:
            self._show()
        return self

    def advance(self, steps: float = 1) -> None:
        self._done += steps
        if time.monotonic() - self._shown > (REDRAW_SECONDS if self._live else LOG_SECONDS):
            self._show()

    def __exit__(
        self, kind: type[BaseException] | None, _: BaseException | None, __: TracebackType | None
    ) -> None:
        if self._live:
            sys.stderr.write("\r\x1b[K")
        if kind is None:
            log.info("%s: done in %.1f s", self._label, time.monotonic() - self._began)

    def _show(self) -> None:
        self._shown = time.monotonic()
        share = min(self._done / self._total, 1.0) if self._total else 0.0
        amount = f"{share:.0%}" if self._total else f"{self._done:,.0f}" if self._done else "..."
        if self._live:
            bar = f"[{'#' * round(share * BAR_WIDTH):<{BAR_WIDTH}}] " if self._total else ""
            label = _shortened(self._label, _columns() - len(bar + amount) - 2)
            sys.stderr.write(f"\r\x1b[K{label} {bar}{amount}\r")
            sys.stderr.flush()
        else:
            log.info("%s: %s", self._label, amount)

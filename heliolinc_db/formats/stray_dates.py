"""Noticing a mistyped year: rows dated in the future, or generations from the rest of a file."""

import time
from collections import Counter

import numpy as np

from heliolinc_db.formats.batches import Batch
from heliolinc_db.formats.tables.dates import mjd_to_date
from heliolinc_db.progress import log
from heliolinc_db.ragged import Ints
from heliolinc_db.sky.constants import DAY_SECONDS
from heliolinc_db.sky.eras import ERA_GAP_YEARS, era_numbers
from heliolinc_db.wording import counted

_UNIX_EPOCH_MJD = 40587


def last_possible_day() -> int:
    """The MJD of tomorrow, which allows for a clock that is set to the wrong zone."""
    return int(time.time() // DAY_SECONDS) + _UNIX_EPOCH_MJD + 1


class StrayDates:
    def __init__(self) -> None:
        self._rows: Counter[int] = Counter()  # by day
        self._first_lines: dict[int, int] = {}

    def add(self, batch: Batch) -> None:
        if not len(batch):
            return
        day_of_row = np.floor(batch.columns["mjd_utc"]).astype(np.int32)
        days, firsts, counts = np.unique(day_of_row, return_index=True, return_counts=True)
        self._rows.update(dict(zip(days.tolist(), counts.tolist(), strict=True)))
        for day, line in zip(
            days.tolist(), batch.columns["line_number"][firsts].tolist(), strict=True
        ):
            self._first_lines.setdefault(day, line)

    def warn(self, name: str) -> None:
        """Once for the days to come, and once for each other era but the busiest."""
        days = np.array(list(self._rows), int)
        to_come = days > last_possible_day()
        if to_come.any():
            cause = "is in the future"
            self._warn(name, days[to_come], cause, "unless this is a simulation, it is mistyped")
        era = era_numbers(days)
        counts = np.bincount(era, list(self._rows.values()))
        for number in np.argsort(counts)[:-1]:
            if len(strays := days[(era == number) & ~to_come]):
                cause = f"is over {ERA_GAP_YEARS} years from most of the file"
                self._warn(name, strays, cause, "is the year mistyped?")

    def _warn(self, name: str, days: Ints, cause: str, advice: str) -> None:
        day = min(days.tolist(), key=self._first_lines.__getitem__)
        log.warning(
            "%s, line %d: the date %s %s (%s): %s",
            name,
            self._first_lines[day],
            mjd_to_date(day),
            cause,
            counted(sum(self._rows[one] for one in days.tolist()), "such row"),
            advice,
        )

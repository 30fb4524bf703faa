"""Noticing a mistyped year: rows that are dated generations from the rest of their file."""

from collections import Counter

import numpy as np

from heliolinc_db.formats.batches import Batch
from heliolinc_db.formats.tables.dates import mjd_to_date
from heliolinc_db.progress import log
from heliolinc_db.sky.eras import ERA_GAP_YEARS, era_numbers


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
        """Once for each era but the busiest."""
        days = np.array(list(self._rows), int)
        era = era_numbers(days)
        counts = np.bincount(era, list(self._rows.values()))
        for number in np.argsort(counts)[:-1]:
            day = min(days[era == number].tolist(), key=self._first_lines.__getitem__)
            log.warning(
                "%s, line %d: the date %s is over %d years from most of the file (%d such rows): "
                "is the year mistyped?",
                name,
                self._first_lines[day],
                mjd_to_date(day),
                ERA_GAP_YEARS,
                counts[number],
            )

"""The Isolated Tracklet File, in which a name is a trksub even if it looks like a designation."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath

import numpy as np

from heliolinc_db.formats import batches
from heliolinc_db.formats.batches import Batch
from heliolinc_db.formats.mpc.obs80_record import CATALOGUE, NAME, STATION, WIDTH, split_name
from heliolinc_db.progress import log

_MOST_DESIGNATED = 0.1  # a choice: the share of its lines whose names look like designations
_FEWEST_LINES = 20  # a choice: fewer say too little of their file


def is_itf(file_name: str, lines: Sequence[str]) -> bool:
    """By its name, or by its first lines.

    The MPC has added the star catalogue to those of the ITF, but has published none of them, so
    they have no reference. None has a number, and few look designated.
    """
    if PurePath(file_name).name.lower().split(".")[0] == "itf":
        return True
    records = [
        line.strip().rjust(WIDTH) for line in lines if WIDTH - 12 < len(line.strip()) <= WIDTH
    ]
    if len(records) < _FEWEST_LINES:
        return False
    if any(line[:5].strip() or line[CATALOGUE + 1 : STATION.start].strip() for line in records):
        return False
    n_designated = sum(bool(split_name(line[NAME])[0]) for line in records)
    n_processed = sum(line[CATALOGUE] != " " for line in records)
    return n_designated <= _MOST_DESIGNATED * len(records) < n_processed - len(records) / 2


def with_trksubs(read: Iterable[Batch], file_name: str, *, tell: bool) -> Iterator[Batch]:
    """Batches of 80-column records, with no designation."""
    for batch in read:
        if (designated := batches.column(batch.columns, "designation") != b"").any():
            columns = batch.columns
            names = np.strings.strip(columns["obs80"].astype(f"S{NAME.stop}"))
            columns["trksub"] = np.where(designated, names, columns["trksub"])
            del columns["designation"]
            if tell:
                log.warning(
                    "%s looks like the Isolated Tracklet File, so %s and its like are read as "
                    "trksubs; if they are designations, give --names mpc",
                    file_name,
                    names[designated][0].decode(),
                )
                tell = False
        yield batch

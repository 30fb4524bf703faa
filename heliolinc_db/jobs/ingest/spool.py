"""Holds a file's observations on disk, and gives them back a few nights at a time.

So memory follows the busiest night and not the file, a bad file is refused before anything is
stored, and partitions are made for known numbers of rows.
"""

import pickle
import tempfile
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats import batches
from heliolinc_db.formats.batches import OBSERVER, Batch, Columns, Reject
from heliolinc_db.formats.observers import ground_longitude_deg
from heliolinc_db.formats.placing import Stations, station_rows
from heliolinc_db.ragged import Floats, Ints, run_starts
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.sky.lunations import SYNODIC_MONTH_DAYS, lunation_of_night, night_of
from heliolinc_db.sky.pixels import coarsen, healpix_of
from heliolinc_db.store.core.partitions import LEAF_ORDER

GROUP_ROWS = 200_000
_USUAL_NIGHTS = 0.75 * SYNODIC_MONTH_DAYS
_FEW_NIGHTS = 5
_SAMPLED = 16  # one row in so many


class _Run(NamedTuple):
    """One batch on disk, sorted by night."""

    nights: NDArray[np.int32]
    starts: Ints
    places: dict[str, tuple[int, np.dtype]]


class Spool:
    def __init__(self, stations: Stations) -> None:
        self._stations = stations
        self._runs: list[_Run] = []
        self._reject_places: list[int] = []
        self._rows_by_night: Counter[int] = Counter()
        self.by_pixel: dict[int, Floats] = {}  # roughly, for each lunation
        self.n_rejects = 0
        self.first_rejects: list[Reject] = []
        self.skipped: Counter[str] = Counter()

    def __enter__(self) -> Self:
        self._file = tempfile.TemporaryFile(prefix="heliolinc-db-")
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __len__(self) -> int:
        return self._rows_by_night.total()

    def nights(self) -> list[int]:
        return list(self._rows_by_night)

    def add(self, batch: Batch) -> None:
        self.skipped += batch.skipped
        if batch.rejects:
            self.n_rejects += len(batch.rejects)
            self.first_rejects = (self.first_rejects + batch.rejects)[:3]
            self._reject_places.append(self._file.tell())
            pickle.dump(batch.rejects, self._file)
        if len(batch):
            self._add_columns(batch.columns | {"night": self._nights(batch.columns)})

    def _nights(self, columns: Columns) -> NDArray[np.int32]:
        longitude = self._stations["longitude_deg"][
            station_rows(self._stations, columns["station"])
        ]
        if (moving := np.isnan(longitude)).any():
            position = np.stack([columns[axis][moving] for axis in OBSERVER], axis=-1)
            longitude[moving] = ground_longitude_deg(position, columns["mjd_utc"][moving])
        return night_of(columns["mjd_utc"], longitude)

    def _add_columns(self, columns: Columns) -> None:
        order = np.argsort(columns["night"], kind="stable")
        places = {}
        for name, values in columns.items():
            if name == "night" or name in batches.REQUIRED or _holds_any(values):
                places[name] = self._file.tell(), values.dtype
                self._file.write(values[order].view(np.uint8).data)
        nights = columns["night"][order]
        starts = run_starts(nights)
        self._runs.append(_Run(nights[starts[:-1]], starts, places))
        self._count_pixels(columns)
        self._rows_by_night.update(
            dict(zip(nights[starts[:-1]].tolist(), np.diff(starts).tolist(), strict=True))
        )

    def _count_pixels(self, columns: Columns) -> None:
        ra_deg, dec_deg, night = (columns[k][::_SAMPLED] for k in ("ra_deg", "dec_deg", "night"))
        pixels = coarsen(healpix_of(unit_vectors(ra_deg, dec_deg)), LEAF_ORDER)
        lunations, sizes = np.unique(lunation := lunation_of_night(night), return_counts=True)
        for number in lunations[sizes >= _SAMPLED].tolist():  # Thin ones need only one leaf.
            counts = np.bincount(pixels[lunation == number], minlength=12 * 4**LEAF_ORDER)
            self.by_pixel[number] = self.by_pixel.get(number, 0.0) + counts * float(_SAMPLED)

    def expected_rows(self) -> dict[int, float]:
        """Rows by lunation. A file of a few nights is taken to start a month like them."""
        n_nights = len(self._rows_by_night)
        scale = _USUAL_NIGHTS / n_nights if 0 < n_nights <= _FEW_NIGHTS else 1
        expected: dict[int, float] = {}
        for night, count in self._rows_by_night.items():
            lunation = int(lunation_of_night(night))
            expected[lunation] = expected.get(lunation, 0) + count * scale
        return expected

    def groups(self) -> Iterator[Columns]:
        """Whole nights, in order of night and then of line."""
        nights: list[int] = []
        count = 0
        for night, rows in sorted(self._rows_by_night.items()):
            if nights and count + rows > GROUP_ROWS:
                yield self._read(nights[0], nights[-1])
                nights, count = [], 0
            nights.append(night)
            count += rows
        if nights:
            yield self._read(nights[0], nights[-1])

    def _read(self, first_night: int, last_night: int) -> Columns:
        parts = []
        for run in self._runs:
            start, stop = run.starts[np.searchsorted(run.nights, [first_night, last_night + 1])]
            part = {}
            for name, (place, kind) in run.places.items() if stop > start else ():
                self._file.seek(place + start * kind.itemsize)
                part[name] = np.frombuffer(self._file.read((stop - start) * kind.itemsize), kind)
            parts.append(part)
        columns = batches.concatenate(parts)
        if (np.diff(columns["night"]) >= 0).all():
            return columns
        return batches.take(columns, np.argsort(columns["night"], kind="stable"))

    def rejects(self) -> Iterator[Reject]:
        for place in self._reject_places:
            self._file.seek(place)
            yield from pickle.load(self._file)


def _holds_any(values: NDArray[np.generic]) -> bool:
    return bool((values != b"").any() if values.dtype.kind == "S" else not np.isnan(values).all())

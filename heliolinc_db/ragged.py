"""Groups of unequal size, kept as one flat array and the sizes of its runs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]


def starts_of(sizes: NDArray[np.integer]) -> Ints:
    """Where each run starts, and then where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def run_starts(*keys: NDArray[Any]) -> Ints:
    """The same for the runs of equal values in sorted keys."""
    changed = np.ones(len(keys[0]) + 1, bool)
    changed[1:-1] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return np.flatnonzero(changed)


def group_numbers(starts: Ints) -> Ints:
    """For each element, the number of its run."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def elements_of_runs(first: NDArray[np.integer], sizes: NDArray[np.integer]) -> Ints:
    """first[0], first[0] + 1, ..., first[1], first[1] + 1, ..."""
    starts = starts_of(sizes)
    return np.repeat(first - starts[:-1], sizes) + np.arange(starts[-1])


def run_sums(values: NDArray[Any], starts: Ints) -> NDArray[Any]:
    """The sum of each run of integers or booleans; 0 for an empty run."""
    totals = np.zeros(len(values) + 1, np.uint64 if values.dtype == np.uint64 else np.int64)
    np.cumsum(values, out=totals[1:])
    return np.diff(totals[starts])


def run_digests(values: NDArray[np.integer], starts: Ints) -> NDArray[np.uint64]:
    """A 64-bit hash of each run as a set, from the SplitMix64 mixer."""
    mixed = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
    return run_sums(mixed ^ mixed >> np.uint64(31), starts)


def lookup(keys: NDArray[Any], wanted: NDArray[Any]) -> Ints:
    """The place of each wanted value among unique keys in any order, or -1."""
    if not len(keys):
        return np.full(len(wanted), -1)
    if keys.dtype.kind == "i" and (span := int(np.ptp(keys)) + 1) < 8 * (len(keys) + len(wanted)):
        low, table = keys.min(), np.full(span + 1, -1)
        table[keys - low] = np.arange(len(keys))
        return table[np.clip(wanted - low, -1, span)]
    order = np.argsort(keys, kind="stable")
    found = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)


def renumbered(values: Ints) -> Ints:
    """Numbers under 8 x their count, which are equal where these are. None is negative."""
    if values.max(initial=0) < 8 * len(values):
        return values
    return np.unique(values, return_inverse=True)[1]


def is_among(values: NDArray[Any], others: NDArray[Any]) -> NDArray[np.bool_]:
    """`np.isin`, which for scattered values is several times slower."""
    if not len(others):
        return np.zeros(len(values), bool)
    others = np.sort(others)
    return others[np.minimum(np.searchsorted(others, values), len(others) - 1)] == values


def pick(records: NDArray[np.void], which: NDArray[Any]) -> NDArray[np.void]:
    """`records[which]`, several times faster for wide structured arrays."""
    rows = np.flatnonzero(which) if which.dtype == bool else which
    return np.take(records.view(f"V{records.itemsize}"), rows).view(records.dtype)


def joined(parts: list[NDArray[np.void]], dtype: np.dtype[np.void]) -> NDArray[np.void]:
    """`np.concatenate` for structured arrays, which keeps their layout and allows no parts."""
    raw = f"V{dtype.itemsize}"
    return np.concatenate([np.empty(0, raw), *(part.view(raw) for part in parts)]).view(dtype)

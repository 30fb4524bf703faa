"""The six modes of a span's error, from many orbits around a central one.

An orbit's offset is scaled by the ratio of the two distances. At the central orbit's distance it
then subtends the true angle, from any station. The modes are the six mixtures of the offsets that a
station would see most of.
"""

import math

from heliolinc_db.compiled import helper, inlined, kernel
from heliolinc_db.known.spans import N_MODES
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import EARTH_RADIUS_AU, LIGHT_AU_PER_DAY
from heliolinc_db.sky.vectors import ZERO, Vector, along, dot, load, norm, scale, sub, unit, vec

_ROUNDING = 1e-24  # of a squared length that began as 1


@kernel
def mix_samples(moved: Floats, earth: Floats, weights: Floats, work: Floats, out: Floats) -> None:
    """`moved` is [body, orbit, time, 6], with the central orbit first."""
    offsets, seen = work[0], work[1]
    for body in range(len(out)):
        for time in range(out.shape[1]):
            centre = _line(moved[body, 0, time], earth[body, time])
            for k in range(weights.shape[1]):
                line = _line(moved[body, k + 1, time], earth[body, time])
                ratio = math.sqrt(weights[body, k] * dot(centre, centre) / dot(line, line))
                offset = scale(sub(line, centre), ratio) if ratio >= 0 else ZERO  # It may have hit.
                _set_seen(seen[time], k, offset, centre)
                delay = dot(offset, unit(centre)) / LIGHT_AU_PER_DAY  # A mode has no light time.
                _set(offsets[time], k, along(offset, load(moved[body, 0, time], 3), delay))
        _mix(offsets, seen, out[body])


@inlined
def _line(state: Floats, earth: Floats) -> Vector:
    line = sub(vec(state), vec(earth))
    return along(line, load(state, 3), -norm(line) / LIGHT_AU_PER_DAY)


@inlined
def _set(block: Floats, k: int, a: Vector) -> None:
    block[0, k], block[1, k], block[2, k] = a


@inlined
def _set_seen(block: Floats, k: int, offset: Vector, line: Vector) -> None:
    """Of the part along the line of sight, a station sees only what parallax shows."""
    hidden = 1 - EARTH_RADIUS_AU / norm(line)
    _set(block, k, along(offset, line, -hidden * dot(offset, line) / dot(line, line)))


@inlined
def _product(a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@helper
def _mix(offsets: Floats, seen: Floats, out: Floats) -> None:
    """From [time, axis, offset] to [time, axis, mode], by Gram-Schmidt with pivoting.

    Each mixture is the row of `seen` of which most is left, once each time counts alike.
    """
    n_times, _, n_offsets = seen.shape
    for time in range(n_times):
        block = seen[time]
        total = _product(block[0], block[0]) + _product(block[1], block[1])
        size = math.sqrt(total + _product(block[2], block[2]) + 1e-60)
        for axis in range(3):
            for k in range(n_offsets):
                block[axis, k] /= size
    for mode in range(N_MODES):
        best = 0
        most = 1e-60
        for row in range(3 * n_times):
            left = _product(seen[row // 3, row % 3], seen[row // 3, row % 3])
            if left > most:
                best, most = row, left
        pivot = seen[best // 3, best % 3]
        for row in range(3 * n_times):
            time, axis = row // 3, row % 3
            share = _product(offsets[time, axis], pivot) / math.sqrt(most)
            out[time, axis, mode] = share if most > _ROUNDING else 0.0
            if row != best:
                share = _product(seen[time, axis], pivot) / most
                for k in range(n_offsets):
                    seen[time, axis, k] -= share * pivot[k]
        for k in range(n_offsets):
            pivot[k] = 0.0

"""The alternative to a link: that a night's observations are some unrelated source."""

import math
from typing import NamedTuple

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.linking.region.work_region import LOOSE


class Line(NamedTuple):
    """Weighted sums for a straight-line fit to residuals (x, y) against time t."""

    w: float
    wt: float
    wtt: float
    wx: float
    wxt: float
    wy: float
    wyt: float
    wrr: float


@inlined
def empty_line() -> Line:
    return Line(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inlined
def extend_line(s: Line, t: float, x: float, y: float, w: float) -> Line:
    return Line(s.w + w, s.wt + w * t, s.wtt + w * t * t, s.wx + w * x, s.wxt + w * x * t,
                s.wy + w * y, s.wyt + w * y * t, s.wrr + w * (x * x + y * y))  # fmt: skip


@helper
def background(
    line: Line, span_days: float, context: Record, rate_density: float
) -> tuple[float, float]:
    """How well an unrelated source explains a group: a log density, and its own chi-square.

    The source is anywhere, at the local density, and moves as tracklets do, or, for loose
    detections, as chance pairs do. The density leaves out a factor 1/(2 pi sigma^2) for each
    observation, which the orbit's likelihood shares. Over seconds the rate drops out by itself.
    """
    if context.whole == LOOSE:
        rate_density += context.exposure_density * span_days * span_days
    mean = line.wt / line.w
    spread = max(line.wtt - mean * line.wt, 0.0)
    chi2 = line.wrr - (line.wx**2 + line.wy**2) / line.w
    slopes = (line.wxt - mean * line.wx) ** 2 + (line.wyt - mean * line.wy) ** 2
    chi2 -= slopes / (spread + 2 * math.pi * rate_density)
    volume = 2 * math.pi / (line.w * (1 + spread / (2 * math.pi * rate_density)))
    return math.log(context.crowding * volume), max(chi2, 0.0)
